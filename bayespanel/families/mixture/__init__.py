"""The two-component mixture."""
