"""Each family, from its data to its report."""

from html import escape

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from tests.chance import SEED

FEW = {"draws": 40, "tune": 80, "chains": 1, "seed": SEED + 1}
EXACT = bp.SemiMarkov(observation="exact")


def cohort(model, **known):
    return bp.simulate(model, people=40, times=[0, 1, 2, 3], time_unit="year", seed=SEED + 1, **known)


def ward():
    return bp.read(pd.DataFrame([{"n11": 78, "n12": 7, "n21": 50, "n22": 8, "interval": 42}]), time_unit="week")


FAMILIES = {
    "markov": (bp.Markov(lost="lost"), lambda: bp.datasets.load("uttar_pradesh"), ["slow", "fast"]),
    "two species": (bp.TwoSpecies(constraint="M"), lambda: bp.datasets.load("garki_mixed_species"), ["slow", "fast"]),
    "mixture": (bp.Mixture(), ward, ["stated", "soft"]),
    "semi-markov at visits": (
        bp.SemiMarkov(sojourn={"positive": "gamma"}),
        lambda: cohort(bp.Markov(), values={"rate": 0.4}),
        ["narrow", "wide"],
    ),
    "semi-markov exactly timed": (EXACT, lambda: cohort(EXACT, values={"shape": 1.5, "scale": 1}), ["narrow", "wide"]),
}


@pytest.mark.parametrize(("model", "make_panel", "prior_sets"), FAMILIES.values(), ids=FAMILIES)
def test_from_fit_to_report(model, make_panel, prior_sets, tmp_path):
    panel = make_panel()
    fit = bp.fit(model, panel, progress=False, **FEW)
    summary = fit.summary()
    rates = summary.query("quantity == 'rate'")
    assert ((rates["lower"] > 0) & (rates["lower"] < rates["estimate"]) & (rates["estimate"] < rates["upper"])).all()

    np.testing.assert_allclose(bp.plot.rates(fit).axes[0].lines[0].get_xdata(), rates["estimate"], rtol=1e-3)

    check = fit.predictive_check(replicates=40)
    assert check.cells["expected"].sum() == pytest.approx(check.cells["observed"].sum(), rel=0.2)
    assert f"p = {check.p_value:.3f}" in bp.plot.check(check).get_suptitle()

    table = bp.compare_priors(model, panel, prior_sets, **FEW)
    assert [text.get_text() for text in bp.plot.prior_sets(table).legends[0].get_texts()][:2] == prior_sets

    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), summary)

    bp.write_report(loaded, tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text("utf-8")
    assert escape(fit.priors()["prior"].iloc[0]) in html
    assert all(f">{estimate:.3g}</td>" in html for estimate in rates["estimate"])
    assert "Not drawn" not in html


def serosurvey():
    table = {"year": 2012, "age_min": [0, 10, 30], "age_max": [9, 29, 59], "examined": 50, "positive": [2, 15, 35]}
    return bp.read(pd.DataFrame(table))


def dated():
    ages, dates = pd.DataFrame({"age": np.linspace(1, 40, 60)}), pd.date_range("2020", periods=8, freq="60D")
    return bp.simulate(bp.Markov(), values={"rate": 0.01}, times=dates, people=60, covariates=ages, seed=SEED)


@pytest.mark.parametrize(
    ("model", "make_panel", "captions"),
    [
        (bp.Markov(formula="s(year)"), serosurvey, ["Rates by year", "Seroprevalence by age", "cannot tell age"]),
        (bp.Markov(formula="season(1) + s(age)", treated="positive"), dated, ["Rates by season", "Rates by age"]),
    ],
    ids=["serosurvey", "curves"],
)
def test_curves_in_the_report(model, make_panel, captions, tmp_path):
    fit = bp.fit(model, make_panel(), progress=False, **FEW)
    bp.write_report(fit, tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text("utf-8")
    assert all(caption in html for caption in captions)
    assert "Not drawn" not in html
    along = "year" if fit.panel.layout == "serosurvey" else "age"
    drawn = bp.plot.rate_curve(fit, along).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, fit.rate_curve(along)["estimate"][::2])


def test_seroprevalence_is_drawn_beside_the_data():
    fit = bp.mle(bp.Markov(transitions=["negative -> positive"]), serosurvey())
    curve, points = bp.plot.seroprevalence(fit).axes[0].lines
    np.testing.assert_allclose(points.get_xydata(), [[5, 0.04], [20, 0.3], [45, 0.7]])
    np.testing.assert_allclose(curve.get_ydata(), fit.seroprevalence()["estimate"])
