"""Fits, and all that is derived from them."""
