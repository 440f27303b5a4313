"""Treatment, against the forward equations and closed forms."""

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from tests.chance import SEED, Z, usually
from tests.models import cases
from tests.models.cases import GAIN, LOSS, row, said
from tests.models.flowing import Flow, cohort, wave

RATES = {GAIN: 0.01, LOSS: 0.006}
ERRORS = np.array([[0.98, 0.02], [0.2, 0.8]])


def steady(**options):
    return Flow(lambda day, age: {(0, 1): RATES[GAIN], (1, 0): RATES[LOSS]}, steps=10, **options)


def simulated(flow, people=200, treats=(0.1, 0.6), seed=0):
    rng = np.random.default_rng(SEED + seed)
    return flow.simulate(cohort(people, 7, 40, rng), rng, treats)


@pytest.mark.parametrize("errors", [None, ERRORS], ids=["exact", "imperfect"])
@pytest.mark.parametrize(("efficacy", "protection"), [(1, 0), (1, 14), (0.7, 40), (0.9, 100), (0, 30)])
def test_the_log_likelihood_is_that_of_the_forward_equations(efficacy, protection, errors):
    flow = steady(efficacy=efficacy, protection=protection, errors=errors)
    frame, options = simulated(flow), {"treated": "drug", "efficacy": efficacy, "protection": protection}
    options |= {} if errors is None else {"sensitivity": 0.8, "specificity": 0.98}
    model = bp.Markov(**options, priors={"rate": RATES} | ({} if errors is None else {"initial": 0.5}))
    assert bp.mle(model, bp.read(frame)).log_likelihood == pytest.approx(flow.log_likelihood(frame), abs=1e-3)


def test_treatment_in_a_seasonal_cohort_with_deaths():
    def rates(day, age):
        return {(0, 1): 0.01 * wave(day, 0, 4), (1, 0): 0.006, (1, 2): 0.001}

    flow = Flow(rates, ("negative", "positive", "dead"), initial=(0.5, 0.5, 0), efficacy=0.8, protection=50, steps=15)
    frame, fixed = simulated(flow, treats=(0, 0.7, 0)), RATES | {"positive -> dead": 0.001}
    priors = {"rate": fixed, "hazard_ratio": {"season[cos1]": 2, "season[sin1]": 1}}
    options = {"treated": "drug", "efficacy": 0.8, "protection": 50, "formula": {GAIN: "season(1)"}}
    fit = bp.mle(bp.Markov(transitions=list(fixed), priors=priors, **options), bp.read(frame))
    assert fit.log_likelihood == pytest.approx(flow.log_likelihood(frame), abs=0.01)


@pytest.fixture(scope="module")
def fit():
    frame = simulated(steady(efficacy=0.8, protection=14), 1200)
    return bp.mle(bp.Markov(treated="drug", efficacy=bp.uniform(0, 1), protection=14), bp.read(frame))


def test_natural_clearance_and_efficacy_are_recovered(fit):
    cases.assert_recovered(fit, {("rate", GAIN): RATES[GAIN], ("rate", LOSS): RATES[LOSS], ("efficacy",): 0.8})
    assert row(bp.mle(bp.Markov(), fit.panel).summary(), "rate", LOSS)["lower"] > 2 * RATES[LOSS]
    assert "nobody is treated" in fit.transition_probabilities(10).loc[0, "assumes"]
    assert not fit.warnings


def test_replicates_treat_by_their_own_readings(fit):
    again = bp.simulate(fit, seed=SEED)
    shares = again.to_frame().groupby("state")["drug"].agg(["mean", "size"])
    assert (abs(shares["mean"] - [0.1, 0.6]) < Z * np.sqrt(0.5 / shares["size"])).all()
    estimates = {key: row(fit.summary(), *key)["estimate"] for key in [("rate", GAIN), ("rate", LOSS), ("efficacy",)]}
    cases.assert_recovered(bp.mle(fit.model, again), estimates)


def test_mass_treatment_stays_where_it_was():
    design = {"rates": RATES, "people": 500, "times": [0, 10, 40], "seed": SEED}
    drug = pd.DataFrame({"drug": np.tile([1, 0, 0], 500)})
    frame = bp.simulate(bp.Markov(treated="drug", protection=10), covariates=drug, **design).to_frame()
    assert frame["drug"].tolist() == drug["drug"].tolist()
    assert frame.groupby("time")["state"].nunique().tolist() == [2, 1, 2]


def test_checks_pass_the_right_model_and_fail_the_wrong_efficacy(fit):
    def passes(seed):
        table = bp.mle(fit.model, bp.read(simulated(steady(efficacy=0.8, protection=14), seed=seed))).checks()
        return not (table["p_value"] < 0.03).any()

    assert usually(passes)
    frame = simulated(steady(efficacy=0.5), 600)
    assert (
        bp.mle(bp.Markov(treated="drug"), bp.read(frame)).checks().set_index("check").loc["treatment", "p_value"] < 1e-3
    )


@pytest.mark.parametrize("treated", ["positive", True])
def test_a_table_whose_positives_were_all_treated(treated):
    """With no natural clearance, everyone has 40 days at risk, or 26 after treatment."""
    panel = cases.table(700, 300, 60, 40, 40.0)
    fit = bp.mle(bp.Markov(transitions=[GAIN], treated=treated, efficacy=bp.uniform(0, 1), protection=14), panel)
    rate = -np.log(0.7) / 40
    np.testing.assert_allclose(fit.summary()["estimate"], [rate, 0.6 / np.exp(-26 * rate)], rtol=1e-5)
    assert bp.simulate(fit, seed=SEED).counts().groupby("from")["count"].sum().tolist() == [1000, 100]


def test_one_dose_clears_both_species():
    frame = pd.DataFrame({"id": 1, "time": [0, 2], "a": [1, 0], "b": [1, 1], "drug": [1, 0]})
    model = bp.TwoSpecies(constraint="independent", treated="drug", protection=0.5, priors={"gain": 0.3, "loss": 0.2})
    infected = 0.6 * (1 - np.exp(-0.5 * 1.5))
    found = bp.mle(model, bp.read(frame, state=["a", "b"])).log_likelihood
    assert found == pytest.approx(np.log(infected * (1 - infected)))


@pytest.mark.parametrize(
    "model",
    [
        bp.SemiMarkov(sojourn="gamma", priors={"shape": 1}, treated="drug", efficacy=0.7, protection=20),
        bp.Markov(classes=2, priors={"class_weight": 0}, treated="drug", efficacy=0.7, protection=20),
    ],
    ids=["phases", "classes"],
)
def test_hidden_states_that_make_no_difference(model):
    flow = steady(efficacy=0.7, protection=20)
    bound = model.with_priors({"rate": RATES}).bind(bp.read(frame := simulated(flow, 50)), None)
    draw = bound.draw_prior(1, np.random.default_rng(SEED))
    assert bound.by_stratum(draw).item() == pytest.approx(flow.log_likelihood(frame), abs=1e-3)


def visits(states, drug, **more):
    return pd.DataFrame({"id": 1, "time": 10.0 * np.arange(len(drug)), "state": list(states), "drug": drug, **more})


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (visits("0110", [0, 1, 0, 0]), {"protection": 10}, "rows 1 and 2.*while protected.*efficacy below 1"),
        (visits("0110", [0, None, 0, 0]), {}, "1 or 0.*rows 1"),
        (visits("0110", [0, 2, 0, 0]), {}, "1 or 0"),
        (visits("0110", [0, 1, 0, 0]), {"treated": "drugs"}, "Did you mean 'drug'"),
        (visits("0110", [0, 1, 0, 0]), {"exact_times": True}, "seen at visits"),
        (visits("0110", [0, 1, 0, 0]), {"treated": None, "protection": 3}, "no effect without treated"),
        (visits("0110", [0, 1, 0, 0]), {"protection": -1}, "at least 0"),
        (
            visits("01101", [0, 1, 0, 0, 0], x=[1, None, 2, 3, 4]),
            {"formula": "x", "drop_incomplete": True},
            "rows 1 .* the treatment that they mark",
        ),
    ],
)
def test_refusals(frame, options, words):
    with pytest.raises(bp.BayespanelError, match=words):
        bp.mle(bp.Markov(**{"treated": "drug"} | options), bp.read(frame))


@pytest.mark.parametrize("first", [0, 1])
def test_a_dose_on_a_row_without_a_result_is_not_lost_in_silence(first):
    frame, model = visits(["1", None, "0", "1"], [first, 1, 0, None]), bp.Markov(treated="drug", priors={"rate": 0.02})
    assert said(bp.mle(model, bp.read(frame)), "Rows 1", "keep_untested")
    kept, stays = bp.mle(model, bp.read(frame, keep_untested=True)), (1 + np.exp(-0.4)) / 2
    assert not said(kept, "keep_untested")
    assert not said(bp.mle(model, bp.read(frame.assign(drug=[first, 0, 1, 0]))), "keep_untested")
    assert kept.log_likelihood == pytest.approx(np.log(stays * (1 - stays)))


FIXED = {"rate": RATES}


def dose_rows(frame):
    """The same data, with most doses on rows of their own."""
    own = frame[(frame["drug"] == 1) & (frame["id"] >= 5)]
    return frame.assign(drug=frame["drug"] * (frame["id"] < 5)), own


@pytest.mark.parametrize("keep_untested", [False, True])
@pytest.mark.parametrize("has_result", [False, True])
@pytest.mark.parametrize("words", [{0: 0, 1: 1}, {0: "no", 1: "Yes"}], ids=["numbers", "words"])
def test_a_dose_on_its_own_row_goes_to_the_test_of_that_day(keep_untested, has_result, words, tmp_path):
    flow = steady(efficacy=0.8, protection=14)
    tests, doses = dose_rows(frame := simulated(flow, 40))
    apart = pd.concat([doses if has_result else doses.assign(state=None), tests], ignore_index=True)
    panel = bp.read(apart.assign(drug=apart["drug"].map(words)), keep_untested=keep_untested, time_unit="day")
    fit = bp.mle(bp.Markov(treated="drug", efficacy=0.8, protection=14, priors=FIXED), panel)
    assert fit.log_likelihood == pytest.approx(flow.log_likelihood(frame), abs=1e-3)
    assert not said(fit, "may mark treatment")
    assert has_result or not said(fit, "separates them")
    fit.save(tmp_path / "fit.nc")
    assert bp.mle(fit.model, bp.load(tmp_path / "fit.nc").panel).log_likelihood == fit.log_likelihood


def lost(panel, **options):
    """The warnings of doses that were left out."""
    model = bp.Markov(**{"treated": "drug", "efficacy": 0.8} | options)
    return " ".join(text for text in model.bind(panel, None).remarks if "may mark treatment" in text)


@pytest.mark.parametrize("treated", ["drug", "positive"])
@pytest.mark.parametrize("is_dated", [False, True])
@pytest.mark.parametrize("how", ["where", "skip_rows"])
@pytest.mark.parametrize(
    ("out", "protection", "is_lost"),
    [(0, 15, True), (0, 10, False), (0, 0, False), (2, 0, True), (3, 15, False), (5, 15, False)],
    ids=["protects into", "wears off", "before", "between", "no dose", "after"],
)
def test_rows_that_are_not_read_may_mark_doses(treated, is_dated, how, out, protection, is_lost):
    frame = visits("101001", [1, 0, 1, 0, 0, 1], kind=np.where(np.arange(6) == out, "sick", "routine"))
    frame["time"] = pd.to_datetime(frame["time"], unit="D") if is_dated else frame["time"]
    panel = bp.read(frame, **{how: {"kind": "routine"} if how == "where" else [out]})
    found = lost(panel, treated=treated, protection=protection)
    assert (f"Rows {out} " in found and how in found) if is_lost else not found


def test_other_people_and_other_strains_lose_no_doses():
    frame = visits("1010", [1, 0, 1, 0], site="a", strain="x")
    assert not lost(bp.read(pd.concat([frame, frame.assign(id=2, site="b")]), where={"site": "a"}))
    both = pd.concat([frame, frame.assign(strain="y", state="1")])
    assert not lost(bp.read(both, where={"strain": "x"}))
    assert not lost(bp.read(both, subject=["id", "strain"], where={"strain": "x"}), treated="positive")


@pytest.mark.parametrize("treated", ["drug", "positive"])
def test_clashes_and_rows_without_a_time_may_mark_doses(treated):
    clash = visits("00100", [0, 0, 1, 0, 0]).assign(time=[0, 10, 10, 20, 30])
    for conflicts, is_lost in [("first", True), ("drop", True), ("last", False)]:
        assert ("Rows 2 share a time" in lost(bp.read(clash, conflicts=conflicts), treated=treated)) == is_lost
    assert "Rows 2 have no time" in lost(bp.read(clash.assign(time=[0, 10, None, 20, 30])), treated=treated)


@pytest.mark.parametrize("treated", ["drug", "positive"])
def test_a_split_says_that_it_loses_protection(treated):
    parts = bp.read(visits("1000", [1, 0, 0, 0], phase=list("abbb"))).split("phase")
    assert "with by" in lost(parts["b",], treated=treated, protection=15)
    assert not lost(parts["b",], treated=treated, protection=5) + lost(parts["a",], treated=treated, protection=15)


@pytest.mark.parametrize("efficacy", [1, 0.85])
def test_no_efficacy_explains_an_infection_under_protection(efficacy):
    with pytest.raises(bp.BayespanelError, match="while protected.*Shorten protection, or allow for false") as error:
        bp.mle(bp.Markov(treated="drug", efficacy=efficacy, protection=10), bp.read(visits("0010", [0, 1, 0, 0])))
    assert "efficacy" not in str(error.value)
