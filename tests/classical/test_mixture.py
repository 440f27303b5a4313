import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.classical import crude_rates, pcr_adjustment, sweep
from bayespanel.errors import BayespanelError, BayespanelWarning
from tests.chance import SEED

SWEPT = ["rate", "ident_lo", "ident_hi"]


@pytest.mark.parametrize(("number", "unit", "rows"), [(6, "stage", 25), (7, "ward", 75)])
def test_dar_es_salaam(number, unit, rows, reference):
    panel, by = bp.datasets.load(f"dar_es_salaam_{unit}s"), ["rounds", unit]
    found = sweep(panel, by=by, resamples=0).merge(crude_rates(panel, by=by)).set_index(by)
    expected = reference(f"castro_2016_table{number}").set_index(by).loc[found.index]
    assert len(found) == rows
    np.testing.assert_allclose(found[[*SWEPT, "crude", "inc"]], expected[[*SWEPT, "crude", "inc"]])


@pytest.mark.parametrize(("number", "unit"), [(6, "stage"), (7, "ward")])
def test_an_unrounded_interval_gives_every_printed_digit(number, unit, published):
    panel, by = bp.datasets.load(f"dar_es_salaam_{unit}s"), ["rounds", unit]
    found = sweep(panel, by=by, resamples=0).set_index(by)
    printed = published(f"castro_2016_table{number}").set_index(by).loc[found.index, SWEPT].to_numpy()
    intervals = panel.counts(by=by)["interval"].to_numpy()[::4, None, None]
    candidates = intervals + np.linspace(-0.05, 0.05, 2001)[:, None]
    rates = found[SWEPT].to_numpy()[:, None] * intervals / candidates
    half_a_digit = 5e-6 if unit == "stage" else 5e-5
    assert (np.abs(rates - printed[:, None]) <= half_a_digit).all(axis=2).any(axis=1).all()


def test_the_bootstrap_tends_to_its_exact_limit(tables, reference):
    limit = reference("castro_2016_table6").set_index(["rounds", "stage"]).loc[("R12", "III")]
    found = sweep(tables([[318, 62], [36, 5]], interval=37.9), resamples=40_000, seed=SEED).iloc[0]
    columns = ["total_lo", "total_hi", "minima_lo", "maxima_hi"]
    assert found[columns].tolist() == pytest.approx(limit[columns].tolist(), rel=0.025)


def test_every_case(tables):
    single = [[9, 0], [3, 1]], [[9, 1], [3, 0]], [[9, 1], [0, 0]], [[9, 1], [0, 3]]
    undefined = [[0, 0], [1, 1]], [[0, 5], [1, 1]], [[0, 5], [0, 1]]
    with pytest.warns(BayespanelWarning, match="undefined in 4, 5, 6"):
        found = sweep(tables(*single, *undefined), by="table", epsilon=0.1, seed=SEED)
    boundary = 0.1 * np.log(10) / 0.9
    expected = [0, boundary, boundary, -np.log(0.9), np.nan, np.nan, np.nan]
    np.testing.assert_allclose(found[SWEPT].T, [expected] * 3)
    assert found["maximum"].notna().tolist() == [True] * 4 + [False] * 3


def test_the_seed_decides_the_bootstrap(tables):
    first, again, other = (sweep(tables([[318, 62], [36, 5]]), seed=SEED + seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)


def test_pcr_adjustment_lists_every_table_with_the_margins(tables):
    found = pcr_adjustment(tables([[10, 4], [4, 2]]), first_ratio=[0.5, 0.375], second_ratio=0.6)
    cells = [[20 - 14 - 10 + n22, 10 - n22, 14 - n22, n22] for n22 in range(11)]
    assert found[["n11", "n12", "n21", "n22"]].to_numpy().tolist() == [c for c in cells if min(c) >= 0]
    assert len(sweep(bp.read(found), by="candidate", resamples=0)) == len(found)


def test_pcr_prevalence_cannot_pass_one(tables):
    with pytest.raises(BayespanelError, match="second_ratio puts the prevalence above 1"):
        pcr_adjustment(tables([[10, 4], [4, 2]]), first_ratio=0.5, second_ratio=0.2)
