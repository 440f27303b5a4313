"""Finding the distinct rows of a table."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray


def row_codes(*columns: ArrayLike) -> NDArray[np.int64]:
    """Number the distinct rows 0, 1, ... in order of first appearance."""
    codes = pd.factorize(np.asarray(columns[0]), use_na_sentinel=False)[0]
    for column in columns[1:]:
        own_codes, values = pd.factorize(np.asarray(column), use_na_sentinel=False)
        codes = pd.factorize(codes * len(values) + own_codes)[0]
    return codes


def firsts(codes: NDArray[np.int64]) -> NDArray[np.int64]:
    """Where each of the codes from `row_codes` first appears."""
    highest_so_far = np.maximum.accumulate(codes)
    return np.flatnonzero(np.diff(highest_so_far, prepend=-1))
