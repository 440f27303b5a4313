"""Cohen & Singer's models Q, M and L."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayespanel as bp
from bayespanel.core.parameters.transforms import Coordinates
from tests.chance import ALPHA, SEED, assert_converged
from tests.models.cases import assert_recovered, cohort, read, row, rows, said, sample
from tests.models.oracle import Truth

CONSTRAINTS = ["Q", "M", "L", "independent"]


@pytest.fixture(scope="module")
def panel():
    return bp.datasets.load("garki_mixed_species")


@pytest.fixture(scope="module")
def posteriors(panel):
    return {name: sample(bp.TwoSpecies(constraint=name), panel) for name in "QML"}


@pytest.mark.parametrize(("constraint", "g2"), [("Q", 3.763), ("M", 6.656), ("L", 6.308)])
def test_the_optimum_is_found_from_any_seed(panel, constraint, g2):
    counts = panel.counts()["count"].to_numpy().reshape(4, 4)
    saturated = special.xlogy(counts, counts / counts.sum(axis=1, keepdims=True)).sum()
    found = [bp.mle(bp.TwoSpecies(constraint=constraint), panel, seed=SEED + seed) for seed in range(25)]
    np.testing.assert_allclose([2 * (saturated - fit.log_likelihood) for fit in found], g2, atol=1e-3)


def test_q13_is_on_the_boundary(panel):
    fit = bp.mle(bp.TwoSpecies(), panel)
    assert row(fit.summary(), "rate", "malariae -> both")[["estimate", "status"]].tolist() == [0, "boundary"]
    assert fit.summary().query("quantity == 'contrast'")["status"].tolist() == ["ok", "ok", "boundary", "ok"]
    assert said(fit, "boundary", "malariae -> both")


@pytest.mark.parametrize("constraint", "QML")
def test_posteriors_converge(posteriors, constraint):
    assert_converged(posteriors[constraint])


def test_q10_has_no_upper_limit(posteriors):
    assert said(posteriors["Q"], "no upper limit", "malariae -> neither")
    assert not said(posteriors["Q"], "neither -> falciparum")


@pytest.mark.parametrize(("constraint", "join"), [("M", np.add), ("L", np.multiply)])
def test_the_constraint_holds_in_every_draw(posteriors, constraint, join):
    rate = posteriors[constraint].idata.posterior["rate"]
    for one, other in (("malariae", "falciparum"), ("falciparum", "malariae")):
        alone = (rate.sel(transition=move).values for move in (f"neither -> {one}", f"{one} -> neither"))
        beside = (rate.sel(transition=move).values for move in (f"{other} -> both", f"both -> {other}"))
        np.testing.assert_allclose(join(*alone), join(*beside), rtol=1e-9)


@pytest.mark.parametrize("constraint", CONSTRAINTS)
def test_default_priors_are_comparable_and_treat_the_species_alike(panel, constraint):
    draws = rows(bp.prior_predictive(bp.TwoSpecies(constraint=constraint), panel, draws=4000, seed=SEED + 1), "rate")
    values, reference = draws["value"].to_numpy().reshape(8, -1) * 77, stats.gamma(0.5, scale=2.5)
    for first, second in zip(values[:4], values[4:], strict=True):
        assert stats.ks_2samp(first, second).pvalue > ALPHA
        # L multiplies by the root of d, which widens the prior a little.
        assert stats.kstest(first, reference.cdf).statistic < stats.kstwo.isf(ALPHA, first.size) + (
            0.05 if constraint == "L" else 0
        )


def test_nested_models_get_likelihood_ratio_tests(panel):
    table = bp.compare({name: bp.mle(bp.TwoSpecies(constraint=name), panel) for name in CONSTRAINTS})
    table = table.set_index("model")
    assert table.loc[["M", "L", "independent"], "df"].tolist() == [2, 2, 4]
    assert table.loc["M", "lrt"] == pytest.approx(6.656 - 3.763, abs=2e-3)
    assert table.loc["L", "p_value"] == pytest.approx(stats.chi2.sf(6.308 - 3.763, 2), abs=1e-3)


@pytest.fixture(scope="module")
def competing():
    """b suppresses a (d = 3), and a enhances b (d = 1/2). One column for each species."""
    alone = {"neither -> a": 0.6, "a -> neither": 0.2, "neither -> b": 0.2, "b -> neither": 0.5}
    beside = {"b -> both": 0.2, "both -> b": 0.6, "a -> both": 0.4, "both -> a": 0.25}
    frame = cohort(Truth(["neither", "a", "b", "both"], lambda *_: alone | beside), 700, first=[1] * 4)
    columns = {name: frame["state"].isin([name, "both"]).astype(int) for name in "ab"}
    return bp.read(frame[["id", "time"]].assign(**columns), state=["a", "b"])


def test_a_strong_interaction_is_recovered_and_preferred(competing):
    assert_recovered(bp.mle(bp.TwoSpecies(constraint="L"), competing), {("d", None, "a"): 3, ("d", None, "b"): 0.5})
    fits = {k: sample(bp.TwoSpecies(constraint=k), competing, draws=250, chains=2) for k in ("independent", "L")}
    assert row(fits["L"].summary(), "prob_suppressed", None, "a")["estimate"] > 0.99
    assert row(fits["L"].summary(), "prob_enhanced", None, "b")["estimate"] > 0.99
    table = bp.compare(fits)
    assert table["model"].tolist() == ["L", "independent"]
    assert table["elpd_diff"][1] < -2 * table["diff_se"][1]


def test_a_numbered_table_takes_species_names(panel):
    counts = panel.counts()["count"]
    cells = pd.DataFrame({"from": np.repeat(range(4), 4), "to": [0, 1, 2, 3] * 4, "count": counts, "interval": 77})
    found = bp.mle(bp.TwoSpecies(constraint="M", species=["malariae", "falciparum"]), bp.read(cells))
    expected = rows(bp.mle(bp.TwoSpecies(constraint="M"), panel).summary(), "epsilon")
    assert rows(found.summary(), "epsilon")["term"].tolist() == ["malariae", "falciparum"]
    np.testing.assert_allclose(rows(found.summary(), "epsilon")["estimate"], expected["estimate"], rtol=1e-5)


def test_two_states_are_refused():
    with pytest.raises(bp.BayespanelError, match="four states"):
        bp.mle(bp.TwoSpecies(), read(cohort(people=10)))


def test_a_share_that_rounds_to_one_is_no_false_mode(panel):
    bound = bp.TwoSpecies(constraint="M").bind(panel, None)
    space = Coordinates(bound.parameters, for_sampling=True)
    density, last = bound.density(space), np.eye(space.size)[-1]
    heights = [density(space.start + far * last)[0] for far in (20, 30, 40, 60)]
    assert (np.diff(heights) < 0).all()
