"""Sampling, maximum likelihood and running many fits."""
