"""Semi-Markov models."""
