"""Columns that say yes or no of each visit."""

import numpy as np

from bayespanel.errors import BayespanelError, listing
from bayespanel.panel.omitted import NO_WORDS, YES_WORDS
from bayespanel.panel.panel import Panel


def rows_at(panel: Panel, mask: np.ndarray) -> str:
    return listing(np.unique(panel.visits.row[mask]))


def flags(panel: Panel, name: str | bool, option: str | None, may_be_blank: np.ndarray | None = None) -> np.ndarray:
    """By visit: a yes-or-no column, or one answer for all. Without an ``option`` to blame, a bad value is no.

    So is a blank at a visit without a result, or where it ``may_be_blank``.
    """
    if isinstance(name, bool):
        return np.full(panel.visits.time.size, name)
    labels = panel.labels(name)
    words = [label.casefold() for label in labels.categories]
    bad = np.array([word not in YES_WORDS | NO_WORDS for word in words] + [True])[labels.codes]
    bad &= panel.visits.state != panel.untested_code
    bad &= True if may_be_blank is None else ~may_be_blank | (labels.codes >= 0)
    if option and bad.any():
        raise BayespanelError(
            f"{panel.source}: {option} needs {name!r} to be 1 or 0 (or yes or no), "
            f"which it is not in rows {rows_at(panel, bad)}. Correct them."
        )
    return np.array([word in YES_WORDS for word in words] + [False])[labels.codes]
