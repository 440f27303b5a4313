"""Where a conclusion changes, as one assumption is varied."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.core.parameters.labels import tidy_label
from bayespanel.core.parameters.quantities import row_name
from bayespanel.errors import BayespanelError, listing, unknown

_STATEMENT = re.compile(r"(.*[^\s-])\s*([<>])\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*", re.DOTALL)
_ENDS = ("lower", "upper")


class Conclusion(NamedTuple):
    """The claim that the whole interval of some rows lies on one side of a ``threshold``."""

    quantity: str
    labels: str
    is_above: bool
    threshold: float

    @staticmethod
    def read(text: str) -> "Conclusion":
        if not (match := _STATEMENT.fullmatch(options.text(text, "conclusion"))):
            example = "a quantity, any labels of its rows, < or >, and a number: 'hazard_ratio, bednet < 1'"
            raise options.wrong("conclusion", example, text)
        quantity, _, labels = match[1].partition(",")
        return Conclusion(quantity.strip(), labels.strip(), match[2] == ">", float(match[3]))

    def rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows that it is about, from a table with the summary's columns."""
        if self.quantity not in set(table["quantity"]):
            raise unknown("quantity in the conclusion:", self.quantity, table["quantity"].unique())
        table = table[table["quantity"] == self.quantity]
        names = table.loc[:, "from":"estimate"].iloc[:, :-1].astype(object)
        known = [
            {row_name(start, end, None), term, (term or "").partition("[")[0], *stratum} - {None, ""}
            for start, end, term, *stratum in names.where(names.notna(), None).to_numpy()
        ]
        offered, is_chosen = set().union(*known), np.ones(len(table), bool)
        for label in _split(self.labels, offered):
            is_chosen &= [label in own for own in known]
        if not is_chosen.any():
            raise BayespanelError(f"No row of {self.quantity} has all of the labels {self.labels}. Name fewer.")
        return table[is_chosen]


def _split(text: str, offered: set[str]) -> list[str]:
    """Split the text into labels at its commas, except those that are part of an ``offered`` label."""
    parts, found = text.split(",") if text else [], []
    while parts:
        runs = [tidy_label(",".join(parts[:count]).strip()) for count in range(len(parts), 0, -1)]
        if not (label := next((run for run in runs if run in offered), None)):
            raise unknown("label in the conclusion:", runs[-1], sorted(offered))
        found.append(label)
        parts = parts[len(parts) - runs.index(label) :]
    return found


def varied_column(table: Any) -> str:
    needed = {"quantity", "from", "to", "term", "estimate", *_ENDS, "unit"}
    if not isinstance(table, pd.DataFrame) or not needed <= set(table) or table.iloc[:, 0].dtype.kind != "f":
        raise BayespanelError(f"This needs the table from bp.vary, with its first column and {listing(needed, 9)}.")
    return table.columns[0]


def is_logarithmic(values: Any) -> bool:
    """Whether the varied values are best spaced by their ratios."""
    return bool(np.min(values) > 0 and np.max(values) >= 10 * np.min(values))


def tipping_points(table: pd.DataFrame, conclusion: str) -> pd.DataFrame:
    """Find the values of an assumption at which a conclusion starts or ceases to hold.

    Parameters
    ----------
    table
        The table that ``bp.vary`` returned.
    conclusion
        A statement such as ``"hazard_ratio, larviciding < 1"``. It names a quantity; then, after commas, any labels
        that choose among its rows (a transition, term or stratum); then ``<`` or ``>`` and a number. It holds where
        the whole 95% interval is on that side of the number.

    Returns
    -------
    pandas.DataFrame
        A row for each change in the conclusion, or one row if it never changes. ``holds`` says whether it is true
        ``"below"`` or ``"above"`` the ``tipping_point``, or else ``"throughout"`` or ``"nowhere"``. The point is
        interpolated between two of the values that were fitted: it comes ``after`` one and ``before`` the other.

    Examples
    --------
    This small table has the form that ``bp.vary`` gives. The lower limit of a decline crosses 0 as ``u1`` rises.

    >>> import pandas as pd
    >>> import bayespanel as bp
    >>> rows = {"quantity": "decline", "from": "0", "to": "1", "term": None, "estimate": 0.3}
    >>> table = pd.DataFrame({"u1": [0.1, 0.2], **rows, "lower": [0.1, -0.1], "upper": 0.5, "unit": None})
    >>> bp.tipping_points(table, "decline > 0")[["holds", "tipping_point"]].round(2)
       holds  tipping_point
    0  below           0.15
    """
    column, claim = varied_column(table), Conclusion.read(conclusion)
    rows, by_ratio = claim.rows(table).sort_values(column, kind="stable"), is_logarithmic(table[column])
    keys = list(rows.loc[:, "quantity":"estimate"].columns[:-1])
    found = [
        (*labels, *change)
        for labels, own in rows.groupby(keys, sort=False, dropna=False)
        for change in _changes(claim, own, column, by_ratio)
    ]
    added = ["holds", "tipping_point", "after", "before"]
    return pd.DataFrame(found, columns=[*(f"{name}_" if name in added else name for name in keys), *added])


def _changes(
    claim: Conclusion, rows: pd.DataFrame, column: str, by_ratio: bool
) -> list[tuple[str, float, float, float]]:
    """Where the claim holds, and each tipping point with its neighbours. ``rows`` rise in the varied ``column``."""
    values, end = rows[column].to_numpy(), rows["lower" if claim.is_above else "upper"].to_numpy()
    holds = end > claim.threshold if claim.is_above else end < claim.threshold
    has_one_sign = (end * claim.threshold > 0).all()
    margin = np.log(end / claim.threshold) if has_one_sign else end - claim.threshold
    found = []
    for at in np.flatnonzero(holds[:-1] != holds[1:]):
        share = np.nan_to_num(margin[at] / (margin[at] - margin[at + 1]), nan=0.5)
        low, high = values[at], values[at + 1]
        point = low * (high / low) ** share if by_ratio else low + share * (high - low)
        found.append(("below" if holds[at] else "above", point, low, high))
    return found or [("throughout" if holds[0] else "nowhere", np.nan, np.nan, np.nan)]
