"""The plain chain beside its rivals."""

import shlex
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import bayespanel as bp
from bayespanel import progress
from bayespanel.cli import flags
from bayespanel.cli.advice import model_as_flags
from bayespanel.cli.request import Request
from bayespanel.results.leave_one_out import leave_one_out
from bayespanel.workflows import exploring
from bayespanel.workflows.rivals import rivals_of
from tests.chance import SEED, assert_near

QUICK = {"draws": 150, "tune": 150, "chains": 1, "seed": SEED + 1, "progress": False}
TRUTH = {
    "rate": {"negative -> positive": 0.001, "positive -> negative": 0.003},
    "sensitivity": 0.8,
    "specificity": 0.96,
}


def misread(people, visits):
    dates = pd.date_range("2020-01-01", periods=visits, freq="56D")
    return bp.simulate(bp.Markov(), values=TRUTH | {"initial": 0.3}, people=people, times=dates, seed=SEED)


@pytest.fixture(scope="module")
def explored():
    return bp.explore(misread(500, 8), budget=1e6, **QUICK)


def test_the_true_model_is_best_and_the_plain_chain_is_shown_to_be_far_off(explored):
    assert list(explored.fits) == ["plain chain", "imperfect test", "seasons", "two classes", "sojourn law"]
    scores = explored.scores().set_index("model")
    assert scores.loc["plain chain", "elpd_diff"] < -3 * scores.loc["plain chain", "diff_se"]
    assert scores.loc["imperfect test", "elpd"] > scores.loc["plain chain", "elpd"]
    assert "the Markov assumption" in scores.loc["plain chain", "failed"]
    incidence = explored.answer().query("measure == 'incidence'").set_index("model")
    assert_near(incidence.loc[["imperfect test"]], 0.001)
    assert incidence.loc["plain chain", "lower"] > 0.002
    assert "The intervals do not all overlap" in repr(explored)


def test_its_report_and_plot_have_every_model(explored, tmp_path):
    assert [label.get_text() for label in bp.plot.exploration(explored).axes[0].get_yticklabels()] == list(
        explored.fits
    )
    bp.write_report(explored, tmp_path / "explore.html")
    html = (tmp_path / "explore.html").read_text("utf-8")
    assert all(f"<td>{name}</td>" in html for name in explored.fits)
    assert "Not drawn" not in html


def test_a_model_of_first_readings_is_scored_on_the_later_ones_alone():
    frame = misread(30, 4).to_frame()
    frame = frame[(frame["id"] != frame["id"].iloc[0]) | ~frame["id"].duplicated()]  # the first is seen once
    model = bp.Markov(priors=TRUTH | {"initial": 0.3})
    fit = bp.fit(model, bp.read(frame), draws=4, chains=1, progress=False)
    moves, reads = linalg.expm(56 * np.array([[-0.001, 0.001], [0.003, -0.003]])), np.array([[0.96, 0.04], [0.2, 0.8]])
    expected = []
    for _, own in frame.groupby("id", sort=False):
        first, *later = (own["state"] == "positive").astype(int)
        mass = np.array([0.7, 0.3]) * reads[:, first]
        given = mass.sum()
        for reading in later:
            mass = mass @ moves * reads[:, reading]
        expected += [np.log(mass.sum() / given)] * bool(later)
    np.testing.assert_allclose(leave_one_out(fit.estimates, given_first=True).elpd, expected)


def test_a_perfect_test_scores_the_same_whether_or_not_first_readings_are_modelled():
    panel, rates = misread(30, 4), {"rate": TRUTH["rate"]}
    models = [bp.Markov(priors=rates), bp.Markov(sensitivity=1 - 1e-12, priors=rates | {"initial": 0.5})]
    fits = [bp.fit(model, panel, draws=4, chains=1, progress=False) for model in models]
    plain, hidden = (leave_one_out(fit.estimates, given_first=True).elpd for fit in fits)
    np.testing.assert_allclose(hidden, plain, atol=1e-8)


def test_with_no_budget_the_plain_chain_is_fitted_and_the_rest_are_named():
    with pytest.warns(bp.BayespanelWarning, match=r"\[seasons\] It was not begun within the budget of 0 seconds"):
        found = bp.explore(misread(40, 8), budget=0, **QUICK)
    assert (list(found.fits), len(found.skipped)) == (["plain chain"], 4)
    assert "No rival was fitted" in repr(found)


def test_a_rival_is_stopped_when_the_budget_runs_out(monkeypatch):
    begun, real = [], exploring.quiet_fit

    def counting(model, *arguments, **settings):
        begun.append(model)
        return real(model, *arguments, **settings | ({"tune": 500_000, "draws": 1} if len(begun) == 2 else {}))

    monkeypatch.setattr(exploring, "quiet_fit", counting)
    monkeypatch.setattr(progress.Budget, "is_spent", lambda _: len(begun) > 1)
    found = bp.explore(misread(40, 8), **QUICK)
    assert found.skipped["imperfect test"].startswith("It did not finish")
    assert found.skipped["seasons"].startswith("It was not begun")


def test_time_spent_compiling_is_not_counted(monkeypatch):
    now = [1e12]
    monkeypatch.setattr(progress, "_PAUSES", [])
    monkeypatch.setattr(progress, "time", type("Clock", (), dict.fromkeys(["time", "monotonic"], lambda: now[0])))
    budget = progress.Budget(10, now[0])
    with progress.paused():
        now[0] += 60
    assert not budget.is_spent()
    now[0] += 11
    assert budget.is_spent()


def test_an_executor_gives_the_same_draws_and_two_surveys_get_the_mixture():
    ward = bp.read(pd.DataFrame([{"n11": 78, "n12": 7, "n21": 50, "n22": 8, "interval": 42}]), time_unit="week")
    with ThreadPoolExecutor(2) as executor:
        remote = bp.explore(ward, executor=executor, **QUICK)
    pd.testing.assert_frame_equal(remote.answer(), bp.explore(ward, **QUICK).answer())
    assert list(remote.fits) == ["plain chain", "mixture"]
    assert "three visits or more" in remote.skipped["sojourn law"]


def serosurvey():
    table = {"year": 2012, "age_min": [0, 10, 30], "age_max": [9, 29, 59], "examined": 50, "positive": [2, 15, 35]}
    return pd.DataFrame(table)


def with_sex():
    frame = misread(40, 8).to_frame()
    return frame.assign(sex=np.where(pd.factorize(frame["id"])[0] % 2, "f", "m"))


def request_for(path, words):
    known = {flag.spelling: flag for flag in (flags.KIND, flags.MODEL_OPTION, *flags.MODEL)}
    typed = {}
    for spelling, value in zip(words[::2], words[1::2], strict=True):
        typed[known[spelling]] = [value]
    return Request.of({"source": str(path), **{flag.name: flag.value(own) for flag, own in typed.items()}})


@pytest.mark.parametrize(
    ("make", "given", "count"),
    [(with_sex, "--formula sex", 4), (serosurvey, "", 3), (serosurvey, "--transitions negative->positive", 3)],
)
def test_each_rival_keeps_the_options_and_its_flags_make_it(make, given, count, tmp_path):
    make().to_csv(tmp_path / "a.csv", index=False)
    request = request_for(tmp_path / "a.csv", given.split())
    plain = request.model()
    rivals, _ = rivals_of(plain, request.panel, plain.bind(request.panel, None))
    assert len(rivals) == count
    for rival in rivals:
        assert not plain.formula or plain.formula in rival.model.formula
        again = request_for(tmp_path / "a.csv", [*given.split(), *shlex.split(model_as_flags(rival.model, plain))])
        assert again.model() == rival.model


def test_a_rival_that_cannot_keep_an_option_is_skipped():
    panel, model = misread(40, 8), bp.Markov(cuts=["2020-06-01"], sensitivity=0.9)
    _, skipped = rivals_of(model, panel, model.bind(panel, None))
    assert set(skipped) == {"imperfect test", "sojourn law"}
    model = bp.Markov(priors={"rate": {"positive -> negative": 0.01}})
    assert "fixed rate" in rivals_of(model, panel, model.bind(panel, None))[1]["two classes"]
    with pytest.raises(bp.BayespanelError, match="starts from a plain chain"):
        bp.explore(panel, replace(bp.SemiMarkov(), sojourn="gamma"))
