"""Priors, blocks of parameters, their free coordinates, and the quantities reported."""
