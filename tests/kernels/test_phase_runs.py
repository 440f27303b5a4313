"""The kernel for rows of phases, against the general methods, which are held to mpmath."""

import numpy as np
import pandas as pd
import pytest

import bayespanel as bp
from bayespanel.core.likelihood.phase_rows import PhaseRows
from bayespanel.core.parameters.transforms import Coordinates
from bayespanel.kernels import layout
from bayespanel.kernels.expm import resolvent
from tests.chance import SEED
from tests.models.cases import RATES

THREE = {"a -> b": 0.5, "a -> c": 0.1, "b -> a": 0.8, "b -> c": 0.3}
CASES = {
    "plain": ({}, RATES),
    "a covariate": ({"formula": "x"}, RATES),
    "an imperfect test": ({"sensitivity": bp.between(0.7, 0.95), "specificity": 0.98}, RATES),
    "death on a known day": ({"transitions": list(THREE), "exact_entry": ["c"]}, THREE),
    "an absorbing state": ({"transitions": list(THREE)}, THREE),
}


def bound_and_density(model, panel):
    bound = model.bind(panel, None)
    space = Coordinates(bound.parameters, for_sampling=True)
    ints = bound.likelihood.total().data[0]
    return space, bound, bound.density(space), ints[2 * layout.PHASE_ROWS] < ints[2 * layout.PHASE_ROWS + 1]


@pytest.mark.parametrize("gaps", ["equal", "distinct"])
@pytest.mark.parametrize("family", ["weibull", "gamma"])
@pytest.mark.parametrize("case", CASES)
def test_it_agrees_with_the_general_methods_near_and_far(case, family, gaps, monkeypatch):
    (options, rates), rng = CASES[case], np.random.default_rng(SEED)
    times = np.arange(5.0) if gaps == "equal" else rng.uniform(0.05, 2, (40, 5)).cumsum(axis=1)
    truth = bp.Markov(**{name: value for name, value in options.items() if name in ("transitions", "exact_entry")})
    x = pd.DataFrame({"x": rng.normal(size=40)})
    panel = bp.simulate(truth, rates=rates, people=40, times=times, covariates=x, seed=SEED)
    space, bound, quick, is_used = bound_and_density(model := bp.SemiMarkov(sojourn=family, **options), panel)
    monkeypatch.setattr(PhaseRows, "of", staticmethod(lambda chain: None))
    _, other, general, is_still_used = bound_and_density(model, panel)
    assert is_used
    assert not is_still_used
    for spread in (0.3, 1, 1, 3, 3, 6):
        point = space.start + spread * rng.normal(size=space.size)
        (value, gradient), (true_value, true_gradient) = quick(point), general(point)
        assert value == pytest.approx(true_value, rel=1e-9, abs=1e-5)
        np.testing.assert_allclose(gradient, true_gradient, rtol=1e-5, atol=1e-3)
        values = space.values(point[None])
        np.testing.assert_allclose(bound.pointwise(values), other.pointwise(values), rtol=1e-9, atol=1e-5)


def test_the_poles_give_the_exponential_of_any_negative_number():
    x = -np.concatenate([[0], np.logspace(-6, 9, 2000)])
    rational = (np.array(resolvent._RESIDUES) / (np.array(resolvent._POLES) - x[:, None])).sum(axis=1).real
    np.testing.assert_allclose(rational, np.exp(x), atol=1e-11, rtol=0)
