"""Finding the distinct rows of a table."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayespanel.kernels.compiling import Ints


def row_codes(*columns: ArrayLike) -> Ints:
    """Number the distinct rows 0, 1, ... in order of first appearance."""
    codes = pd.factorize(np.asarray(columns[0]), use_na_sentinel=False)[0]
    for column in columns[1:]:
        more, values = pd.factorize(np.asarray(column), use_na_sentinel=False)
        codes = pd.factorize(codes * len(values) + more)[0]
    return codes


def firsts(codes: Ints) -> Ints:
    """Where each of the codes from `row_codes` first appears."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
