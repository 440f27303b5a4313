"""Derived quantities against closed forms and SciPy."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from scipy.linalg import expm

import bayespanel as bp
from tests.models.cases import GAIN, LOSS, RATES, TWO, cohort, read, row, sample, table, visits
from tests.models.oracle import Truth


def estimates(table):
    return table["estimate"].to_numpy()


@pytest.fixture(scope="module")
def frame():
    return cohort(people=200).assign(net=lambda f: f["id"] % 2).round({"time": 1})


@pytest.fixture(scope="module", params=[bp.mle, sample])
def by_net(request, frame):
    return request.param(bp.Markov(formula="net"), read(frame, time_unit="year"))


def test_predictions_follow_the_cuts():
    model = bp.Markov(transitions=["a -> b"], cuts=[5], priors={"rate": {"before 5": 0.1, "from 5": 0.4}})
    fit = bp.mle(model, visits({0: "a", 9: "b"}))
    for start, t, stays in [(0, 5, -0.5), (5, 5, -2), (3, 4, -1)]:
        assert estimates(fit.transition_probabilities(t, start=start))[0] == pytest.approx(np.exp(stays))
    assert estimates(fit.time_in_state(10))[:2] == pytest.approx([5.2458, 4.7542], abs=1e-4)
    assert estimates(fit.sojourn()) == pytest.approx([10 * (1 - np.exp(-0.5)) + np.exp(-0.5) / 0.4])
    assert estimates(fit.sojourn(start=7)) == pytest.approx([2.5])
    assert estimates(fit.event_rates([1, 6], initial="pooled")) == pytest.approx(
        [0.1 * np.exp(-0.1), 0.4 * np.exp(-0.9)]
    )


def test_three_states_with_a_cut_against_scipy():
    early = {"1 -> 2": 0.3, "2 -> 1": 0.2, "2 -> 3": 0.5, "3 -> 1": 0.1}
    late = {"1 -> 2": 0.1, "2 -> 1": 0.9, "2 -> 3": 0.2, "3 -> 1": 0.4}
    priors = {"rate": {"before 2": early, "from 2": late}}
    fit = bp.mle(bp.Markov(transitions=list(early), cuts=[2], priors=priors), visits({0: "1", 1: "2", 2: "3"}))
    a, b = (Truth(list("123"), lambda _, k, __: [early, late][k]).generator(period=k) for k in (0, 1))

    def p(t):
        return expm(a * min(t, 1.5)) @ expm(b * max(t - 1.5, 0))

    np.testing.assert_allclose(estimates(fit.transition_probabilities(4, start=0.5)), p(4).ravel(), 1e-9)
    spent = integrate.quad_vec(p, 0, 4, points=[1.5])[0]
    np.testing.assert_allclose(estimates(fit.time_in_state(4, start=0.5)), spent.ravel(), 1e-7)
    np.testing.assert_allclose(estimates(fit.equilibrium()), np.r_[expm(1e3 * a)[0], expm(1e3 * b)[0]], 1e-7)
    stays = np.exp(-0.7 * 2)
    assert estimates(fit.next_state())[1] == pytest.approx((1 - stays) * 0.2 / 0.7 + stays * 0.9 / 1.1)


def test_latent_classes_mix_in_predictions():
    priors = {"rate": RATES, "class_weight": {"negative": 0.4, "positive": 0.1}}
    fit = bp.mle(bp.Markov(classes="mover-stayer", priors=priors), table(8, 2, 3, 7))
    stay = np.diag([0.4, 0.1])
    mixed = stay + (np.eye(2) - stay) @ expm(2 * np.array([[-0.3, 0.3], [0.5, -0.5]]))
    np.testing.assert_allclose(estimates(fit.transition_probabilities(2)), mixed.ravel())
    np.testing.assert_allclose(estimates(fit.sojourn()), [1 / 0.3, 2])


def test_the_rate_at_1_is_the_baseline_times_the_hazard_ratio(frame):
    fit = bp.mle(bp.Markov(formula="net"), read(frame))
    base, ratio = (row(fit.summary(), name, GAIN)["estimate"] for name in ("rate", "hazard_ratio"))
    assert estimates(fit.rates(covariates={"net": [0, 1]}))[::2] == pytest.approx([base, base * ratio])
    assert fit.baseline == "net = 0"
    assert "net = 0" in repr(fit)
    apart = bp.mle(bp.Markov(), read(frame), by="net")
    ratios = apart.contrast(1, 0).query("quantity == 'ratio'")
    together = fit.summary().query("quantity == 'hazard_ratio'")
    np.testing.assert_allclose(ratios[["estimate", "se"]], together[["estimate", "se"]], rtol=1e-4)


def test_the_default_prediction_is_for_the_baseline(by_net):
    pd.testing.assert_frame_equal(
        by_net.rates().drop(columns="baseline"), by_net.rates(covariates={"net": 0}).drop(columns="net")
    )
    np.testing.assert_allclose(estimates(by_net.rates()), estimates(by_net.summary())[:2])


def test_time_units(by_net):
    np.testing.assert_allclose(estimates(by_net.rates(time_unit="day")) * 365.25, estimates(by_net.rates()))
    np.testing.assert_allclose(estimates(by_net.sojourn(time_unit="month")), 12 * estimates(by_net.sojourn()))
    for method, factor in ((by_net.transition_probabilities, 1), (by_net.time_in_state, 12)):
        np.testing.assert_allclose(estimates(method(6, time_unit="month")), factor * estimates(method(0.5)))
    assert set(by_net.rates(time_unit="days")["unit"]) == {"per day"}


def test_standardising_averages_each_draw(frame):
    fit = sample(bp.Markov(formula="net"), read(frame), draws=100)
    draws = fit.idata.posterior
    rates = [draws["rate"].values, draws["rate"].values * draws["hazard_ratio"].values]
    prevalence = sum(w * q[..., 0] / q.sum(axis=-1) for w, q in zip([0.25, 0.75], rates, strict=True))
    found = fit.equilibrium(covariates=pd.DataFrame({"net": [1, 0, 1, 1]}), average=True, prob=0.8).iloc[1]
    assert found[["estimate", "lower", "upper"]].tolist() == pytest.approx(np.quantile(prevalence, [0.5, 0.1, 0.9]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.rates(covariates={"sex": "f", "age": 3}), "'age'.*Choose from: 'sex'"),
        (lambda fit: fit.rates(covariates={"sex": "x"}), "Choose from: 'f', 'm'"),
        (lambda fit: fit.rates(covariates={"sex": []}), "covariates"),
        (lambda fit: fit.rates(average=True), "needs covariates"),
        (lambda fit: fit.rates(prob=95), "prob"),
        (lambda fit: fit.rates(time_unit="day"), "unit"),
        (lambda fit: fit.transition_probabilities(-1), "at least 0"),
        (lambda fit: fit.hazard(1), "SemiMarkov"),
        (lambda fit: fit.sojourn(quantile=0.5), "SemiMarkov"),
        (lambda fit: fit.contrast("f", "m"), "must be a dict"),
        (lambda fit: fit.event_rates(initial={"postive": 0.2}), "Did you mean 'positive'"),
        (lambda fit: fit.event_rates(within="sex"), "no effect"),
    ],
)
def test_predictions_that_cannot_be_made(frame, call, message):
    with pytest.raises(bp.BayespanelError, match=message):
        call(bp.mle(bp.Markov(formula="sex"), read(frame), starts=1))


def test_event_rates_and_their_standardisation(garki_mle, garki_panel):
    q = estimates(garki_mle.rates()).reshape(-1, 2)
    n = garki_panel.counts(by=["surveys", "age"])["count"].to_numpy().reshape(5, 7, 2, 2).sum(axis=-1)
    pooled = np.broadcast_to(n.sum(axis=1, keepdims=True), n.shape)
    for options, people in [
        ({}, n),
        ({"initial": "pooled", "within": "surveys"}, pooled),
        ({"initial": {"negative": 0.3}}, np.broadcast_to([3, 7], n.shape)),
    ]:
        w, total = (people / people.sum(axis=-1, keepdims=True)).reshape(-1, 2), q.sum(axis=1, keepdims=True)
        both = q.prod(axis=1, keepdims=True)
        for s in (0, 30, math.inf):
            expected = (both + np.exp(-total * s) * (q**2 * w - both * w[:, ::-1])) / total
            np.testing.assert_allclose(estimates(garki_mle.event_rates(s, **options)), expected.ravel(), 1e-6)


def test_event_rates_start_from_true_states_when_the_test_errs():
    model = bp.Markov(sensitivity=0.5, priors={"rate": RATES, "initial": 0.6})
    found = bp.mle(model, table(50, 20, 20, 10)).event_rates()
    np.testing.assert_allclose(estimates(found), [0.4 * 0.3, 0.6 * 0.5])


def test_contrasts_between_strata(garki_fit, garki_mle):
    sides = {"age": "<1"}, {"age": "1-4"}
    rate = garki_fit.idata.posterior["rate"].sel(transition=LOSS)
    young, older = (rate.sel(stratum=f"3-4, {side['age']}").values for side in sides)
    found = garki_fit.contrast(*sides).query("surveys == '3-4' and to == 'negative'")
    np.testing.assert_allclose(estimates(found), [np.median(young - older), np.median(young / older)])
    errors = garki_mle.summary().query("surveys == '3-4' and age in ['<1', '1-4']")["se"].to_numpy()
    np.testing.assert_allclose(garki_mle.contrast(*sides)["se"][:2], np.hypot(errors[:2], errors[2:]), 1e-5)


def test_one_positive_reading():
    model = bp.Markov(sensitivity=0.9, specificity=0.95, priors={"rate": RATES, "initial": 0.5})
    found = bp.mle(model, visits({0: "positive"}, {0: "negative", 1: "negative"}, states=TWO))
    assert found.state_probabilities()["probability"][1] == pytest.approx(0.9474, abs=1e-4)


def test_columns_named_like_ours_are_kept_apart(frame):
    panel = read(frame.assign(estimate=frame["sex"], t=frame["net"]))
    found = bp.mle(bp.Markov(formula="t"), panel, by="estimate").transition_probabilities(2, covariates={"t": 1})
    assert (set(found["estimate_"]), set(found["t_"]), set(found["t"])) == ({"f", "m"}, {1}, {2})
