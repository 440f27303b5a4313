"""The models that users choose from. Each picks a process and its default priors."""
