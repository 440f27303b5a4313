"""Checks of printed numbers that came from one run of a simulation."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayespanel.io.bundled import bundled
from bayespanel.validation.cells import keyed

_RUNS = 9


def typical_run(run: Callable[[int], pd.DataFrame], seed: int) -> pd.DataFrame:
    """The median of several runs, cell by cell.

    One run in 500 falls outside a 99.8% band. The median of nine does so only if five runs fall on the same
    side, so the verdict does not depend on the seed.
    """
    runs = [run(int(own)) for own in np.random.SeedSequence(seed).generate_state(_RUNS)]
    numeric = runs[0].select_dtypes("float").columns
    medians = np.median([table[numeric] for table in runs], axis=0)
    return runs[0].assign(**dict(zip(numeric, medians.T, strict=True)))


def bands(name: str, *keys: str) -> dict[tuple[str, ...], np.ndarray]:
    """The limits between which nearly all runs of the independent program ``scripts/make_bands.py`` fell."""
    rows = keyed(pd.read_csv(bundled("data") / "recomputed" / f"{name}.csv"), *keys)
    return {key: np.array([row["band_lo"], row["band_hi"]]) for key, row in rows.items()}
