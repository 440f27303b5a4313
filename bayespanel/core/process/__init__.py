"""What happens to a person: states, rates over time, sojourn laws and paths."""
