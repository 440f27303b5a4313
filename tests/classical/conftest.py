from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.io.bundled import bundled


@pytest.fixture
def tables():
    """Make a panel from square tables of counts, told apart by the column ``table``."""

    def make(*counts, interval=1.0, **options):
        rows = [
            {"table": number, "interval": interval}
            | {f"n{i + 1}{j + 1}": int(n) for (i, j), n in np.ndenumerate(table)}
            for number, table in enumerate(counts)
        ]
        return bp.read(pd.DataFrame(rows), **options)

    return make


@pytest.fixture
def reference():
    """Read a table of independently recomputed values."""
    return lambda name: pd.read_csv(Path(__file__).parents[1] / "reference" / f"{name}.csv")


@pytest.fixture
def published():
    """Read a table as the paper prints it."""
    return lambda name: pd.read_csv(bundled("data") / "published" / f"{name}.csv")
