"""The matrix exponential, by whichever method suits the gaps."""
