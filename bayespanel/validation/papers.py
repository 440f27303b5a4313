"""Run the checks of all five papers, and count the verdicts."""

import warnings
from os import PathLike
from pathlib import Path

import pandas as pd

from bayespanel import options
from bayespanel.errors import BayespanelError, BayespanelWarning, listing
from bayespanel.io.bundled import bundled
from bayespanel.validation import castro, cohen_singer, niass, singer_cohen, verma
from bayespanel.validation.cells import AGREEMENTS, FAILURE, SIMULATED, STATUSES, Cell, Paper, Place
from bayespanel.validation.posteriors import AGREES, Posterior, Sampler

_PAPERS = {
    "singer_cohen_1980": ("Singer & Cohen 1980", singer_cohen),
    "cohen_singer_1979": ("Cohen & Singer 1979", cohen_singer),
    "castro_2016": ("Castro et al. 2016", castro),
    "verma_1983": ("Verma et al. 1983", verma),
    "niass_2020": ("Niass et al. 2020", niass),
}
_FIRST_COLUMNS = [*Place._fields, "printed", "classical", "posterior", "lower", "upper", "status", "reason"]
_USEFUL_TOLERANCE = 0.1  # a right median lies within this of the integral's, so one that is 20% off lies outside


def validate(
    *, posterior: bool = True, draws: int = 1000, seed: int = 1, published: str | PathLike[str] | None = None
) -> pd.DataFrame:
    """Check bayespanel against five published papers, one printed number at a time.

    Every printed number that has data behind it is recomputed by the paper's own method. Each paper's model is also
    fitted with ``bp.fit``, and the posterior is compared with an integral that is computed by separate code. The
    visits of Niass et al. are not published, so their models are fitted to the bundled simulated cohort. The manual's
    page on validation gives the tolerances.

    Parameters
    ----------
    posterior
        Whether to sample and check the posteriors, which takes most of the time.
    draws
        The draws kept in each of four chains. Fewer draws widen the tolerance of the posteriors, and a warning says
        when it is too wide to be sure of catching a bias of 20%.
    seed
        For the resampling, the searches and the sampler. The verdicts should be the same for any seed.
    published
        The path of a copy of the bundled folder of printed tables, to check in its place.

    Returns
    -------
    pandas.DataFrame
        A row for each cell, which ``paper``, ``table``, ``row`` and ``column`` identify.

        ``printed`` is the paper's text and ``classical`` is our recomputation. ``status`` is "reproduced", "known
        misprint" or "failure", with its ``reason``. A reproduced cell's ``agreement`` is "to rounding", "within
        tolerance" or "within band". Rows from the simulated cohort have no printed number, and the status "simulated".

        Where a cell has a posterior, ``posterior`` is its median and ``lower`` and ``upper`` are its 95% limits.
        ``integral``, ``integral_lower`` and ``integral_upper`` are the same from the integral. ``posterior_status`` is
        "agrees" or "failure", with its ``posterior_reason``. ``posterior_tolerance`` is how far the median may be from
        the integral's, as a fraction of it.

    Examples
    --------
    >>> from bayespanel.validation import validate
    >>> cells = validate(posterior=False)
    >>> cells[["table", "column", "printed", "status"]].tail(1).to_dict("records")
    [{'table': 'text', 'column': 'value', 'printed': '1504', 'status': 'known misprint'}]
    """
    if not isinstance(posterior, bool):
        raise BayespanelError(f"posterior must be True or False, not {posterior!r}.")
    if not isinstance(published, str | PathLike | None):
        raise BayespanelError(f"published must be the path of a folder, not {published!r}.")
    folder = bundled("data") / "published" if published is None else Path(published)
    draws, seed = options.whole(draws, "draws", 1, 10**6), options.whole(seed, "seed", 0, 2**32 - 1)
    cells: list[Cell] = []
    posteriors: list[Posterior] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayespanelWarning)  # about the papers' data, not the user's
        for stem, (name, checks) in _PAPERS.items():
            paper = Paper(name, stem, folder)
            try:
                cells += checks.cells(paper, seed)
                if posterior:
                    posteriors += checks.posteriors(paper, Sampler(draws, seed))
            except KeyError as error:
                if published is None:
                    raise
                raise BayespanelError(
                    f"The tables of {name} in {folder} lack or misname the row or column {error}. "
                    "Keep the labels of the bundled folder data/published."
                ) from error
    frame = _side_by_side(cells, posteriors)
    for message in tolerance_warnings(frame):
        warnings.warn(message, BayespanelWarning, stacklevel=2)
    return frame


def _side_by_side(cells: list[Cell], posteriors: list[Posterior]) -> pd.DataFrame:
    """One row for each place. Posteriors that belong to no printed number come last."""
    by_place = {Place(*each[:4]): each._asdict() for each in posteriors}
    rows = [cell._asdict() | by_place.get(Place(*cell[:4]), {}) for cell in cells]
    printed = {Place(*cell[:4]) for cell in cells}
    unprinted = {"printed": "", "status": SIMULATED, "reason": "simulated data, with no printed number to compare"}
    rows += [row | unprinted for place, row in by_place.items() if place not in printed]
    columns = list(dict.fromkeys([*_FIRST_COLUMNS, *Cell._fields, *Posterior._fields]))
    return pd.DataFrame(rows, columns=columns).astype({"posterior_status": "str", "posterior_reason": "str"})


def tolerance_warnings(frame: pd.DataFrame) -> list[str]:
    """Name the papers whose posteriors would agree with the integrals too easily."""
    tightest = frame.groupby("paper", sort=False)["posterior_tolerance"].min()
    loose = tightest.index[tightest > _USEFUL_TOLERANCE]
    if loose.empty:
        return []
    return [f"With so few draws, a sampler that is 20% off might pass for {listing(loose)}. Use draws=1000."]


def tally(frame: pd.DataFrame) -> pd.DataFrame:
    """Count the verdicts of ``validate`` for each paper.

    Parameters
    ----------
    frame
        The table that ``validate`` returns, or some of its rows.

    Returns
    -------
    pandas.DataFrame
        A row for each ``paper``. ``cells`` counts its printed numbers, which are divided into ``reproduced``, ``known
        misprint`` and ``failure``. The reproduced ones are divided again into ``to rounding``, ``within tolerance`` and
        ``within band``. ``posteriors`` counts the posteriors that were checked, and ``posterior failure`` those that
        failed. These last five are left out if ``frame`` lacks the column that they count.

    Examples
    --------
    >>> import pandas as pd
    >>> from bayespanel.validation import tally
    >>> tally(pd.DataFrame({"paper": "A", "status": ["reproduced", "reproduced", "failure"]}))
      paper  cells  reproduced  known misprint  failure
    0     A      3           2               0        1
    """
    if not isinstance(frame, pd.DataFrame) or not {"paper", "status"} <= set(frame):
        raise BayespanelError("frame must be the table that validate returns, with paper and status.")
    counts = {"cells": frame["status"] != SIMULATED} | {status: frame["status"] == status for status in STATUSES}
    if "agreement" in frame:
        counts |= {agreement: frame["agreement"] == agreement for agreement in AGREEMENTS}
    if "posterior_status" in frame:
        verdicts = frame["posterior_status"]
        counts |= {"posteriors": verdicts.isin([AGREES, FAILURE]), "posterior failure": verdicts == FAILURE}
    return frame[["paper"]].assign(**counts).groupby("paper", sort=False, as_index=False).sum()
