"""Numerical work on a density: its maximum, its curvature, its profiles, and draws from it."""
