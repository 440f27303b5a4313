"""The command line. Nothing heavy is imported until a command runs, so ``--help`` answers at once."""

from bayespanel.cli.entry import main

__all__ = ["main"]
