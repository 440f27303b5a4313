"""What a cell of a yes-or-no column says."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

NO, YES, UNCLEAR = 0, 1, 2
YES_WORDS = frozenset({"1", "true", "yes", "y", "t"})
NO_WORDS = frozenset({"0", "false", "no", "n", "f"})


def answers_in_texts(texts: Any) -> NDArray[np.int8]:
    """By text: YES, NO or UNCLEAR. Letter case does not matter, nor does an ending as in "1.0".

    >>> answers_in_texts(["Yes", "1.0", "FALSE", "2"]).tolist() == [YES, YES, NO, UNCLEAR]
    True
    """
    cells = pd.Series(texts, dtype="str")

    def is_among(words: frozenset[str]) -> NDArray[np.bool_]:
        return cells.str.fullmatch(rf"(?:{'|'.join(words)})(?:[.,]0*)?", case=False).to_numpy(bool)

    return np.select([is_among(YES_WORDS), is_among(NO_WORDS)], [YES, NO], UNCLEAR).astype(np.int8)


def answers_in(column: pd.Series) -> NDArray[np.int8]:
    """By row of a column of numbers or labels: YES, NO or UNCLEAR. A blank is NO."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        by_label = np.append(answers_in_texts(column.cat.categories), np.int8(NO))  # a blank has the code -1
        return by_label[column.cat.codes]
    return np.select([column == 1, (column == 0) | column.isna()], [YES, NO], UNCLEAR).astype(np.int8)
