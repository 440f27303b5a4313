"""Run the checks of all five papers, and count the verdicts."""

import warnings
from os import PathLike
from pathlib import Path

import pandas as pd

from bayespanel import options
from bayespanel.errors import BayespanelError, BayespanelWarning
from bayespanel.io.bundled import bundled
from bayespanel.validation import castro, cohen_singer, niass, singer_cohen, verma
from bayespanel.validation.cells import STATUSES, Cell, Paper
from bayespanel.validation.settings import Settings

_PAPERS = {
    "singer_cohen_1980": ("Singer & Cohen 1980", singer_cohen.cells),
    "cohen_singer_1979": ("Cohen & Singer 1979", cohen_singer.cells),
    "castro_2016": ("Castro et al. 2016", castro.cells),
    "verma_1983": ("Verma et al. 1983", verma.cells),
    "niass_2020": ("Niass et al. 2020", niass.cells),
}


def validate(
    *, posterior: bool = True, draws: int = 1000, seed: int = 1, published: str | PathLike[str] | None = None
) -> pd.DataFrame:
    """Recompute every printed number of the five papers that has data behind it.

    Parameters
    ----------
    posterior : bool
        Whether to sample posteriors as well. They are shown for comparison and decide no status.
    draws : int
        Posterior draws in each chain.
    seed : int
        For the resampling, the searches and the sampler. No status depends on it.
    published : path, optional
        A copy of the bundled folder ``data/published`` to check in its place.

    Returns
    -------
    DataFrame
        A row for each cell: ``paper``, ``table``, ``row``, ``column``, the ``printed`` text, the
        ``classical`` recomputation, the ``posterior`` median with its 95% limits ``lower`` and ``upper``,
        the ``status`` ("reproduced", "known misprint" or "failure") and the ``reason``.
    """
    if not isinstance(posterior, bool):
        raise BayespanelError(f"posterior must be True or False, not {posterior!r}.")
    if not isinstance(published, str | PathLike | None):
        raise BayespanelError(f"published must be the path of a folder, not {published!r}.")
    folder = bundled("data") / "published" if published is None else Path(published)
    settings = Settings(posterior, options.whole(draws, "draws", 1, 10**6), options.whole(seed, "seed", 0, 2**32 - 1))
    cells: list[Cell] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayespanelWarning)  # about the papers' data, not the user's
        for stem, (name, check) in _PAPERS.items():
            try:
                cells += check(Paper(name, stem, folder), settings)
            except KeyError as error:
                if published is None:
                    raise
                raise BayespanelError(
                    f"The tables of {name} in {folder} lack or misname the row or column {error}. "
                    "Keep the labels of the bundled folder data/published."
                ) from error
    return pd.DataFrame(cells)


def tally(frame: pd.DataFrame) -> pd.DataFrame:
    """Count the cells of `validate` by paper and status.

    Returns
    -------
    DataFrame
        ``paper``, the number of ``cells``, and a column for each status.

    Examples
    --------
    >>> tally(pd.DataFrame({"paper": "A", "status": ["reproduced", "reproduced", "failure"]}))
      paper  cells  reproduced  known misprint  failure
    0     A      3           2               0        1
    """
    if not isinstance(frame, pd.DataFrame) or not {"paper", "status"} <= set(frame):
        raise BayespanelError("frame must be the table that validate returns, with paper and status.")
    counts = {"cells": 1} | {status: frame["status"] == status for status in STATUSES}
    return frame[["paper"]].assign(**counts).groupby("paper", sort=False, as_index=False).sum()
