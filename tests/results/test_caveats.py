"""A fit says what was assumed, and a prediction what it holds fixed and where it leaves the data."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import bayespanel as bp
from tests.models.cases import GAIN, LOSS, cohort, read, row, table, visits


@pytest.fixture(scope="module")
def elderly():
    frame = cohort(people=100)
    return read(frame.assign(age=frame["age"] + 55), time_unit="year")


def with_warnings(call):
    with warnings.catch_warnings(record=True, action="always") as issued:
        return call(), " ".join(str(each.message) for each in issued)


def test_an_age_that_is_held_fixed(elderly):
    found, said = with_warnings(
        lambda: bp.mle(bp.Markov(formula="age + sex"), elderly).sojourn(covariates={"age": 60, "sex": "f"})
    )
    assert set(found["assumes"]) == {"age held fixed throughout"}
    assert "holds age fixed" in said
    assert "outside" not in said


def test_covariates_and_times_outside_the_data(elderly):
    smooth, steps = (
        bp.mle(bp.Markov(**options), elderly) for options in ({"formula": "age"}, {"cuts": [62], "clock": "age"})
    )
    for call, words in [
        (lambda: smooth.rates(covariates={"age": [60, 99]}), "age = 99 is outside"),
        (lambda: smooth.equilibrium(), "age = 0 is outside"),
        (lambda: steps.sojourn(), "starts at age 0, outside"),
        (lambda: steps.time_in_state(30, start=60), "ends at age 90, beyond"),
        (lambda: bp.mle(bp.Markov(), elderly).transition_probabilities([1, 50]), "spans 50 years"),
    ]:
        found, said = with_warnings(call)
        assert words in found["outside_data"].iloc[0]
        assert words in said


def test_predictions_within_the_data_are_quiet(elderly):
    plain, by_sex, steps = (
        bp.mle(bp.Markov(**o), elderly) for o in ({}, {"formula": "sex"}, {"cuts": [62], "clock": "age"})
    )
    for call in (
        plain.sojourn,
        plain.equilibrium,
        by_sex.next_state,
        steps.rates,
        lambda: steps.time_in_state(5, start=60),
    ):
        found, said = with_warnings(call)
        assert not said
        assert "outside_data" not in found


def test_assumptions_are_in_the_fit_its_file_and_its_report(tmp_path):
    model = bp.SemiMarkov(
        transitions=["1 -> 2", "2 -> 3", "3 -> 2", "3 -> 4"], sojourn="gamma", priors={"shape": 2, "rate": 1}
    )
    fit = bp.mle(model, visits({0: "1", 1: "2", 2: "3", 3: "4"}))
    fresh, under_way = (text for text in fit.assumptions if "start=" in text)
    assert "spell in 1 begins" in fresh
    assert "seen in 2, 3 are part-way" in under_way
    assert fresh in repr(fit)
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as saved:
        assert fresh in saved.attrs["assumptions"]
    bp.write_report(bp.load(tmp_path / "fit.nc"), tmp_path / "report.html")
    assert "are part-way through a spell" in (tmp_path / "report.html").read_text("utf-8")
    assert not any("start=" in text for text in bp.mle(replace(model, start="fresh"), fit.panel).assumptions)


def test_a_death_state_does_not_make_spells_start_afresh():
    rates = {GAIN: 0.7, LOSS: 0.5, "negative -> dead": 0.01}
    model = bp.SemiMarkov(transitions=list(rates), sojourn={"positive": "weibull"}, priors={"rate": rates, "shape": 2})
    panel = visits({0: "positive", 0.5: "negative", 1: "dead"})
    default, under_way, fresh = (
        bp.mle(replace(model, start=s), panel).log_likelihood for s in (None, "equilibrium", "fresh")
    )
    assert default == under_way != fresh


@pytest.mark.parametrize("observation", ["panel", "exact"])
@pytest.mark.parametrize(
    ("family", "law"), [("weibull", stats.weibull_min(2, scale=2)), ("gamma", stats.gamma(2, scale=2))]
)
def test_predictions_given_the_time_already_spent(family, law, observation):
    model = bp.SemiMarkov(
        transitions=["ill -> dead"], sojourn=family, observation=observation, priors={"shape": 2, "scale": 2}
    )
    fit = bp.mle(model, visits({0: "ill", 1: "ill", 2: "dead"}, time_unit="week"))

    def left(t):
        return law.sf(3 + t) / law.sf(3)

    def first(table):
        return table["estimate"].iloc[0]

    assert first(fit.transition_probabilities(1, elapsed=3)) == pytest.approx(left(1), abs=1e-4)
    assert first(fit.transition_probabilities(7, elapsed=21, time_unit="day")) == pytest.approx(left(1), abs=1e-4)
    assert first(fit.time_in_state(1, elapsed=3)) == pytest.approx(integrate.quad(left, 0, 1)[0], abs=1e-4)
    assert first(fit.sojourn(elapsed=3)) == pytest.approx(integrate.quad(left, 0, 99)[0], rel=1e-6)
    assert left(first(fit.sojourn(quantile=0.5, elapsed=3))) == pytest.approx(0.5)
    assert first(fit.event_rates(1, elapsed=3)) == pytest.approx(law.pdf(4) / law.sf(3), rel=1e-3)
    with pytest.raises(bp.BayespanelError, match="use elapsed="):
        fit.transition_probabilities(1, start=3)


def test_time_spent_changes_the_way_out_and_later_spells_start_afresh():
    moves = ["a -> b", "a -> c", "b -> a"]
    priors = {"shape": dict(zip(moves, [3, 1, 2], strict=True)), "scale": 1, "next": 0.5}
    fit = bp.mle(
        bp.SemiMarkov(transitions=moves, observation="exact", priors=priors), visits({0: "a", 1: "b", 2: "a", 3: "c"})
    )
    pending = np.exp(-(1.5 ** np.array([3, 1])))
    np.testing.assert_allclose(fit.next_state(elapsed=1.5)["estimate"][:2], pending / pending.sum())
    from_b = fit.transition_probabilities(2, elapsed=50).query("`from` == 'b'")["estimate"]  # which it leaves at once
    np.testing.assert_allclose(from_b, fit.transition_probabilities(2).query("`from` == 'a'")["estimate"], atol=0.01)


def test_a_rate_fixed_at_zero_is_zero():
    model = bp.Markov(transitions=[GAIN], cuts=[0.5], priors={"rate": {"before 0.5": 0}})
    fit = bp.mle(model, table(80, 20, 0, 0))
    assert fit.summary()["estimate"].tolist() == [0, pytest.approx(-2 * np.log(0.8)), np.inf]
    assert row(fit.summary(), "hazard_ratio")["status"] == "boundary"
    assert fit.transition_probabilities(0.4)["estimate"].tolist() == [1, 0, 0, 1]
    assert not fit.warnings
    too_soon = bp.mle(model, table(80, 20, 0, 0, interval=0.4))
    assert any("20 observed moves are impossible" in text for text in too_soon.warnings)


def test_what_one_stratum_covers_is_no_help_to_another():
    frame = cohort(people=100).assign(arm=lambda rows: rows["id"] % 2)
    fit = bp.mle(
        bp.Markov(formula="x"), read(frame.assign(x=frame["x"] + 3 * frame["arm"] * (frame["x"] > 2))), by="arm"
    )
    assert "x = 5.5 is outside" in fit.rates(covariates={"x": 5.5})["outside_data"].iloc[0]
