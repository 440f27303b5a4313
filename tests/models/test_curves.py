"""Seasons and penalised curves, against the forward equations."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special
from scipy.interpolate import CubicSpline

import bayespanel as bp
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.parameters.values import select_draws
from bayespanel.inference.refining import bound_finely
from bayespanel.results.curves import season_warnings
from tests.chance import SEED, Z, assert_near, usually
from tests.models import cases
from tests.models.cases import GAIN, LOSS, row, said
from tests.models.flowing import YEAR, Flow, cohort, wave

PEAK, RATIO, START = 255.0, 6.0, "2016-03-01"
START_DAY = (pd.Timestamp(START) - pd.Timestamp("1970-01-01")).days


def seasonal(gain=0.006, loss=0.015, peak=PEAK, ratio=RATIO, **options):
    return Flow(lambda day, age: {(0, 1): gain * wave(day, peak, ratio), (1, 0): loss + 0 * day}, **options)


def simulated(flow, people=500, visits=6, gap=60, seed=0):
    rng = np.random.default_rng(SEED + seed)
    return flow.simulate(cohort(people, visits, gap, rng), rng)


def read(frame, **options):
    return bp.read(frame.drop(columns="drug"), **options)


def as_fitted(fit, **options):
    """The flow that a fit with a season in its gain reports."""
    keys = [("rate", GAIN), ("rate", LOSS), ("season_peak", GAIN), ("season_ratio", GAIN)]
    return seasonal(*(row(fit.summary(), *key)["estimate"] for key in keys), **options)


@pytest.fixture(scope="module")
def frame():
    return simulated(seasonal(), 1000)


@pytest.fixture(scope="module")
def fit(frame):
    return bp.mle(bp.Markov(formula={GAIN: "season(1)"}), read(frame))


def test_a_season_is_recovered(fit):
    summary = fit.summary()
    cases.assert_recovered(fit, {("rate", GAIN): 0.006, ("rate", LOSS): 0.015, ("season_ratio", GAIN): RATIO})
    peak = row(summary, "season_peak", GAIN)
    assert abs(peak["estimate"] - PEAK) < Z * peak["se"] < 30
    mean = row(summary, "rate", GAIN)["estimate"] * special.i0(np.log(row(summary, "season_ratio")["estimate"]) / 2)
    assert row(summary, "season_mean_rate", GAIN)["estimate"] == pytest.approx(mean)
    date = pd.Timestamp("2001-01-01") + pd.Timedelta(days=int(peak["estimate"]))
    assert fit.seasons().loc[0, "peak"] == f"{date.day} {date:%B}"
    assert f"peaks on {date.day} {date:%B} (" in repr(fit)
    assert not fit.warnings


@pytest.mark.parametrize(("gap", "loss", "ratio"), [(28, 0.1, 10), (60, 0.015, 6), (200, 0.002, 30), (90, 0.05, 3)])
def test_the_log_likelihood_is_that_of_the_forward_equations(gap, loss, ratio):
    frame = simulated(seasonal(loss / 2, loss, ratio=ratio), 400, gap=gap)
    fit = bp.mle(bp.Markov(formula={GAIN: "season(1)"}, priors={"rate": {LOSS: loss}}), read(frame))
    assert fit.log_likelihood == pytest.approx(as_fitted(fit, steps=100).log_likelihood(frame), abs=0.01)
    assert fit.parameter_count == 3


def test_the_error_falls_as_the_fourth_power_and_is_told(frame):
    truth = {"rate": {GAIN: 0.02, LOSS: 0.03}, "hazard_ratio": {"season[cos1]": 4, "season[sin1]": 1}}
    exact = seasonal(0.02, 0.03, 0, 16).log_likelihood(frame)
    fits = [bp.mle(bp.Markov(formula={GAIN: "season(1)"}, priors=truth, max_step=h), read(frame)) for h in (40, 10)]
    coarse, fine = (abs(each.log_likelihood - exact) for each in fits)
    assert fine < coarse / 100
    assert fits[0].bound.integration_error(fits[0].estimates.central()) == pytest.approx(coarse, rel=0.3)
    assert said(fits[0], "max_step=")
    assert not said(fits[1], "max_step=")


def test_a_season_with_an_imperfect_test():
    errors = np.array([[0.97, 0.03], [0.15, 0.85]])
    frame = simulated(seasonal(errors=errors), 300)
    model = bp.Markov(formula={GAIN: "season(1)"}, sensitivity=0.85, specificity=0.97, initial_formula="1")
    fit = bp.mle(model, read(frame))
    share = row(fit.summary(), "initial_probability", "positive")["estimate"]
    oracle = as_fitted(fit, errors=errors, initial=(1 - share, share))
    assert fit.log_likelihood == pytest.approx(oracle.log_likelihood(frame), abs=0.01)


def test_a_timed_death_has_the_rate_of_its_own_day():
    flow = Flow(lambda day, age: {(0, 1): 0.01, (1, 0): 0.02, (1, 2): 0.004 * wave(day, 0, 9)}, ("a", "b", "dead"))
    dates = pd.to_datetime([START, "2016-08-20"])
    panel = bp.read(pd.DataFrame({"id": 1, "date": dates, "state": ["a", "dead"]}))
    priors = {"rate": {"a -> b": 0.01, "b -> a": 0.02, "b -> dead": 0.004}}
    priors["hazard_ratio"] = {"season[cos1]": 3, "season[sin1]": 1}
    options = {"exact_entry": ["dead"], "formula": {"b -> dead": "season(1)"}, "priors": priors, "max_step": 10}
    p = flow.carry(np.eye(3)[None], np.array([START_DAY]), 0, 172.0)[0]
    found = bp.mle(bp.Markov(transitions=list(priors["rate"]), **options), panel).log_likelihood
    assert found == pytest.approx(np.log(p[0, 1] * 0.004 * wave(START_DAY + 172, 0, 9)), abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"sensitivity": 0.9}, {"classes": 2}, {"cuts": ["2016-01-01"]}])
def test_gradients(options):
    bound = bp.Markov(formula="season(2) + s(age)", **options).bind(read(simulated(seasonal(), 40)), None)
    space = Coordinates(bound.parameters, for_sampling=True)
    density, rng = bound.density(space), np.random.default_rng(SEED)
    x, step = space.start + rng.normal(0, 0.7, space.size), 1e-6 * rng.normal(size=space.size)
    assert density(x)[1] @ step == pytest.approx((density(x + step)[0] - density(x - step)[0]) / 2, rel=1e-4, abs=1e-10)


def test_the_peak_of_several_harmonics_is_the_highest_day(frame):
    effects = {"season[cos1]": 1.5, "season[sin1]": 0.6, "season[cos2]": 0.7, "season[sin2]": 1.8}
    summary = bp.mle(bp.Markov(formula={GAIN: "season(2)"}, priors={"hazard_ratio": effects}), read(frame)).summary()
    day = np.linspace(0, YEAR, 100_000)
    curve = np.log(list(effects.values())) @ [f(2 * np.pi * k * day / YEAR) for k in (1, 2) for f in (np.cos, np.sin)]
    assert row(summary, "season_peak")["estimate"] == pytest.approx(day[curve.argmax()], abs=0.1)
    assert row(summary, "season_ratio")["estimate"] == pytest.approx(np.exp(np.ptp(curve)), rel=1e-3)


def test_a_peak_at_the_new_year_has_a_short_interval():
    panel = read(simulated(seasonal(peak=0.0)))
    fit = cases.sample(bp.Markov(formula={GAIN: "season(1)"}), panel, method="laplace")
    peak = row(fit.summary(), "season_peak")
    assert peak["upper"] - peak["lower"] < 50
    assert min(peak["estimate"] % YEAR, -peak["estimate"] % YEAR) < Z * (peak["upper"] - peak["lower"]) / 3.92


def test_no_season_is_claimed_where_there_is_none():
    def is_doubted(seed):
        fit = bp.mle(bp.Markov(formula={GAIN: "season(1)"}), read(simulated(seasonal(ratio=1), 200, seed=seed)))
        return fit.seasons().loc[0, "p_value"] > 0.03 and said(fit, "not show a season") == ("none is" in repr(fit))

    assert usually(is_doubted)


def test_a_long_tail_away_from_zero_does_not_hide_a_season(frame):
    fit = cases.sample(bp.Markov(formula={GAIN: "season(1)"}), read(frame[frame["id"] < 200]))
    slopes = fit.estimates.values["log_hazard_ratio"]
    stretch = np.exp(np.random.default_rng(SEED).normal(0, 1.5, (len(slopes), 1, 1)))
    draws = replace(fit.estimates, values=fit.estimates.values | {"log_hazard_ratio": slopes * stretch})
    assert replace(fit, estimates=draws).seasons().loc[0, "p_value"] < 0.05


def test_predictions_follow_the_season(fit):
    flow = as_fitted(fit, steps=200)
    expected = flow.carry(np.eye(2)[None], np.array([START_DAY]), 0, 200.0)[0]
    for where in ({"start": START}, {"covariates": {"date": START}}):
        np.testing.assert_allclose(fit.transition_probabilities(200, **where)["estimate"], expected.ravel(), atol=1e-5)
    gain = flow.rates(START_DAY, 0)[0, 1]
    assert fit.rates(covariates={"date": START}).loc[0, "estimate"] == pytest.approx(gain)
    curve = fit.rate_curve().query("`from` == 'negative'")["estimate"]
    assert curve.max() / curve.min() == pytest.approx(fit.seasons().loc[0, "ratio"], rel=2e-3)


def test_totals_follow_the_season(fit):
    flow = as_fitted(fit)

    def change(t, y):  # still negative; the time so far; the distribution; time infected; infections
        q = flow.generator(np.array([START_DAY + t]), 0)[0]
        return [y[0] * q[0, 0], y[0], *(y[2:4] @ q), y[3] * np.exp(-0.002 * t), y[2] * q[0, 1]]

    solved = integrate.solve_ivp(change, (0, 9000), [1, 0, 1, 0, 0, 0], t_eval=[300, 9000], rtol=1e-9, atol=1e-11).y
    found = {
        solved[1, 1]: fit.sojourn(start=START).loc[0],
        solved[1, 1] + 1e-9: fit.first_passage("positive", start=START).loc[0],
        1 - solved[0, 0]: fit.first_passage("positive", 300, start=START).loc[0],
        solved[4, 1]: fit.time_in_state(np.inf, discount=0.002, start=START).loc[1],
        solved[5, 0]: fit.expected_entries(300, start=START).loc[1],
        solved[2, 0] * flow.rates(START_DAY + 300, 0)[0, 1]: fit.event_rates(
            300, start=START, initial={"negative": 1}
        ).loc[0],
    }
    for truth, own in found.items():
        assert own["estimate"] == pytest.approx(truth, rel=2e-4)
        assert f"date advances from {START}" in own["assumes"]
    assert fit.time_in_state(np.inf)["estimate"].eq(np.inf).all()
    np.testing.assert_allclose(fit.next_state()["estimate"], 1)


def test_replicates_follow_the_season(fit):
    again = bp.mle(fit.model, bp.simulate(fit, seed=SEED)).summary()
    assert_near(row(again, "season_ratio"), row(fit.summary(), "season_ratio")["estimate"])


def by_age(age):
    return 0.004 + 0.02 * np.exp(-(((age - 6) / 3.5) ** 2))


@pytest.fixture(scope="module")
def aged():
    frame = simulated(Flow(lambda day, age: {(0, 1): by_age(age), (1, 0): 0.01}), 700, 5)
    return frame, cases.sample(bp.Markov(formula={GAIN: "s(age)"}), read(frame), draws=150, tune=150, chains=2)


def test_a_curve_in_age_is_recovered(aged):
    curve = aged[1].rate_curve(points=12).query("`from` == 'negative'")[1:-1]
    assert_near(curve, by_age(curve["age"]))
    shown = cases.rows(aged[1].summary(), "curve_rate", GAIN, "age = 5")
    assert shown["estimate"].item() == pytest.approx(aged[1].rates(covariates={"age": 5}).loc[0, "estimate"])


def test_a_curve_advances_through_each_gap(aged):
    (frame, fit), ages = aged, np.linspace(aged[0]["age"].min(), aged[0]["age"].max(), 300)
    gains, losses = np.reshape(fit.rates(covariates={"age": list(ages)}, draws=True)[0, 0].to_numpy(), (-1, 2)).T
    flow = Flow(lambda day, age: {(0, 1): CubicSpline(ages, gains)(age), (1, 0): losses[0]})
    own = fit.bound.by_stratum(select_draws(fit.estimates.values, slice(1))).item()
    assert own == pytest.approx(flow.log_likelihood(frame), abs=0.01)
    flow.steps = 400
    expected = flow.carry(np.eye(2)[None], np.zeros(1), np.array([3.0]), 4 * YEAR)[0]
    for where in ({"start": 3}, {"covariates": {"age": 3}}):
        found = fit.transition_probabilities(4, time_unit="year", draws=True, **where)[0, 0]
        np.testing.assert_allclose(np.ravel(found), expected.ravel(), atol=5e-4)
    with pytest.warns(bp.BayespanelWarning, match="held level"):
        fit.transition_probabilities(30, covariates={"age": 60})


def test_a_saved_curve_opens_as_it_was(aged, tmp_path):
    aged[1].save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bp.load(tmp_path / "fit.nc").rate_curve(), aged[1].rate_curve())


def log_likelihood(model, panel):
    bound = model.bind(panel, None)
    return bound.by_stratum(bound.draw_prior(1, np.random.default_rng(SEED))).item()


@pytest.mark.parametrize("options", [{"cuts": [5], "clock": "age", "clock_unit": "year"}, {"formula": "s(age)"}])
@pytest.mark.parametrize("is_repeated", [True, False])
def test_an_age_at_enrolment_advances(frame, options, is_repeated):
    first = frame.groupby("id")["age"].transform("first")
    once = frame.assign(age=first if is_repeated else first.where(~frame["id"].duplicated()))
    model = bp.Markov(
        **options, priors={"rate": bp.between(0.005, 0.02)} | ({"curve_sd": 0.3} if "formula" in options else {})
    )
    assert log_likelihood(model, read(once)) == pytest.approx(log_likelihood(model, read(frame)), abs=0.02)
    bound = model.bind(read(once), None)
    assert all(any("age at the first visit" in text for text in own) for own in (bound.remarks, bound.assumptions))
    assert not model.bind(read(frame), None).remarks


def test_an_age_at_enrolment_needs_its_unit(frame):
    once = read(frame.assign(age=frame.groupby("id")["age"].transform("first")))
    with pytest.raises(bp.BayespanelError, match="never changes.*clock_unit='year'"):
        bp.mle(bp.Markov(cuts=[5], clock="age"), once)


def test_the_unit_of_time_or_age_changes_nothing(frame):
    model = bp.Markov(formula="season(1) + s(age)", priors={"rate": 0.01, "hazard_ratio": {"s(age)": 1}})
    usual = log_likelihood(model, read(frame))
    in_months = model.bind(read(frame.assign(age=frame["age"] * 12)), None)
    assert in_months.predictor.design.courses["age"].pace == pytest.approx(12 / YEAR)
    weekly = model.with_priors({"rate": 0.07})
    assert log_likelihood(weekly, read(frame, time_unit="week")) == pytest.approx(usual, rel=1e-9)


def test_a_curve_in_a_column_that_does_not_advance_is_held(frame):
    panel = read(frame.assign(weight=frame["id"] % 17 + frame.index % 3))
    bound = bp.Markov(formula="s(weight)").bind(panel, None)
    assert bound.observed.schedule.gap.size == panel.gaps().shape[0]
    assert any("no change in weight" in text for text in bound.assumptions)


def test_cut_is_a_column_of_groups(frame):
    groups = pd.cut(frame["age"].round(), [-1, 4, 14, 99], labels=["a", "b", "c"]).astype(str)
    panel = read(frame.assign(age=frame["age"].round(), group=groups))
    by_hand, found = (bp.mle(bp.Markov(formula=text), panel) for text in ("group", "cut(age, [5, 15])"))
    np.testing.assert_allclose(found.summary()["estimate"], by_hand.summary()["estimate"], rtol=1e-5)
    assert list(found.summary()["term"].dropna().unique()) == ["age[5 to <15]", "age[15+]"]
    assert found.baseline == "age = <5"
    at_5, in_b = found.rates(covariates={"age": 5}), by_hand.rates(covariates={"group": "b"})
    np.testing.assert_allclose(at_5["estimate"], in_b["estimate"], rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "season(0)"}, "write season"),
        ({"formula": "season(date)"}, "write season"),
        ({"formula": "season(1) + season(2)"}, "already covers"),
        ({"formula": "s(age) + age"}, "already covers"),
        ({"formula": "s(age):sex"}, "interaction"),
        ({"formula": "s(age, 2)"}, "at least 4"),
        ({"formula": "cut(age)"}, "write cut"),
        ({"formula": "cut(age, [15, 5])"}, "rising numbers"),
        ({"formula": "cut(age, [5, 99])"}, r"nobody is in the group 99\+"),
        ({"formula": "s(age)"}, "cannot fit random effects"),
        ({"formula": "s(age)", "shared": {"hazard_ratio": "all"}}, "cannot be tied"),
        ({"initial_formula": "s(age)", "sensitivity": 0.9}, r"Use bs\(age\)"),
        ({"max_step": 7}, "no effect"),
    ],
)
def test_refusals(frame, options, words):
    with pytest.raises(bp.BayespanelError, match=words):
        bp.mle(bp.Markov(**options), read(frame[:120]))


def test_a_season_needs_dates_and_most_of_the_year():
    with pytest.raises(bp.BayespanelError, match="needs dated visits"):
        bp.mle(bp.Markov(formula="season(1)"), cases.read(cases.cohort(people=20), time_unit="day"))
    design = {"rates": {GAIN: 0.01, LOSS: 0.02}, "people": 50, "seed": SEED}
    for months, is_short in [(5, True), (13, False)]:
        panel = bp.simulate(bp.Markov(), times=pd.date_range(START, periods=months, freq="MS"), **design)
        assert said(bp.mle(bp.Markov(formula="season(1)"), panel), "months of the year") == is_short


BY_AGE = [{"cuts": [5], "clock": "age", "clock_unit": "year"}, {"formula": "s(age)"}]


def at_enrolment(frame):
    return frame.groupby("id")["age"].transform("first")


def remarks(model, panel):
    return " ".join(model.bind(panel, None).remarks)


@pytest.mark.parametrize("options", BY_AGE)
def test_completed_years_are_said_to_be_too_low(frame, options):
    model, frame = bp.Markov(**options), frame[:600]
    for age in (frame["age"], at_enrolment(frame)):
        assert "half a year too low" in remarks(model, read(frame.assign(age=np.floor(age))))
        for harmless in (age, np.floor(age) + 0.5):
            assert "too low" not in remarks(model, read(frame.assign(age=harmless)))


def test_whole_numbers_that_are_no_completed_years(frame):
    frame = frame[:600]
    assert "too low" not in remarks(bp.Markov(formula="s(age)"), read(frame.assign(age=np.floor(12 * frame["age"]))))
    assert "too low" not in remarks(bp.Markov(formula="age"), read(frame.assign(age=np.floor(frame["age"]))))
    assert "too low" not in remarks(bp.Markov(**BY_AGE[0]), read(frame.assign(age=0)))
    birthdays = frame.drop(columns="date").assign(age=frame.index % 6 + 1, time=frame.index % 6)
    assert "too low" not in remarks(bp.Markov(**BY_AGE[0]), read(birthdays, time_unit="year"))


@pytest.mark.parametrize("options", BY_AGE)
def test_where_leaves_an_age_at_enrolment_where_it_was(frame, options):
    frame = frame[:600].assign(phase=lambda own: np.where(own.index % 6 < 3, "pre", "post"))
    at_each_phase = frame.groupby(["id", "phase"])["age"].transform("first")
    for age in (at_enrolment(frame), at_each_phase):
        bound = bp.Markov(**options).bind(read(frame.assign(age=age), where={"phase": "post"}), None)
        np.testing.assert_allclose(bound.observed.panel.column("age"), frame.query("phase == 'post'")["age"])


@pytest.mark.parametrize(
    ("name", "unit"), [("age_mo", None), ("agemons", None), ("age_m", None), ("agebl", "month"), ("x", "month")]
)
def test_an_age_at_enrolment_in_months_advances(frame, name, unit):
    frame = frame[:600]
    panel = read(frame.drop(columns="age").assign(**{name: 12 * at_enrolment(frame)}))
    bound = bp.Markov(formula=f"s({name}) + season(1)", clock_unit=unit).bind(panel, None)
    np.testing.assert_allclose(bound.observed.panel.column(name), 12 * frame["age"])
    assert any("first visit, in months" in text for text in bound.remarks)


@pytest.mark.parametrize(("name", "is_warned"), [("agebl", True), ("weight", False)])
def test_a_curve_in_a_column_that_never_changes_says_so(frame, name, is_warned):
    panel = read(frame.assign(**{name: at_enrolment(frame)})[:600])
    bound = bp.Markov(formula=f"s({name})").bind(panel, None)
    assert any("does not advance" in text and "clock_unit" in text for text in bound.assumptions)
    assert any("does not advance" in text for text in bound.remarks) == is_warned
    with_an_age = bp.Markov(formula=f"s({name}) + s(age)", clock_unit="year").bind(panel, None)
    assert list(with_an_age.predictor.design.courses) == ["age"]


@pytest.mark.parametrize("options", [{"cuts": [5], "clock": "age_months"}, {"formula": "s(age_months)"}])
def test_a_unit_that_contradicts_the_name_is_refused(frame, options):
    panel = read(frame.assign(age_months=12 * at_enrolment(frame))[:600])
    with pytest.raises(bp.BayespanelError, match="named for months.*clock_unit='month'"):
        bp.Markov(**options, clock_unit="year").bind(panel, None)


def test_steps_are_refined_at_a_maximum_far_from_the_mode():
    """Nearly all infections fall within two months. The prior keeps the mode at a mild season."""
    flow = seasonal(gain=0.02 / 1e6, loss=0.002, ratio=1e12, steps=100)
    frame = simulated(flow, 400, gap=100)
    priors = {"rate": {LOSS: 0.002}, "hazard_ratio": bp.between(0.95, 1.05)}
    fit = bp.mle(model := bp.Markov(formula={GAIN: "season(1)"}, priors=priors), read(frame))
    assert fit.log_likelihood == pytest.approx(as_fitted(fit, steps=200).log_likelihood(frame), abs=0.04)
    assert not said(fit, "The steps along")
    assert fit.model.max_step < (bound_finely(model, fit.panel, None)[0].max_step or np.inf)


def test_a_large_error_of_integration_comes_first_and_states_no_season(frame):
    truth = {"hazard_ratio": {"season[cos1]": 20, "season[sin1]": 1}}
    model = bp.Markov(formula={GAIN: "season(1)"}, priors=truth, max_step=400)
    fit = bp.mle(model, read(frame[frame.index % 3 == 0][:-1]))  # the last person is seen once, which is warned of too
    assert "far too long" in fit.warnings[0] and len(fit.warnings) > 1
    assert fit.model.max_step == 400
    assert "peaks on" not in repr(fit)


@pytest.mark.parametrize("peak", [46.0, 100.0])
def test_two_seasons_a_year_are_seen_and_stated(peak):
    flow = Flow(lambda day, age: {(0, 1): 0.008 * wave(day, peak, 8, 2), (1, 0): 0.01})
    panel = read(simulated(flow, 1000, 8, 30))
    one, two = (bp.mle(bp.Markov(formula={GAIN: f"season({k})"}), panel) for k in (1, 2))
    check = one.checks().set_index("check").loc["season"]
    assert check["verdict"] == "failed"
    assert "season(2)" in check["advice"] and "season(1)" not in check["advice"]
    dates = re.search(r"two peaks a year, near (\d+ \w+) and (\d+ \w+),", repr(two)).groups()
    days = sorted(pd.Timestamp(f"{date} 2001").day_of_year for date in dates)
    np.testing.assert_allclose(days, [peak, peak + YEAR / 2], atol=25)


def test_one_peak_is_not_called_two(frame):
    assert "two peaks" not in repr(bp.mle(bp.Markov(formula={GAIN: "season(2)"}), read(frame)))


def test_a_season_that_may_be_very_sharp_is_not_denied(fit, monkeypatch):
    monkeypatch.setattr("bayespanel.results.curves._chance_of_none", lambda _: np.array([[0.06]]))
    assert "none is shown" in repr(fit)
    open_above = [
        replace(each, linked=np.stack([each.linked[0], each.linked[1] + np.inf])) for each in fit.estimates.limits
    ]
    sharp = replace(fit, estimates=replace(fit.estimates, limits=open_above))
    assert "not settled" in repr(sharp)
    assert "do not settle" in next(season_warnings(sharp.estimates))
