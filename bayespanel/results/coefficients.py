"""Rows of the summary that mean nothing by themselves, and so are kept from people's eyes."""

import re

import pandas as pd

from bayespanel.errors import listing

_OF_A_BASIS = re.compile(r"((?:^|(?<=[:, ]))(?:bs|poly)\([^:]*?\))\[\d+\]")


def without_spline_coefficients(summary: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rest of the summary, and a sentence on what was left out, if anything was.

    >>> rest, said = without_spline_coefficients(pd.DataFrame({"term": ["sex[m]", "bs(age)[1]", "bs(age)[2]", None]}))
    >>> len(rest), said[:42]
    (2, 'The coefficients of bs(age) are not shown,')
    """
    curve = summary["term"].astype("str").str.extract(_OF_A_BASIS, expand=False)
    if curve.isna().all():
        return summary, ""
    names = listing(curve.dropna().unique())
    return summary[
        curve.isna()
    ], f"The coefficients of {names} are not shown, since only the whole curve has a meaning."
