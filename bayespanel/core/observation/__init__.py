"""What is seen of a person: readings, their errors, exact times and the first state."""
