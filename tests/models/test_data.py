"""Untidy and degenerate data, from reading to the fit."""

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from tests.chance import SEED
from tests.models.cases import CHAIN, GAIN, LOSS, RATES, cohort, read, row, said, sample, table, visits


@pytest.fixture
def frame():
    return cohort(people=60)


def assert_same_fit(a, b):
    assert a.log_likelihood == pytest.approx(b.log_likelihood, abs=1e-8)
    pd.testing.assert_frame_equal(a.summary(), b.summary(), rtol=1e-5)


def test_shuffled_rows(frame):
    model = bp.Markov(formula="sex + x", cuts=[2])
    assert_same_fit(bp.mle(model, read(frame)), bp.mle(model, read(frame.sample(frac=1, random_state=SEED))))


def test_people_seen_twice_often_and_once():
    people = [{0: "negative", 9: "positive"}, dict.fromkeys([0, 2, 4, 7, 9], "positive"), {3: "negative"}]
    panel = visits(*people)
    fit = bp.mle(bp.Markov(priors={"rate": RATES}), panel)
    assert fit.log_likelihood == pytest.approx(CHAIN.log_likelihoods(panel.to_frame()).sum())
    assert said(sample(bp.Markov(), panel), "1", "no interval")


def test_a_missing_state_equals_no_visit(frame):
    fit = bp.mle(bp.Markov(), read(frame.assign(state=frame["state"].mask(frame.index == 1))))
    assert_same_fit(fit, bp.mle(bp.Markov(), read(frame.drop(index=1))))
    assert said(fit, "1 row")


def test_a_covariate_missing_at_a_last_visit_changes_nothing(frame):
    model = bp.Markov(formula="x + sex", cuts=[5], clock="age")
    holed = frame.copy()
    holed.loc[3::4, ["x", "sex", "age"]] = None
    assert_same_fit(bp.mle(model, read(holed)), bp.mle(model, read(frame)))


def test_a_covariate_missing_earlier_is_refused_or_dropped(frame, tmp_path):
    frame.assign(x=frame["x"].mask(frame.index == 5)).to_csv(tmp_path / "holed.csv", index=False)
    panel = read(tmp_path / "holed.csv")
    with pytest.raises(bp.BayespanelError, match="'x' is missing in rows 7,"):
        bp.mle(bp.Markov(formula="x"), panel)
    dropped = bp.mle(bp.Markov(formula="x", drop_incomplete=True), panel)
    assert_same_fit(dropped, bp.mle(bp.Markov(formula="x"), read(frame.drop(index=5))))
    assert said(dropped, "missing covariate", "rows 7")


def test_from_an_origin_a_person_with_no_covariate_is_dropped_whole(frame):
    model = bp.Markov(formula="x", origin="negative", drop_incomplete=True)
    holed = frame.assign(x=frame["x"].mask(frame["id"] == 0))
    assert_same_fit(bp.mle(model, read(holed)), bp.mle(model, read(frame[frame["id"] > 0])))


def test_one_person_twice_at_one_time(frame, tmp_path):
    fit = bp.mle(bp.Markov(), read(pd.concat([frame, frame[:1]])))
    assert_same_fit(fit, bp.mle(bp.Markov(), read(frame)))
    assert said(fit, "1 row")
    other = frame[:1].replace({"negative": "positive", "positive": "negative"})
    pd.concat([frame, other]).to_csv(tmp_path / "twice.csv", index=False)
    with pytest.raises(bp.BayespanelError, match=r"\b2\b.*\b242\b"):
        read(tmp_path / "twice.csv")


@pytest.mark.parametrize("middle", ["2", "2|3"])
def test_an_impossible_move_names_person_and_rows(tmp_path, middle):
    (tmp_path / "v.csv").write_text(f"id,time,state\nann,0,1\nann,1,3\nbo,0,1\nbo,1,{middle}\nbo,2,1\n")
    with pytest.raises(bp.BayespanelError, match="person 'bo'.*rows 5 and 6.*impossible"):
        bp.fit(bp.Markov(transitions=["1 -> 2", "2 -> 3"]), read(tmp_path / "v.csv"))


def test_nobody_seen_twice_points_to_origin(frame):
    with pytest.raises(bp.BayespanelError, match="origin"):
        bp.mle(bp.Markov(), read(frame[::4]))


def test_a_stratum_cannot_change_within_a_hidden_history(frame):
    with pytest.raises(bp.BayespanelError, match="changes stratum"):
        bp.mle(bp.Markov(sensitivity=0.9), read(frame.assign(late=frame["time"] > 2)), by="late")


@pytest.mark.parametrize("counts", [(30, 70, 60, 40), (50, 50, 50, 50), (70, 30, 8, 2)])
def test_a_table_with_trace_at_most_1(counts):
    posterior, mle = sample(bp.Markov(), table(*counts)), bp.mle(bp.Markov(), table(*counts))
    assert np.isfinite(posterior.summary()[["estimate", "lower", "upper"]]).all(axis=None)
    assert said(posterior, "prior sets the scale", "Mixture")
    assert said(mle, "No finite maximum-likelihood estimate exists", "Mixture")
    assert mle.summary()["estimate"].isna().all()
    n = np.reshape(counts, (2, 2)).sum(axis=0)
    assert mle.log_likelihood == pytest.approx(n @ np.log(n / n.sum()), abs=1e-6)


def test_nobody_starts_positive():
    posterior = sample(bp.Markov(), table(80, 20, 0, 0))
    assert np.isfinite(posterior.summary()["upper"]).all()
    assert said(posterior, LOSS, "prior")
    assert bp.mle(bp.Markov(), table(80, 20, 0, 0)).summary()["status"].tolist() == ["none", "none"]


def test_nobody_changes_state():
    posterior = sample(bp.Markov(), table(80, 0, 0, 20))
    assert np.isfinite(posterior.summary()["upper"]).all()
    assert said(posterior, GAIN, LOSS, "no lower limit")
    found = bp.mle(bp.Markov(), table(80, 0, 0, 20)).summary()
    assert found[["estimate", "status"]].to_numpy().tolist() == [[0, "boundary"]] * 2


def test_one_rate_at_zero_leaves_the_other_its_interval():
    found = row(bp.mle(bp.Markov(), table(80, 20, 0, 30)).summary(), "rate", GAIN)
    assert found[["estimate", "se"]].tolist() == pytest.approx([-np.log(0.8), 0.05], rel=1e-4)


def test_warnings_name_the_stratum_and_are_issued():
    counts = {"ward": ["good", "odd"], "n11": [800, 30], "n12": [200, 70], "n21": [150, 60], "n22": [850, 40]}
    with pytest.warns(bp.BayespanelWarning, match="In ward=odd") as issued:
        fit = sample(bp.Markov(), bp.read(pd.DataFrame(counts), interval=1), by="ward")
    assert not said(fit, "ward=good")
    assert issued[0].filename.endswith("cases.py")  # the caller's line, not the package's


def test_an_empty_stratum_has_no_estimate():
    counts = {"ward": ["full", "void"], "n11": [80, 0], "n12": [20, 0], "n21": [15, 0], "n22": [85, 0]}
    panel = bp.read(pd.DataFrame(counts), interval=1)
    assert bp.mle(bp.Markov(), panel, by="ward").summary()["status"].tolist() == ["ok"] * 2 + ["none"] * 2
    assert said(sample(bp.Markov(), panel, by="ward"), "ward=void", "say little")
