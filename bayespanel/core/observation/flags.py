"""Columns that say yes or no of each visit."""

import numpy as np

from bayespanel.errors import BayespanelError, listing
from bayespanel.panel.answers import UNCLEAR, YES, answers_in
from bayespanel.panel.panel import Panel


def rows_at(panel: Panel, mask: np.ndarray) -> str:
    """The row numbers of the marked visits, for a message."""
    return listing(np.unique(panel.visits.row[mask]))


def flags(panel: Panel, name: str | bool, option: str | None, may_be_blank: np.ndarray | None = None) -> np.ndarray:
    """By visit: whether the column ``name`` says yes. True or False in its place answers for all visits.

    A cell that says neither yes nor no is an error that names the ``option``. It counts as no instead if there is no
    option to name, if the visit has no result, or if it is blank at a visit that ``may_be_blank``.
    """
    if isinstance(name, bool):
        return np.full(panel.visits.time.size, name)
    column = panel.column(name)
    answers, is_blank = answers_in(column), column.isna().to_numpy()
    is_wrongly_blank = is_blank if may_be_blank is None else is_blank & ~may_be_blank
    has_result = panel.visits.state != panel.untested_code
    is_bad = has_result & ((answers == UNCLEAR) | is_wrongly_blank)
    if option and is_bad.any():
        raise BayespanelError(
            f"{panel.source}: {option} needs {name!r} to be 1 or 0 (or yes or no), "
            f"which it is not in rows {rows_at(panel, is_bad)}. Correct them."
        )
    return answers == YES
