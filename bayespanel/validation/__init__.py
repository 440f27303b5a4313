"""The five papers' printed results recomputed on the spot, and their posteriors checked by independent integrals."""

from bayespanel.validation.papers import tally, validate

__all__ = ["tally", "validate"]
