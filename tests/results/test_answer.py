"""Incidence, recovery, duration and prevalence, against closed forms and counts of events."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, special

import bayespanel as bp
from bayespanel.results.answer import averaging, trust, words
from bayespanel.results.severity import Kind, kind_of
from tests.chance import SEED, Z

GAIN, LOSS = "negative -> positive", "positive -> negative"


def tables(*rows, **options):
    columns = ["n11", "n12", "n21", "n22", "interval", "arm"]
    return bp.read(pd.DataFrame([dict(zip(columns, row, strict=False)) for row in rows]), time_unit="day", **options)


def closed_form(n11, n12, n21, n22, gap, *_):
    a, b = n12 / (n11 + n12), n21 / (n21 + n22)
    total = -math.log(1 - a - b) / gap
    return total * a / (a + b), total * b / (a + b)


def time_in_states(rates, start, length):
    q = np.array([[-rates[0], rates[0]], [rates[1], -rates[1]]])
    return start @ integrate.quad_vec(lambda t: linalg.expm(q * t), 0, length)[0]


def estimates(table):
    return dict(zip(table["measure"], table["estimate"], strict=True))


def test_two_states_in_closed_form():
    fit = bp.mle(bp.Markov(), tables((61, 15, 12, 42, 68)))
    gain, loss = closed_form(61, 15, 12, 42, 68)
    expected = {"incidence": 7 * gain, "recovery": 7 * loss, "duration": 1 / (7 * loss)}
    assert estimates(fit.answer(time_unit="week")) == pytest.approx(
        expected | {"prevalence": gain / (gain + loss)}, rel=1e-4
    )
    recovery, duration = fit.answer().iloc[1], fit.answer().iloc[2]
    assert (duration["lower"], duration["upper"]) == pytest.approx((1 / recovery["upper"], 1 / recovery["lower"]))
    said = list(map(str, words.told(fit).statements))
    assert said[0].startswith(f"Incidence: {gain * 365.25:.2f} per person-year at risk (")
    assert said[2].startswith(f"Mean duration of infection: {1 / loss:.0f} days (")


def test_a_posterior_without_covariates_gives_its_own_rates(garki_fit):
    table, rates = garki_fit.answer(), garki_fit.summary()
    own = table[table["measure"].isin(["incidence", "recovery"])]
    for column in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(own[column], rates[column])
    assert own["open_end"].fillna("").tolist() == rates["open_end"].fillna("").tolist()
    expected = garki_fit.equilibrium().query("state == 'positive'")["estimate"]
    np.testing.assert_allclose(table.query("measure == 'prevalence'")["estimate"], expected, rtol=1e-6)


def test_each_group_has_its_own_answer_and_the_whole_their_mean_by_time_at_risk():
    rows = [(900, 100, 30, 70, 30, "a"), (60, 40, 100, 500, 60, "b")]
    fit = bp.mle(bp.Markov(formula="arm"), tables(*rows))
    rates = np.array([closed_form(*row) for row in rows])
    by_arm = fit.answer(by="arm")
    np.testing.assert_allclose(by_arm.query("measure == 'incidence'")["estimate"], rates[:, 0], rtol=1e-4)
    spent = np.array(
        [time_in_states(own, [sum(row[:2]), sum(row[2:4])], row[4]) for own, row in zip(rates, rows, strict=True)]
    )
    found, people = estimates(fit.answer()), [sum(row[:4]) for row in rows]
    assert [found["incidence"], found["recovery"]] == pytest.approx(np.average(rates, axis=0, weights=spent), rel=1e-4)
    assert found["prevalence"] == pytest.approx(np.average(rates[:, 0] / rates.sum(axis=1), weights=people), rel=1e-4)
    with pytest.raises(bp.BayespanelError, match="Did you mean 'arm'"):
        fit.answer(by="arms")


@pytest.fixture(scope="module")
def watched():
    """Every change is timed, so the events and the time at risk can be counted."""
    rng, rows = np.random.default_rng(SEED), []
    for person in range(1500):
        x, time, state = rng.normal(), 0.0, int(rng.random() < 0.3)
        while time < 3:
            rows.append((person, time, state, x))
            wait = rng.exponential(1 / ((0.4, 1.0)[state] * math.exp((0.9, -0.6)[state] * x)))
            time, state = time + wait, 1 - state if time + wait < 3 else state
        rows.append((person, 3.0, state, x))
    return pd.DataFrame(rows, columns=["id", "time", "state", "x"])


def test_with_covariates_the_rates_are_the_events_over_the_time_at_risk(watched):
    fit = bp.mle(bp.Markov(exact_times=True, formula="x", cuts=[1]), bp.read(watched, time_unit="year"))
    later = watched.groupby("id").shift(-1)
    spent = (later["time"] - watched["time"]).groupby(watched["state"]).sum()
    events = (later["state"].notna() & (later["state"] != watched["state"])).groupby(watched["state"]).sum()
    found = estimates(fit.answer())
    assert [found["incidence"], found["recovery"]] == pytest.approx((events / spent).tolist(), rel=1e-4)
    incidence = fit.answer().iloc[0]
    width = math.log(incidence["upper"] / incidence["lower"]) / 3.92
    assert width == pytest.approx(events[0] ** -0.5, rel=0.05)  # as for a Poisson count


def test_a_sample_of_the_follow_up_gives_the_interval_of_all_of_it(watched, monkeypatch):
    def answer():
        model = bp.Markov(exact_times=True, formula="x")
        return bp.fit(model, bp.read(watched), method="laplace", draws=100, seed=SEED, progress=False).answer()

    sampled = answer()
    monkeypatch.setattr(averaging, "_SAMPLE", 10_000)
    whole = answer()
    assert not sampled["lower"].equals(whole["lower"])
    for column in ("estimate", "lower", "upper"):
        assert (np.abs(sampled[column] - whole[column]) < 0.1 * (whole["upper"] - whole["lower"])).all()


def test_a_serosurvey_s_force_is_its_conversions_over_its_years_at_risk():
    ages, forces = np.arange(1, 61), {"low": 0.01, "high": 0.3}
    shares = {name: -np.expm1(-force * (ages + 0.5)) for name, force in forces.items()}
    bands = {"age_min": ages, "age_max": ages, "examined": 10_000}
    table = pd.concat(pd.DataFrame(bands | {"v": v, "positive": np.round(10_000 * p)}) for v, p in shares.items())
    fit = bp.mle(bp.Markov(transitions=[GAIN], formula="v"), bp.read(table))
    expected = sum(p.sum() for p in shares.values()) / sum(p.sum() / forces[v] for v, p in shares.items())
    assert estimates(fit.answer())["incidence"] == pytest.approx(expected, rel=0.01)


CLASSES = {"rate": {GAIN: 0.2, LOSS: 0.5}, "class_ratio": {GAIN: 20.0, LOSS: 0.4}, "class_weight": 0.4}


def two_classes(treated, sensitivity):
    """Quarterly visits for two years; and by year and state, the events that were due and the time at risk."""
    rng, people, steps = np.random.default_rng(SEED), 4000, 100
    rates = np.where(rng.random((people, 1)) < 0.4, [4.0, 0.2], [0.2, 0.5])
    state, visits, (events, spent) = np.zeros(people, int), [], np.zeros((2, 2, 2))
    for step in range(8 * steps + 1):
        if step % steps == 0:
            read = state * (rng.random(people) < sensitivity)
            visits.append(pd.DataFrame({"id": np.arange(people), "time": step / steps / 4, "state": read}))
            state = state * (1 - treated * read)
        rate, year = rates[np.arange(people), state], min(step // (4 * steps), 1)
        events[year] += np.bincount(state, rate, 2)
        spent[year] += np.bincount(state, minlength=2)
        state = state ^ (rng.random(people) < rate / steps / 4)
    return bp.read(pd.concat(visits).replace({"state": {0: "negative", 1: "positive"}})), events, spent


@pytest.mark.parametrize(
    "options",
    [{}, {"treated": "positive"}, {"sensitivity": 0.7, "initial_formula": "1"}],
    ids=["plain", "dosed", "misread"],
)
def test_classes_are_averaged_as_they_share_the_time_at_risk_in_each_period(options):
    panel, events, spent = two_classes("treated" in options, options.get("sensitivity", 1.0))
    known = CLASSES | ({"class_weight": {"negative": 0.4}} if "sensitivity" not in options else {"initial": 1e-9})
    model = bp.Markov(classes=2, cuts=[1], priors=known, **options)
    fit = bp.fit(model, panel, draws=2, chains=1, progress=False)
    found = fit.answer(by="period").query("measure in ['incidence', 'recovery']")["estimate"]
    # The truth rests on the classes and paths that were drawn, with a standard error under 2%.
    np.testing.assert_allclose(found, (events / spent).ravel(), rtol=Z * 0.02)


def test_the_equilibrium_of_classes_rests_on_their_shares_at_the_first_visit():
    values = CLASSES | {"class_weight": {"negative": 0.3, "positive": 0.6}}
    design = {"people": 200, "times": [0, 1, 2, 3], "initial": {"positive": 0.05}, "seed": SEED}
    panel = bp.simulate(bp.Markov(classes=2), values=values, **design)
    fit = bp.fit(bp.Markov(classes=2, priors=values), panel, draws=2, chains=1, progress=False)
    first = (panel.to_frame().groupby("id").first()["state"] == "positive").mean()
    second = 0.3 * (1 - first) + 0.6 * first
    settled = (1 - second) * 0.2 / 0.7 + second * 4 / 4.2
    assert estimates(fit.answer())["prevalence"] == pytest.approx(settled, rel=1e-5)
    assert fit.equilibrium()["estimate"].iloc[1] == pytest.approx(settled, rel=1e-5)


def test_a_weibull_infection_lasts_its_mean():
    model = bp.SemiMarkov(observation="exact")
    panel = bp.simulate(model, values={"shape": 0.7, "scale": 1}, people=100, times=[0, 5], seed=SEED)
    fit = bp.mle(model, panel)
    own = fit.summary().query("`from` == 'positive'").set_index("quantity")["estimate"]
    assert estimates(fit.answer())["duration"] == pytest.approx(own["scale"] * math.gamma(1 + 1 / own["shape"]))


def test_each_of_two_independent_species_has_the_answer_of_its_own_table():
    panel = bp.datasets.load("garki_mixed_species")
    found = bp.mle(bp.TwoSpecies(constraint="independent"), panel).answer()
    counts = panel.counts()
    for species in panel.species:
        has = counts[["from", "to"]].isin([species, "both"])
        gain, loss = closed_form(*counts["count"].groupby([has["from"], has["to"]]).sum(), 77)
        expected = {"incidence": gain, "recovery": loss, "duration": 1 / loss, "prevalence": gain / (gain + loss)}
        assert estimates(found[found["of"] == species]) == pytest.approx(expected, rel=1e-3)


def fixed(rates, **options):
    model = bp.Markov(transitions=list(rates), **options)
    panel = bp.simulate(model, rates=rates, people=60, times=[0, 1, 2], time_unit="year", seed=SEED)
    return bp.fit(model.with_priors({"rate": rates}), panel, draws=2, chains=1, progress=False)


def test_death_ends_an_infection_and_loss_does_not():
    dying = fixed({GAIN: 1.0, LOSS: 2.0, "positive -> dead": 0.5}).answer()
    assert estimates(dying) == pytest.approx({"incidence": 1, "recovery": 2, "duration": 0.4, "rate": 0.5})
    leaving = fixed({GAIN: 1.0, LOSS: 2.0, "positive -> lost": 0.5}, lost="lost").answer()
    assert estimates(leaving) == pytest.approx({"incidence": 1, "recovery": 2, "duration": 0.5, "prevalence": 1 / 3})


def test_other_states_get_rates_stays_and_shares():
    table = fixed({"a -> b": 1.0, "b -> c": 2.0, "c -> a": 4.0}).answer()
    assert table["of"].tolist() == ["a -> b", "b -> c", "c -> a", *"abc", *"abc"]
    np.testing.assert_allclose(table["estimate"], [1, 2, 4, 1, 1 / 2, 1 / 4, 4 / 7, 2 / 7, 1 / 7], rtol=1e-6)


def test_the_infected_state_is_named_guessed_aloud_or_asked_for():
    unnamed = fixed({"a -> b": 1.0, "b -> a": 2.0})
    assert "incidence" not in set(unnamed.answer()["measure"])
    assert "say which of a, b means infected" in words.told(unnamed).notes[0]
    assert estimates(fixed({"a -> b": 1.0, "b -> a": 2.0}, positive="a").answer())["incidence"] == pytest.approx(2)
    numbered = words.told(fixed({"0 -> 1": 1.0, "1 -> 0": 2.0}))
    assert numbered.statements[0].subject == "Incidence"
    assert "'1' is taken to mean infected" in numbered.notes[0]
    with pytest.raises(bp.BayespanelError, match="Unknown positive state 'c'"):
        fixed({"a -> b": 1.0, "b -> a": 2.0}, positive="c")


@pytest.mark.parametrize(
    ("row", "ends"),
    [
        ((80, 20, 0, 30, 30), ["", "lower", "upper", "upper"]),  # nobody recovers
        ((80, 0, 10, 20, 30), ["lower", "", "", "lower"]),  # nobody is infected
        ((50, 50, 50, 50, 30), ["upper", "upper", "lower", ""]),  # the surveys are unrelated, yet show the prevalence
        ((80, 0, 0, 30, 30), ["lower", "lower", "upper", "both"]),
    ],
)
@pytest.mark.parametrize("fitting", [bp.mle, bp.fit])
def test_open_ends_carry_over(row, ends, fitting):
    fit = fitting(bp.Markov(), tables(row), seed=SEED, progress=False)
    assert fit.answer()["open_end"].fillna("").tolist() == ends
    said = words.told(fit)
    assert [("*" in str(each)) for each in said.statements] == list(map(bool, ends))
    assert any(each.is_doubt and each.topic == "Data" for each in trust.verdicts(fit, said, None))


@pytest.mark.parametrize("empty", ["a", "b"])
def test_a_group_without_events_is_open_and_the_whole_is_not(empty):
    rows = [(90, 0 if arm == empty else 20, 20, 40, 30, arm) for arm in "ab"]
    fit = bp.fit(bp.Markov(formula="arm"), tables(*rows), draws=100, tune=200, seed=SEED, progress=False)
    ends = fit.answer(by="arm").query("measure == 'incidence'").set_index("arm")["open_end"].fillna("")
    assert ends.to_dict() == {arm: "lower" * (arm == empty) for arm in "ab"}
    assert fit.answer()["open_end"].isna().all()


def test_no_end_is_opened_by_an_empty_period_a_far_baseline_or_an_empty_reference():
    frame = bp.simulate(bp.Markov(), values={"rate": 1}, people=200, times=[0, 0.25, 0.5, 1], seed=SEED).to_frame()
    person = pd.factorize(frame["id"])[0]
    frame = frame.assign(year=2020 + 0.1 * (person % 9), site=np.array(list("abc"))[person % 3])
    for model in (bp.Markov(cuts=[5]), bp.Markov(formula="year")):
        table = bp.mle(model, bp.read(frame)).answer()
        assert table["open_end"].isna().all()
        assert np.isfinite(table["upper"]).all()
    panel = bp.read(frame.assign(state=frame["state"].where(frame["site"] != "a", "negative")))
    together, apart = bp.mle(bp.Markov(formula="site"), panel).answer(by="site"), bp.mle(bp.Markov(), panel, by="site")
    np.testing.assert_allclose(together["estimate"][4:], apart.answer()["estimate"][4:], rtol=1e-3)
    assert together["open_end"].notna().tolist() == [True] * 4 + [False] * 8


def test_random_effects_give_each_group_s_rate(garki_panel):
    fit = bp.fit(bp.Markov(formula="(1|age)"), garki_panel, draws=50, tune=100, chains=1, seed=SEED, progress=False)
    found = fit.answer(by="age").query("measure == 'recovery'")
    expected = fit.rates(covariates={"age": list(found["age"])}).query("to == 'negative'")
    np.testing.assert_allclose(found["estimate"], expected["estimate"])


def test_the_verdict_on_the_fit_follows_the_checks():
    def verdict(rows, is_checked=True):
        fit = bp.mle(bp.Markov(), tables(*rows))
        found = trust.verdicts(fit, words.told(fit), fit.checks() if is_checked else None)
        return next(each for each in found if each.topic == "Fit")

    same, other = (900, 100, 300, 700, 1, "a"), (600, 400, 300, 700, 1, "b")
    assert "fails 1 of 1 check (arm)" in verdict([same, other]).text
    assert "passes the one check that these data allow. But" in verdict([same, (*same[:5], "b")]).text
    assert "cannot show whether" in verdict([same[:5]]).text
    assert "was not checked" in verdict([same, other], is_checked=False).text


def test_serious_warnings_come_before_housekeeping():
    visits = [(k, t, "negative" if k < 20 else "positive") for k in range(40) for t in (0, 1)]
    frame = pd.DataFrame([*visits, (0, 2, None), (99, 0, "negative")], columns=["id", "time", "state"])
    fit = bp.fit(bp.Markov(), bp.read(frame), draws=10, tune=50, seed=SEED, progress=False)
    kinds = list(trust.all_warnings(fit, None).values())
    assert kinds == sorted(kinds)
    assert (kinds[0], *kinds[-3:]) == (Kind.COMPUTATION, Kind.PRIOR, Kind.HOUSEKEEPING, Kind.HOUSEKEEPING)
    assert kind_of(fit.warnings[0]) == Kind.COMPUTATION


def test_where_groups_differ_prevalence_keeps_its_own_interval():
    rows = [(900, 100, 0, 300, 30, "a"), (600, 40, 300, 200, 30, "b")]  # in the first, nobody recovers
    prevalence = bp.mle(bp.Markov(formula="arm"), tables(*rows)).answer().iloc[3]
    assert not prevalence["lower"] >= prevalence["estimate"]
    assert not prevalence["upper"] <= prevalence["estimate"]
    rows = [(900, 300, 30, 300, 30, "a"), (600, 40, 300, 200, 30, "b")]
    found = bp.mle(bp.Markov(formula="arm"), tables(*rows)).answer().iloc[3]
    below, centre, above = special.logit(found[["lower", "estimate", "upper"]].to_numpy(float))
    assert centre - below == pytest.approx(above - centre)


def test_a_serosurvey_with_stayers_counts_their_years_at_risk():
    ages = np.arange(1, 41)
    converted = 0.6 * -np.expm1(-0.2 * (ages + 0.5))
    bands = {"age_min": ages, "age_max": ages, "examined": 10_000, "positive": np.round(10_000 * converted)}
    fit = bp.mle(bp.Markov(transitions=[GAIN], classes="mover-stayer"), bp.read(pd.DataFrame(bands)))
    at_risk = converted / 0.2 + 0.4 * (ages + 0.5)
    assert estimates(fit.answer())["incidence"] == pytest.approx(converted.sum() / at_risk.sum(), rel=0.01)
