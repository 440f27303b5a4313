"""The papers' own methods: closed forms, tests, bootstraps and the identification sweep."""

from bayespanel.classical.semi_markov import renewal

__all__ = ["renewal"]
