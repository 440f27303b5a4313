"""Dated entries to a state that can be left, and sojourns of two phases."""

import numpy as np
import pytest
from scipy.linalg import expm

import bayespanel as bp
from tests.chance import SEED
from tests.models.cases import GAIN, LOSS, RATES, assert_recovered, cohort, read, rows, said, visits
from tests.models.oracle import Truth

DATED = bp.Markov(exact_entry=["positive"])


def test_no_dated_entry_goes_unseen():
    """With entries taken out of the generator, P(t) is of the paths that have none."""
    p = expm(np.array([[-0.3, 0], [0.5, -0.5]]) * 2)
    panel = visits({0: "negative", 2: "positive", 4: "positive", 6: "negative", 8: "negative"})
    fit = bp.mle(DATED.with_priors({"rate": RATES}), panel)
    assert fit.log_likelihood == pytest.approx(np.log(p[0, 0] * 0.3 * p[1, 1] * p[1, 0] * p[0, 0]))
    assert said(fit, "visits within one stay")
    frame = panel.to_frame().assign(new=[0, 1, 1, 0, 0])
    marked = bp.mle(bp.Markov(exact_entry=["positive"], entered="new", priors={"rate": RATES}), read(frame))
    assert marked.log_likelihood == pytest.approx(np.log(p[0, 0] * 0.3 * p[1, 0] * 0.3 * p[1, 0] * p[0, 0]))


@pytest.mark.parametrize("unknown", [None, "negative|positive"])
def test_a_stay_may_go_on_through_a_visit_without_a_clear_result(unknown):
    p = expm(np.array([[-0.3, 0], [0.5, -0.5]]) * 2)
    person = {0: "negative", 1: unknown, 2: "positive", 3: unknown, 4: "positive", 5: unknown, 6: "negative"}
    fit = bp.mle(DATED.with_priors({"rate": RATES}), visits(person, keep_untested=True))
    assert fit.log_likelihood == pytest.approx(np.log(p[0, 0] * 0.3 * p[1, 1] * p[1, 0]))
    assert said(fit, "visits within one stay")


def test_dated_entries_are_simulated_as_they_are_fitted():
    model = bp.Markov(exact_entry=["positive"], entered="new")
    design = read(cohort(people=600).assign(new=0, state="negative"), states=["negative", "positive"])
    fit = bp.mle(model, bp.simulate(model, rates=RATES, like=design, seed=SEED))
    assert_recovered(fit, {("rate", GAIN): 0.3, ("rate", LOSS): 0.5})


def test_two_phases_are_a_hidden_chain():
    model = bp.SemiMarkov(sojourn={"positive": "two-phase"}, start="fresh")
    held = model.with_priors({"rate": RATES, "phase_ratio": 0.1, "phase_share": 0.7})
    frame = cohort(people=60)
    fit = bp.mle(held, read(frame))
    first, second, onward = rows(fit.summary(), "phase_rate")["estimate"]
    assert second / first == pytest.approx(0.1)
    assert (1 + onward / second) / (first + onward) == pytest.approx(1 / 0.5)

    class Phased(Truth):
        def starts(self, row):
            return [self.emission(row) * [1, 1, 0]]

    rates = {"negative -> a": 0.3, "a -> negative": first, "a -> b": onward, "b -> negative": second}
    truth = Phased(["negative", "a", "b"], lambda *_: rates, sets={"positive": ["a", "b"]})
    assert fit.log_likelihood == pytest.approx(truth.log_likelihoods(frame).sum())
    expected = expm(truth.generator() * 2)[:2, 0]
    np.testing.assert_allclose(fit.transition_probabilities(2).query("to == 'negative'")["estimate"], expected)

    large = bp.simulate(
        model, rates=RATES, values={"phase_ratio": 0.1, "phase_share": 0.7}, people=3000, times=range(6), seed=SEED
    )
    assert_recovered(bp.mle(model, large), {("rate", GAIN): 0.3, ("phase_share",): 0.7})
