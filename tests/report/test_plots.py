import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

import bayespanel as bp
from tests.chance import SEED
from tests.models.cases import visits

GAIN = "negative -> positive"


def points(ax, marker):
    """The (x, y) of every point with this marker."""
    return np.concatenate([np.zeros((0, 2))] + [line.get_xydata() for line in ax.lines if line.get_marker() == marker])


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_rates_are_drawn_at_their_estimates_in_the_unit_asked_for(by_age):
    wanted = by_age.rates(time_unit="year").query("to == 'positive'")
    ax = bp.plot.rates(by_age, time_unit="year").axes[0]
    assert rows(ax) == list(wanted["age"])
    assert ax.get_xlabel() == "rate (per year)"
    np.testing.assert_allclose(points(ax, "o")[:, 0], wanted["estimate"])
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], wanted[["lower", "upper"]])


def test_overlays_land_on_their_own_rows_and_in_the_same_unit(by_age):
    table = pd.DataFrame({"age": ["44+", "<1"], "from": "negative", "to": "positive", "estimate": [3.0, 2.0]})
    ax = bp.plot.rates(by_age, against={"paper": table, "again": by_age}, transitions=GAIN, time_unit="year").axes[0]
    assert {rows(ax)[round(y)]: x for x, y in points(ax, "s")} == {"<1": 2.0, "44+": 3.0}
    np.testing.assert_allclose(points(ax, "D")[:, 0], points(ax, "o")[:, 0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.drop(columns="estimate"), "needs the columns estimate"),
        (lambda table: table.assign(unit="per week"), "not per day"),
        (lambda table: table.assign(age=table["age"] + "!"), "no row"),
        (lambda table: table.drop(columns="age"), "several rows"),
        (lambda table: table.assign(estimate="high"), "must be numbers"),
        (lambda table: [table], "a fit, a DataFrame"),
    ],
)
def test_an_overlay_that_does_not_match_is_refused(by_age, change, message):
    with pytest.raises(bp.BayespanelError, match=message):
        bp.plot.rates(by_age, against=change(by_age.rates()))


def test_zero_infinite_and_missing_estimates_get_their_own_marks(by_age):
    table = by_age.rates().query("to == 'positive'").head(3).assign(estimate=[0, np.inf, np.nan], lower=np.nan)
    figure = bp.plot.rates(by_age, against=table, transitions=GAIN)
    assert [round(points(figure.axes[0], marker)[0, 1]) for marker in "<>x"] == [0, 1, 2]
    assert not points(figure.axes[0], "s").size
    assert legend(figure)[2:] == ["zero", "infinite", "no estimate"]


def test_labels_of_75_strata_do_not_overlap():
    tables = pd.DataFrame({"ward": [f"Ward {k}" for k in range(75)], "n11": 60, "n12": 9, "n21": 8, "n22": 30})
    figure = bp.plot.rates(bp.fit(bp.Markov(priors={"rate": 0.2}), bp.read(tables, interval=1), by="ward", draws=5))
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
    assert len(boxes) == 75
    assert not any(box.count_overlaps(boxes) > 1 or box.x0 < 0 for box in boxes)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_labels_stay_text(awkward):
    figures = [
        bp.plot.rates(awkward, against={"_paper $\\no$": awkward}),
        bp.plot.rates_over_time(awkward, along="ward"),
        bp.plot.diagram(awkward),
        bp.plot.embeddability(awkward.panel, by="ward"),
    ]
    for figure in figures:
        figure.savefig(io.BytesIO(), dpi=30)  # raises if a label is read as mathematics
    assert legend(figures[0])[1] == r"_paper \$\no\$"


def test_steps_change_at_the_cuts(cohort):
    ax = bp.plot.rates_over_time(cohort).axes[0]
    steps = np.array(ax.collections[1].get_segments())
    assert steps[0, 1, 0] == steps[1, 0, 0] == 15
    np.testing.assert_allclose(steps[:, 0, 1], cohort.rates().query("to == 'positive'")["estimate"])
    assert ax.get_xlabel() == "age (years)"


def test_dates_are_drawn_as_dates():
    visits = bp.datasets.load("simulated_cohort").to_frame()
    visits = visits.assign(date=pd.Timestamp("1970-06-01") + pd.to_timedelta(visits["age"] * 30, "D").dt.round("D"))
    fit = bp.mle(bp.Markov(cuts=["1971-06-01"]), bp.read(visits[["id", "date", "state"]], time="date", time_unit="day"))
    step = bp.plot.rates_over_time(fit).axes[0].collections[1].get_segments()[1]
    assert str(dates.num2date(step[0, 0]).date()) == "1971-06-01"
    assert bp.plot.prevalence(fit).axes[0].get_xlabel() == "date"


def test_rates_follow_a_column_in_its_own_order(by_age):
    ax = bp.plot.rates_over_time(by_age, along="age").axes[1]
    assert [label.get_text() for label in ax.get_xticklabels()][:3] == ["<1", "1-4", "5-8"]
    np.testing.assert_allclose(points(ax, "o")[:, 1], by_age.rates().query("to == 'negative'")["estimate"])


def test_hazard_ratios_name_their_term_and_transition(cohort):
    ax = bp.plot.hazard_ratios(cohort).axes[0]
    drawn = dict(zip(rows(ax), points(ax, "o")[:, 0], strict=True))
    wanted = cohort.summary().query("term == 'bednet[yes]' and to == 'positive'")["estimate"].item()
    assert drawn["bednet[yes], negative → positive"] == wanted


def test_the_prior_is_drawn_where_it_was_stated():
    model = bp.Markov(priors={"rate": {GAIN: bp.between(0.001, 0.1)}})
    fit = bp.fit(model, bp.datasets.load("garki_baseline"), method="laplace", seed=SEED + 1)
    prior = bp.plot.prior_posterior(fit).axes[0].collections[0].get_segments()[0]
    np.testing.assert_allclose(prior[:, 0], [0.001, 0.1], rtol=0.25)


def test_a_misfit_is_drawn_outside_its_range():
    slow = bp.Markov(priors={"rate": {GAIN: 0.001}})
    check = bp.mle(slow, bp.datasets.load("garki_baseline")).predictive_check(replicates=40)
    ax = bp.plot.check(check).axes[0]
    cell = check.cells.iloc[1]
    assert [cell["observed"] - cell["expected"], rows(ax).index("negative → positive")] in points(ax, "D").tolist()


def test_the_markov_check_is_drawn_in_probabilities(cohort):
    assert "probability" in bp.plot.check(cohort.markov_check(replicates=10)).axes[0].get_xlabel()


def test_prevalence_is_of_the_positive_state(cohort):
    wanted = cohort.prevalence(bins=4).query("state == 'positive'")
    np.testing.assert_allclose(points(bp.plot.prevalence(cohort, bins=4).axes[0], "o"), wanted[["time", "observed"]])


def test_hazards_follow_the_weibull_formula():
    model = bp.SemiMarkov(observation="exact", priors={"shape": 2, "scale": 4})
    fit = bp.fit(model, bp.datasets.load("simulated_cohort"), draws=5, progress=False)
    t, hazard = bp.plot.hazards(fit, until=24, time_unit="month").axes[0].lines[0].get_xydata().T
    assert t[-1] == pytest.approx(24)
    np.testing.assert_allclose(hazard, 2 * t / 48**2)


def test_the_square_counts_the_tables_it_cannot_draw():
    figure = bp.plot.embeddability(bp.datasets.load("dar_es_salaam_wards"), by=["rounds", "ward"])
    drawn = np.concatenate([points(figure.axes[0], marker) for marker in "osv"])
    assert (len(drawn), (drawn.sum(axis=1) < 1 - 1e-9).sum()) == (73, 46)
    assert legend(figure)[-1] == "empty row, not drawn (2)"


def test_the_diagram_has_an_arrow_for_each_transition_and_a_fit_adds_rates():
    model, panel = bp.Markov(lost="lost"), bp.datasets.load("uttar_pradesh")
    texts = [text.get_text() for text in bp.plot.diagram(model, panel=panel).axes[0].texts]
    assert texts == ["negative", "positive", "lost", "", "", "", ""]
    fit = bp.mle(model, panel)
    texts = [text.get_text().partition("\n")[0] for text in bp.plot.diagram(fit).axes[0].texts]
    assert texts[4::2] == [f"{rate:.3g}" for rate in fit.rates()["estimate"]]


def test_rank_histograms_hold_every_replicate():
    panel = bp.datasets.load("garki_infants_followup")
    figure = bp.plot.calibration(bp.calibrate(bp.Markov(), panel, replicates=3, method="laplace", seed=SEED + 1))
    assert [sum(ax.containers[0].datavalues) for ax in figure.axes] == [3, 3, 3]


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: bp.plot.rates(fit.panel), "bp.fit or bp.mle, not a Panel"),
        (lambda fit: bp.plot.rates(fit, transitions="negative -> postive"), "Did you mean"),
        (bp.plot.rates_over_time, "no cuts"),
        (lambda fit: bp.plot.rates_over_time(fit, along="season"), "among by"),
        (bp.plot.hazard_ratios, "formula="),
        (bp.plot.hazards, "SemiMarkov"),
        (bp.plot.prior_posterior, "bp.fit, not a MleFit"),
        (bp.plot.check, "predictive_check"),
        (lambda fit: bp.plot.prior_sets(fit.summary()), "compare_priors"),
        (lambda fit: bp.plot.diagram(fit.model), "panel="),
    ],
)
def test_a_plot_that_does_not_apply_says_why(by_age, draw, message):
    with pytest.raises(bp.BayespanelError, match=message):
        draw(by_age)


def test_a_notebook_can_show_a_figure(by_age):
    assert bp.plot.diagram(by_age)._repr_png_().startswith(b"\x89PNG")


def test_the_markov_check_shows_stayers_above_what_is_expected():
    people = [dict.fromkeys(range(3), state) for state in "ab"] + [{0: "a", 1: "b", 2: "a"}, {0: "b", 1: "a", 2: "b"}]
    check = bp.mle(bp.Markov(), visits(*people * 50, *people[:2] * 100)).markov_check(replicates=20)
    ax = bp.plot.check(check).axes[0]
    drawn = {y: x for line in ax.lines if line.get_marker() == "D" for x, y in line.get_xydata()}
    names = {label.get_text(): y for label, y in zip(ax.get_yticklabels(), ax.get_yticks(), strict=True)}
    assert ax.get_xlabel().replace("−", "-").startswith("observed - expected")
    assert drawn[names["a → a"]] > 0 > drawn[names["a → b"]]


def test_an_open_interval_does_not_flatten_the_axis():
    tables = pd.DataFrame({"ward": ["a", "b"], "n11": 600, "n12": [150, 0], "n21": 120, "n22": 400, "interval": 7})
    fit = bp.fit(
        bp.Markov(), bp.read(tables, states=["negative", "positive"]), by="ward", seed=SEED + 1, progress=False
    )
    rates, ax = fit.rates().query("to == 'positive'"), bp.plot.rates(fit, transitions="negative -> positive").axes[0]
    assert rates["lower"].iloc[1] < ax.get_xlim()[0] < rates["upper"].iloc[1]
    assert ax.get_xlim()[0] > rates["upper"].iloc[1] / 15
    assert "open lower" in [line.get_label() for line in ax.lines]


def test_a_rate_against_a_plain_number_is_drawn_at_the_others_medians():
    frame = bp.datasets.load("simulated_cohort").to_frame()
    frame["born"] = 1990 + pd.factorize(frame["id"])[0] % 7
    fit = bp.mle(bp.Markov(formula="age + born"), bp.read(frame, time="age", time_unit="year"))
    figure = bp.plot.rate_curve(fit, "age")
    born = float(figure.get_suptitle().removeprefix("Rates are for born = "))
    age, drawn = figure.axes[0].lines[0].get_data()
    rate, by_age, by_birth = fit.summary().query("to == 'positive'")["estimate"]
    assert 1992 <= born <= 1994
    np.testing.assert_allclose(np.log(drawn), np.log(rate) + age * np.log(by_age) + born * np.log(by_birth), atol=1e-6)
