"""Analyses: data, model, priors and sampler settings, written down as TOML. ``docs/cli.md`` has the format."""

from bayespanel.analysis.finding import bundled_analyses, find
from bayespanel.analysis.parsing import read_analysis
from bayespanel.analysis.plan import Analysis

__all__ = ["Analysis", "bundled_analyses", "find", "read_analysis"]
