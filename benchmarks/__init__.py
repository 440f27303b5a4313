"""Benchmarks and long studies. See docs/performance.md."""
