"""The bound model, and the two ways of computing its likelihood."""
