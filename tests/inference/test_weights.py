"""Sampling weights and clusters, against a sandwich from the plain likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespanel as bp
from tests.chance import SEED, Z
from tests.models.cases import RATES, TWO, cohort, read, rows, said, sample
from tests.models.oracle import Truth

FRAME = cohort(people=300)
FRAME["w"] = np.where((FRAME["state"] == "positive").groupby(FRAME["id"]).transform("last"), 10.0, 40.0)


def sandwich(log_rates, weight, cluster):
    """The score, and the standard errors of the log rates."""

    def terms(p):
        return weight * Truth(TWO, lambda *_: dict(zip(RATES, np.exp(p), strict=True))).log_likelihoods(FRAME)

    def scores(p):
        return np.array([terms(p + step) - terms(p - step) for step in 1e-4 * np.eye(2)]).T / 2e-4

    own = scores(log_rates)
    bread = np.linalg.inv([(own - scores(log_rates + step)).sum(axis=0) / 1e-4 for step in 1e-4 * np.eye(2)])
    totals = pd.DataFrame(own).groupby(cluster).sum().to_numpy()
    count = len(totals)
    errors = np.sqrt(np.diag(bread @ totals.T @ totals @ bread) * count / (count - 1))
    return bread @ own.sum(axis=0), errors * stats.t.ppf(0.975, count - 1) / stats.norm.ppf(0.975)


@pytest.mark.parametrize("options", [{"weights": "w"}, {"cluster": "village"}, {"weights": "w", "cluster": "village"}])
def test_sandwich_errors(options):
    people, fit = FRAME.groupby("id").first(), bp.mle(bp.Markov(), read(FRAME, **options))
    rates = rows(fit.summary(), "rate")
    weight = people["w"].to_numpy() if "weights" in options else 1.0
    cluster = people["village"].to_numpy() if "cluster" in options else people.index
    step, errors = sandwich(np.log(rates["estimate"].to_numpy()), weight, cluster)
    np.testing.assert_allclose(step, 0, atol=1e-5)
    np.testing.assert_allclose(rates["se"] / rates["estimate"], errors, rtol=0.002)


def test_weights_are_not_counts():
    small, large = (bp.mle(bp.Markov(), read(FRAME.assign(w=FRAME["w"] * k), weights="w")) for k in (1e-3, 1e3))
    pd.testing.assert_frame_equal(small.summary(), large.summary(), rtol=1e-4)
    assert small.aic == pytest.approx(large.aic)


def test_a_pseudo_posterior_has_the_sandwich_s_spread_and_says_what_it_is(tmp_path):
    panel = read(FRAME, weights="w")
    sample(bp.Markov(), panel).save(tmp_path / "fit.nc")
    fit, rates = bp.load(tmp_path / "fit.nc"), rows(bp.mle(bp.Markov(), panel).summary(), "rate")
    spread = np.log(fit.rates(draws=True)).std(["chain", "draw"]).values.ravel()
    np.testing.assert_allclose(spread, rates["se"] / rates["estimate"], rtol=0.05 + Z / np.sqrt(2 * 1000))
    assert "pseudo-posterior" in repr(fit).lower()
    with pytest.raises(bp.BayespanelError, match="true posteriors"):
        bp.compare(fit, fit)


def test_copies_in_one_cluster_add_no_information():
    copies = pd.concat([FRAME.assign(id=FRAME["id"] + 1000 * k, own=FRAME["id"]) for k in range(3)], ignore_index=True)
    once, thrice = read(FRAME, cluster="id"), read(copies, cluster="own")
    tests = [bp.compare(*(bp.mle(bp.Markov(formula=f), panel) for f in (None, "x"))) for panel in (once, thrice)]
    np.testing.assert_allclose(*(each["p_value"] for each in tests), rtol=1e-3)
    limits = [bp.mle(bp.Markov(), panel).data_limits()["data_lower"] for panel in (once, thrice)]
    np.testing.assert_allclose(*limits, rtol=0.01)


def test_few_clusters_are_pointed_out():
    assert said(bp.mle(bp.Markov(), read(FRAME, cluster="sex"), seed=SEED), "only 2 clusters")


@pytest.mark.parametrize(("values", "message"), [(FRAME["x"].abs(), "one value for each"), (0, "above zero")])
def test_bad_weights_are_refused(values, message):
    with pytest.raises(bp.BayespanelError, match=message):
        read(FRAME.assign(w=values), weights="w")
