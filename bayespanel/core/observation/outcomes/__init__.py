"""Measurements at a visit, each with a distribution in every true state."""
