"""The five papers' printed results, recomputed on the spot."""

from bayespanel.validation.papers import tally, validate

__all__ = ["tally", "validate"]
