"""PyMC: the likelihood's Op, and a bound model as a PyMC model."""
