import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.classical import chapman_kolmogorov
from bayespanel.errors import BayespanelError
from tests.chance import SEED

ROUNDS = np.array(["spring", "summer", "autumn", "winter"])


@pytest.fixture(scope="module")
def visits():
    """Four rounds with absences: a Markov group, and a group of movers and stayers."""
    rng, n = np.random.default_rng(SEED), 8000
    mixed = np.arange(n) % 2 == 1
    flips = rng.random((n, 4)) < np.where(mixed, rng.choice([0, 0.5], n), 0.25)[:, None]
    person, wave = np.indices((n, 4)).reshape(2, -1)
    state = (rng.integers(2, size=(n, 1)) + flips.cumsum(axis=1)).ravel() % 2
    columns = {"id": person, "t": wave + rng.random(4 * n) / 2, "round": ROUNDS[wave], "x": state}
    return pd.DataFrame(columns | {"kind": np.where(mixed[person], "mixed", "markov")}).sample(
        frac=0.85, random_state=SEED
    )


def read(visits):
    return bp.read(visits, subject="id", time="t", state="x")


def test_residuals_against_cross_tabulation(visits):
    wide = visits.pivot(index="id", columns="round", values="x")

    def observed(s, t):
        return pd.crosstab(wide[s], wide[t], normalize="index").to_numpy()

    expected = observed("spring", "autumn") @ observed("autumn", "winter") - observed("spring", "winter")
    found = chapman_kolmogorov(read(visits), wave="round")
    assert len(found) == 4 * 4
    assert found.query("first == 'spring' and middle == 'autumn'")["residual"].tolist() == pytest.approx(
        expected.ravel()
    )


def test_a_mixture_has_a_negative_diagonal(visits):
    found = chapman_kolmogorov(read(visits), wave="round", by="kind")
    diagonal = found[found["from"] == found["to"]].groupby("kind")["residual"].mean()
    assert diagonal.to_dict() == pytest.approx({"markov": 0, "mixed": -0.125}, abs=0.03)


def test_data_without_waves_are_refused(visits):
    with pytest.raises(BayespanelError, match="Too many waves.*wave="):
        chapman_kolmogorov(read(visits))
    with pytest.raises(BayespanelError, match="repeats a wave"):
        chapman_kolmogorov(read(visits), wave="kind")
    with pytest.raises(BayespanelError, match="three visits"):
        chapman_kolmogorov(bp.datasets.load("garki_baseline"))
