"""Finding the distinct rows of a table. The reader needs that too, so the code is in a layer below it."""

from bayespanel.panel.distinct import firsts, row_codes

__all__ = ["firsts", "row_codes"]
