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
FRAME["home"] = FRAME["id"] // 2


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


@pytest.mark.parametrize("options", [{"weights": "w"}, {"cluster": "home"}, {"weights": "w", "cluster": "home"}])
def test_sandwich_errors(options):
    people, fit = FRAME.groupby("id").first(), bp.mle(bp.Markov(), read(FRAME, **options))
    rates = rows(fit.summary(), "rate")
    weight = people["w"].to_numpy() if "weights" in options else 1.0
    cluster = people["home"].to_numpy() if "cluster" in options else people.index
    step, errors = sandwich(np.log(rates["estimate"].to_numpy()), weight, cluster)
    np.testing.assert_allclose(step, 0, atol=1e-5)
    excess = rates["se"] / rates["estimate"] / errors - 1
    assert excess.between(-0.002, 0.08 if "cluster" in options else 0.002).all()  # clusters' leverage adds a little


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
    copies = pd.concat([FRAME.assign(id=FRAME["id"] + 1000 * k) for k in range(3)], ignore_index=True)
    once, thrice = read(FRAME, cluster="home"), read(copies, cluster="home")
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


def log_errors(fit):
    summary = fit.summary()
    return (summary["se"] / summary["estimate"]).to_numpy()


@pytest.mark.parametrize(("formula", "by"), [("village", None), (None, "village")])
def test_a_cluster_s_own_parameter_rests_on_its_people(formula, by):
    clustered, by_person = (
        bp.mle(bp.Markov(formula=formula), read(FRAME, cluster=column), by=by) for column in ("village", "id")
    )
    np.testing.assert_allclose(log_errors(clustered), log_errors(by_person), rtol=0.002 if by else 0.2)


def test_a_level_with_few_clusters_is_pointed_out():
    frame = FRAME.assign(block=FRAME["id"] // 15, arm=FRAME["id"] < 30)
    assert said(bp.mle(bp.Markov(formula="arm"), read(frame, cluster="block")), "Fewer than 4 clusters", "arm")
    assert not said(bp.mle(bp.Markov(formula="sex"), read(frame, cluster="block")), "clusters")


def test_the_corrected_likelihood_ratio_is_near_wald_s_in_a_cluster_trial():
    rng, (person, time) = np.random.default_rng(SEED), np.divmod(np.arange(16_000), 2)
    village = person // 200
    is_positive = rng.random(person.size) < (0.1 + 0.02 * (village % 2)) * rng.lognormal(0, 0.3, 40)[village]
    frame = pd.DataFrame(
        {"id": person, "time": time, "state": is_positive * time, "village": village, "arm": village % 2}
    )
    panel = read(frame, cluster="village")
    small, large = (bp.mle(bp.Markov(transitions=["0 -> 1"], formula=formula), panel) for formula in (None, "arm"))
    found = bp.compare(small, large)["lrt"].max()
    assert found == pytest.approx(large.wald_tests()["z"].item() ** 2, rel=0.1)


def test_events_in_the_population_start_from_its_prevalence():
    fit, starts = bp.mle(bp.Markov(), read(FRAME, weights="w")), FRAME[FRAME.duplicated("id", keep="last")]
    prevalence = np.average(starts["state"] == "positive", weights=starts["w"])
    expected = fit.rates()["estimate"] * [1 - prevalence, prevalence]
    np.testing.assert_allclose(fit.event_rates(0)["estimate"], expected, rtol=1e-6)


@pytest.mark.parametrize("options", [{"weights": "w"}, {"cluster": "home"}])
def test_influence_is_the_move_on_leaving_someone_out(options):
    model = bp.Markov(priors={"rate": {"positive -> negative": 0.5}})
    fit = bp.mle(model, read(FRAME, **options))
    most = fit.influence().sort_values("influence").iloc[-1]
    without = bp.mle(model, read(FRAME[FRAME["id"] != int(most["subject"])], **options))
    move = np.log(without.rates()["estimate"][0] / fit.rates()["estimate"][0]) / log_errors(fit)[0]
    assert most["influence"] == pytest.approx(move**2, rel=0.15)


def test_the_subject_is_found_though_it_is_the_cluster():
    assert bp.read(FRAME, cluster="id").roles["subject"] == "id"
