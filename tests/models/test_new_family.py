"""A family that keeps the contract gets everything else."""

import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.families.chain import ChainModel
from tests.chance import SEED, Z, assert_near
from tests.models.cases import assert_recovered, cohort, read, rows, sample
from tests.models.oracle import Truth
from tests.models.toy import STAGES, Progressive

MOVES = ["early -> middle", "middle -> late"]
TRUTH = Truth(list(STAGES), lambda *_: dict.fromkeys(MOVES, 0.3))


@pytest.fixture(scope="module")
def frame():
    return cohort(TRUTH, 300, first=(2, 1, 0))


def test_from_fit_to_report(frame, tmp_path):
    fit = sample(Progressive(), read(frame), draws=300)
    assert_recovered(fit, {("rate", move): 0.3 for move in MOVES})
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert loaded.model == Progressive()
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())

    again = bp.simulate(loaded, seed=SEED).counts().set_index(["from", "to"])["count"]
    assert again["middle", "early"] == 0 < again["early", "late"]
    assert loaded.predictive_check(replicates=20).cells["expected"].sum() == pytest.approx(900)
    assert set(loaded.markov_check(replicates=20).cells["from"]) == {"early", "middle"}
    bp.write_report(loaded, tmp_path / "report.html")
    html = (tmp_path / "report.html").read_text("utf-8")
    assert "Three stages at one pace." in html
    assert "Not drawn" not in html


def test_likelihood_score_test_and_prior_sets(frame):
    pinned = bp.mle(Progressive(priors={"pace": 0.3}), read(frame))
    assert pinned.log_likelihood == pytest.approx(TRUTH.log_likelihoods(frame).sum())
    assert (bp.mle(Progressive(), read(frame)).score_test()["z"].abs() < Z).all()
    sets = bp.compare_priors(Progressive(), read(frame), method="laplace", seed=SEED)
    assert set(sets["priors"]) == {"default", "slow", "fast"}


def test_the_shared_options_apply():
    model, people = Progressive(lost="lost", formula="arm", cuts=[1.5]), pd.DataFrame({"arm": [0, 1] * 1500})
    values = {"pace": 0.4, "rate": 0.1, "hazard_ratio": 2}
    fit = bp.mle(model, bp.simulate(model, values=values, people=3000, times=range(4), covariates=people, seed=SEED))
    assert_recovered(fit, {("rate", MOVES[0]): 0.4, ("rate", "early -> lost"): 0.1})
    assert_near(rows(fit.summary(), "hazard_ratio", MOVES[1], "arm"), 2)


def test_an_unknown_lost_state_is_refused(frame):
    with pytest.raises(bp.BayespanelError, match="Unknown lost state 'nonsense'"):
        bp.mle(Progressive(lost="nonsense"), read(frame))


def test_a_forgotten_member_fails_at_definition():
    with pytest.raises(TypeError, match="Unfinished must define kind, own_priors, baseline, in_words, own_graph"):

        class Unfinished(ChainModel):
            pass


def test_a_changed_family_cannot_pass_for_its_parent(frame):
    with pytest.raises(TypeError, match="a kind of its own"):
        type("Faster", (Progressive,), {"baseline": lambda *_: None})
    with pytest.raises(TypeError, match="'markov' is that of Markov"):
        type("Other", (Progressive,), {"kind": "markov"})
    fits = [bp.mle(model, read(frame)) for model in (Progressive(), bp.Markov(transitions=MOVES, formula="x"))]
    assert bp.compare(fits)["p_value"].isna().all()
