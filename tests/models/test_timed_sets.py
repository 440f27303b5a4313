"""A set of exactly timed states, such as a death of unknown cause, is exactly timed."""

import numpy as np
import pytest

import bayespanel as bp
from tests.chance import SEED, Z
from tests.models.cases import visits

RATES = {"alive -> a": 0.1, "alive -> b": 0.3}
PEOPLE = [{0: "alive", 2: "a|b"}, {0: "alive", 1: "b"}, {0: "alive", 3: "alive"}]
EXPECTED = np.log(0.4 * 0.3) - 0.4 * 6
EXPONENTIAL = {"scale": 2.5, "next": 0.25}


@pytest.mark.parametrize(
    "model",
    [
        bp.Markov(transitions=list(RATES), exact_entry=["a", "b"], priors={"rate": RATES}),
        bp.Markov(transitions=list(RATES), exact_times=True, priors={"rate": RATES}),
        bp.SemiMarkov(transitions=list(RATES), exact_entry=["a", "b"], priors={"rate": RATES, "shape": 1}),
        bp.SemiMarkov(transitions=list(RATES), observation="exact", priors=EXPONENTIAL | {"shape": 1}),
    ],
)
def test_it_has_the_density_of_any_of_them(model):
    fit = bp.mle(model, visits(*PEOPLE * 300))
    assert fit.log_likelihood / 300 == pytest.approx(EXPECTED, abs=1e-6)
    last = bp.simulate(fit, seed=SEED).to_frame().groupby("id")["state"].last()
    deaths = last[last != "alive"]
    assert (deaths == "a|b").mean() == pytest.approx(0.5, abs=Z * 0.5 / np.sqrt(len(deaths)))


def test_a_named_set_and_a_cause_learnt_later():
    model = bp.Markov(
        transitions=list(RATES), exact_entry=["a", "b"], state_sets={"dead": ["a", "b"]}, priors={"rate": RATES}
    )
    assert bp.mle(model, visits({0: "alive", 2: "dead", 5: "b"})).log_likelihood == pytest.approx(np.log(0.3) - 0.8)
