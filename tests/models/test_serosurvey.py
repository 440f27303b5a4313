"""Serosurveys, against quadrature of the catalytic model's closed form."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special
from scipy.interpolate import CubicSpline

import bayespanel as bp
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.core.parameters.values import select_draws
from tests.chance import SEED, assert_near
from tests.models import cases
from tests.models.cases import GAIN, LOSS, said

BANDS = [(0, 0), (1, 4), (5, 14), (15, 15), (16, 29), (30, 44), (45, 79)]


def prevalence(age, year, forces, cuts=(), by_year=False, reversion=0.0, accuracy=(1, 1)):
    birth = year - age if by_year else 0.0
    p, edges = 0.0, np.clip([birth, *cuts, birth + age], birth, birth + age)
    for force, length in zip(forces, np.diff(edges), strict=True):
        p = p * np.exp(-(force + reversion) * length) + force * length * special.exprel(-(force + reversion) * length)
    return accuracy[0] * p + (1 - accuracy[1]) * (1 - p)


def in_bands(table, chance):
    bands = table[["year", "age_min", "age_max"]].to_numpy()
    return np.array([integrate.quad(chance, low, high + 1, (year,))[0] / (high + 1 - low) for year, low, high in bands])


def surveyed(chance, years=(2012,), examined=300, bands=BANDS, seed=0):
    rows = [(year, *band, examined) for year, band in itertools.product(years, bands)]
    table = pd.DataFrame(rows, columns=["year", "age_min", "age_max", "examined"])
    return table.assign(
        positive=np.random.default_rng(SEED + seed).binomial(examined, in_bands(table, chance).clip(0, 1))
    )


def log_likelihood(table, chance):
    p, negative = in_bands(table, chance), in_bands(table, lambda *where: 1 - chance(*where))
    return (
        special.xlogy(table["positive"], p).sum() + special.xlogy(table["examined"] - table["positive"], negative).sum()
    )


def by_period(labels, forces):
    return {GAIN: dict(zip(labels, forces, strict=True))}


WORLDS = {
    "constant": ({"forces": [0.03]}, {"priors": {"rate": 0.03}}),
    "fast": ({"forces": [0.4], "reversion": 0.05}, {"priors": {"rate": {GAIN: 0.4, LOSS: 0.05}}}),
    "very fast": ({"forces": [3.0], "reversion": 1.0}, {"priors": {"rate": {GAIN: 3.0, LOSS: 1.0}}}),
    "by age": (
        {"forces": [0.1, 0.01], "cuts": [7.5]},
        {"cuts": [7.5], "priors": {"rate": by_period(["before 7.5", "from 7.5"], [0.1, 0.01])}},
    ),
    "by year": (
        {"forces": [0.06, 0.005], "cuts": [1995], "by_year": True},
        {
            "cuts": [1995],
            "clock": "calendar",
            "priors": {"rate": by_period(["before 1995", "from 1995"], [0.06, 0.005])},
        },
    ),
    "everything": (
        {"forces": [0.06, 0.02], "cuts": [1995], "by_year": True, "reversion": 0.01, "accuracy": (0.9, 0.97)},
        {
            "cuts": {GAIN: [1995]},
            "clock": "calendar",
            "sensitivity": 0.9,
            "specificity": 0.97,
            "priors": {"rate": {GAIN: 0.06, LOSS: 0.01}, "period_ratio": 1 / 3},
        },
    ),
}


def model_of(name):
    truth, options = WORLDS[name]
    return bp.Markov(transitions=[GAIN, LOSS] if "reversion" in truth else [GAIN], **options)


def chance_in(name):
    return lambda age, year: prevalence(age, year, **WORLDS[name][0])


@pytest.mark.parametrize("name", WORLDS)
def test_the_log_likelihood_averages_over_each_band(name):
    table = surveyed(chance_in(name), (2002, 2012.5), 5000)
    fit = bp.mle(model_of(name), bp.read(table))
    assert fit.log_likelihood == pytest.approx(log_likelihood(table, chance_in(name)), abs=0.005)
    shown = fit.seroprevalence()
    np.testing.assert_allclose(shown["estimate"], in_bands(table, chance_in(name)), rtol=1e-5)
    assert shown[["year", "age_min", "examined", "positive"]].to_numpy().tolist() == (
        table.drop(columns="age_max").to_numpy().tolist()
    )


def test_classes_are_averaged_too():
    table = surveyed(chance := lambda age, year: 0.7 * prevalence(age, year, [0.1]))
    model = bp.Markov(transitions=[GAIN], classes="mover-stayer", priors={"rate": 0.1, "class_weight": 0.3})
    assert bp.mle(model, bp.read(table)).log_likelihood == pytest.approx(log_likelihood(table, chance), abs=0.005)


@pytest.mark.parametrize("options", [{}, {"sensitivity": bp.uniform(0.5, 1)}, {"classes": 2}])
def test_gradients(options):
    bound = bp.Markov(formula="s(year)", **options).bind(bp.read(surveyed(chance_in("by year"))), None)
    space = Coordinates(bound.parameters, for_sampling=True)
    density, rng = bound.density(space), np.random.default_rng(SEED)
    x, step = space.start + rng.normal(0, 0.5, space.size), 1e-6 * rng.normal(size=space.size)
    assert density(x)[1] @ step == pytest.approx((density(x + step)[0] - density(x - step)[0]) / 2, rel=1e-4, abs=1e-9)


@pytest.fixture(scope="module")
def fit():
    table = surveyed(chance_in("everything"), (1990, 2002, 2012), 2000)
    return bp.mle(bp.Markov(cuts={GAIN: [1995]}, clock="calendar", sensitivity=0.9, specificity=0.97), bp.read(table))


def test_several_surveys_recover_the_history(fit):
    cases.assert_recovered(fit, {("rate", GAIN): 0.06, ("period_rate", GAIN): 0.02, ("rate", LOSS): 0.01})
    assert not fit.warnings


def test_a_replicate_is_a_serosurvey_of_the_same_people(fit):
    again = bp.simulate(fit, seed=SEED)
    pd.testing.assert_frame_equal(*(each.to_frame().drop(columns="positive") for each in (again, fit.panel)))
    cases.assert_recovered(bp.mle(fit.model, again), {("rate", GAIN): fit.summary().loc[0, "estimate"]})


def test_the_year_can_be_the_stratum_and_the_clock(fit):
    apart = bp.mle(bp.Markov(transitions=[GAIN], cuts=[1980], clock="calendar"), fit.panel, by="year")
    alone = bp.mle(apart.model, bp.read(fit.panel.to_frame().query("year == 2002")))
    np.testing.assert_allclose(apart.rates().query("year == '2002'")["estimate"], alone.rates()["estimate"], rtol=1e-5)


def test_a_saved_fit_opens_as_it_was(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bp.load(tmp_path / "fit.nc").seroprevalence(bins=3), fit.seroprevalence(bins=3))


def test_one_survey_cannot_tell_age_from_year():
    panel = bp.read(surveyed(chance_in("by year")))
    by_year, by_age, level = (
        bp.mle(bp.Markov(transitions=[GAIN], **options), panel)
        for options in ({"cuts": [1995], "clock": "calendar"}, {"cuts": [17]}, {})
    )
    assert by_year.log_likelihood == pytest.approx(by_age.log_likelihood, abs=1e-4)
    assert [said(each, "cannot tell age from calendar year") for each in (by_year, by_age, level)] == [
        True,
        True,
        False,
    ]
    assert level.checks().set_index("check").loc["age", "verdict"] == "failed"


def test_people_one_by_one_agree_with_their_table():
    table = pd.DataFrame({"year": [2005, 2012, 2012], "age": [12.5, 9.5, 30.5], "examined": 4, "positive": [2, 1, 3]})
    people = table.loc[table.index.repeat(4)].assign(id=range(12))
    people["state"] = np.where(people["id"] % 4 < people["positive"], "positive", "negative")
    model = bp.Markov(transitions=[GAIN], cuts=[2000], clock="calendar", origin="negative")
    one_by_one = bp.read(people[["id", "age", "year", "state"]], time="age", time_unit="year")
    assert bp.mle(model, one_by_one).log_likelihood == pytest.approx(bp.mle(model, bp.read(table)).log_likelihood)


def force(year):
    return 0.005 + 0.04 * special.expit((1985 - year) / 6)


def under_the_force(age, year):
    return -np.expm1(-integrate.fixed_quad(force, year - age, year, n=30)[0])


def test_a_smooth_history_is_recovered():
    table = surveyed(under_the_force, (2000, 2012), 500, [(age, age + 4) for age in range(0, 60, 5)])
    model = bp.Markov(transitions=[GAIN], clock="calendar", smooth=True)
    fit = cases.sample(model, bp.read(table), draws=100, tune=150, chains=1)
    rates = fit.rates(covariates={"year": [1975, 1985, 1995]})
    assert_near(rates, force(rates["year"]))
    years = np.linspace(1940, 2012, 300)
    total = CubicSpline(years, np.ravel(fit.rates(covariates={"year": list(years)}, draws=True)[0, 0])).antiderivative()
    expected = log_likelihood(table, lambda age, year: -np.expm1(total(year - age) - total(year)))
    assert fit.bound.by_stratum(select_draws(fit.estimates.values, slice(1))).item() == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (bp.Markov(cuts=[1995], clock="calendar"), "no column of survey years"),
        (bp.Markov(formula="s(time)"), "Add a column 'year'"),
        (bp.Markov(formula="season(1)"), "needs dated visits"),
        (bp.Markov(treated="positive"), "does not apply to a serosurvey"),
        (bp.Markov(origin="positive"), "'negative' at birth"),
        (bp.Mixture(), "is a serosurvey"),
    ],
)
def test_refusals(model, words):
    with pytest.raises(bp.BayespanelError, match=words):
        model.bind(bp.read(surveyed(chance_in("constant")).drop(columns="year")), None)


def one_by_one(years=(2002, 2012), name="year", ages=(2.5, 9.5, 20.5, 30.5), **more):
    people = pd.DataFrame(itertools.product(years, ages, ["negative", "positive"]), columns=[name, "age", "state"])
    columns = {key: value(people) for key, value in more.items()}
    return bp.read(people.assign(id=people.index, **columns), time="age", time_unit="year")


def bound_to(panel, **options):
    return bp.Markov(transitions=[GAIN], origin="negative", **options).bind(panel, None)


def remarks(panel, **options):
    return " ".join(bound_to(panel, **options).remarks)


@pytest.fixture(scope="module")
def two_surveys():
    table = surveyed(chance_in("constant"), (1998, 2012))
    return bp.read(pd.concat([table.assign(village="a"), table.assign(village="b")]))


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("year", "s(year)"),
        ("cut(year, [2000])", "clock='calendar'"),
        ("(1|year)", "s(year)"),
        ("cut(age_min, [15])", "s(age)"),
        ("s(age_min)", "s(age)"),
        ("village", None),
    ],
)
def test_an_age_or_year_at_the_survey_holds_for_life(two_surveys, formula, remedy):
    bound = bound_to(two_surveys, formula=formula)
    assert [remedy in text for text in bound.remarks if "whole life" in text] == [True] * bool(remedy)
    assert any("same at every age" in text for text in bound.assumptions) == (remedy is None)


def test_what_holds_for_life_among_people_one_by_one():
    panel = one_by_one(
        name="yr",
        age_group=lambda own: np.where(own["age"] < 15, "child", "adult"),
        birth_year=lambda own: own["yr"] - own["age"],
        mother_age=lambda own: 20 + own.index % 2,
    )
    found = {name: "whole life" in remarks(panel, formula=name) for name in panel.visits.covariates}
    assert found == {"yr": True, "age_group": True, "birth_year": False, "mother_age": False}


def test_curves_that_advance_are_not_doubted(two_surveys):
    assert not remarks(two_surveys, formula="s(year) + s(age)")


@pytest.mark.parametrize("formula", ["cut(age, [15])", "age"])
def test_age_as_a_plain_term_points_to_cuts(two_surveys, formula):
    for panel in (two_surveys, one_by_one()):
        with pytest.raises(bp.BayespanelError, match=r"cuts=.*s\(age\)"):
            bound_to(panel, formula=formula)


def test_a_year_among_cuts_on_age_points_to_the_calendar(two_surveys):
    for panel in (two_surveys, one_by_one()):
        assert "clock='calendar'" in remarks(panel, cuts=[2000])
        assert not remarks(panel, cuts=[15]) + remarks(panel, cuts=[2000], clock="calendar")


@pytest.mark.parametrize("name", ["survey_year", "Year of survey", "tsur"])
def test_people_one_by_one_take_the_years_that_tables_do(name):
    for options in ({"cuts": [1995], "clock": "calendar"}, {"clock": "calendar", "smooth": True}):
        usual, other = (bound_to(one_by_one(name=each), **options) for each in ("year", name))
        draw = usual.draw_prior(1, np.random.default_rng(SEED))
        assert other.by_stratum(draw) == pytest.approx(usual.by_stratum(draw))


@pytest.mark.parametrize("options", [{"cuts": [20]}, {"smooth": True}, {"formula": "s(age)"}])
def test_the_calendar_is_never_ignored(options):
    with pytest.raises(bp.BayespanelError, match="no column of survey years"):
        bound_to(one_by_one(name="when"), clock="calendar", **options)


def test_one_survey_of_people_one_by_one_cannot_tell_age_from_year():
    assert "cannot tell age" in remarks(one_by_one([2012]), cuts=[2000], clock="calendar")
    assert not remarks(one_by_one([2012]))


def test_people_in_completed_years_are_said_to_be_too_young():
    assert "half a year too low" in remarks(one_by_one(ages=(2, 9, 20)))
