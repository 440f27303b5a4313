import pandas as pd
import pytest

import bayespanel as bp
from tests.chance import SEED

AWKWARD = ["$x^{$ and $\\bad$", "_hidden", "<script>alert(1)</script>", "北区"]


@pytest.fixture(scope="session")
def by_age():
    return bp.mle(bp.Markov(), bp.datasets.load("garki_baseline"), by="age")


@pytest.fixture(scope="session")
def cohort():
    return bp.mle(bp.Markov(formula="bednet", cuts=[15]), bp.datasets.load("simulated_cohort"))


@pytest.fixture(scope="session")
def awkward():
    """A fit whose labels look like markup."""
    tables = pd.DataFrame({"ward": AWKWARD, "n11": 60, "n12": 15, "n21": 12, "n22": [40, 30, 20, 25], "interval": 7})
    panel = bp.read(tables, states=["_$a$", "<b>$\\oops$"], time_unit="day")
    return bp.fit(bp.Markov(), panel, by="ward", method="laplace", seed=SEED + 1)
