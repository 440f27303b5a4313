import mpmath
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import gamma

from bayespanel.classical import renewal
from bayespanel.errors import BayespanelError
from tests.chance import SEED


def solve(t, **options):
    values = renewal(t, **options)["probability"].to_numpy()
    return values.reshape(-1, round(len(values) ** 0.5))


@pytest.mark.parametrize("number", range(3))
def test_gamma_reference_values(reference, number):
    row = reference("gamma_semi_markov").iloc[number]
    model = {"sojourn": "gamma", "shape": [row.shape1, row.shape2], "scale": [1 / row.rate1, 1 / row.rate2]}
    assert np.diag(solve(row.interval, **model)) == pytest.approx([row.p11, row.p22], abs=1e-5)
    met = solve(row.interval, start="equilibrium", **model)
    assert np.diag(met) == pytest.approx([row.p11_stationary, row.p22_stationary], abs=1e-5)


@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
@pytest.mark.parametrize("t", [0.01, 1, 10, 300])
@pytest.mark.parametrize(("shape", "scale"), [((0.5, 0.5), (2, 0.6)), ((0.5, 3), (2, 0.01))])
def test_singular_densities_against_laplace_inversion(shape, scale, t, start):
    def p12(s):
        one, two = ((1 + s * b) ** -a for a, b in zip(shape, scale, strict=True))
        first = one if start == "fresh" else (1 - one) / (s * shape[0] * scale[0])
        return first * (1 - two) / (s * (1 - one * two))

    expected = float(mpmath.invertlaplace(p12, t, method="dehoog"))
    found = solve(t, sojourn="gamma", shape=shape, scale=scale, start=start)
    assert found[0, 1] == pytest.approx(expected, abs=1e-5)
    assert found.sum(axis=1) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
def test_exponential_sojourns_with_an_absorbing_state_are_markov(start):
    jumps, scale = np.array([[0, 0.7, 0.3], [0.9, 0, 0.1], [0, 0, 0]]), np.array([2, 0.5, 1])
    rates = (jumps - np.diag(jumps.sum(axis=1))) / scale[:, None]
    found = solve(3, sojourn=["exponential", "weibull", "gamma"], scale=scale, jumps=jumps, start=start)
    assert found == pytest.approx(expm(3 * rates), abs=1e-5)


@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
@pytest.mark.parametrize("t", [0.3, 10])
def test_weibull_against_simulated_paths(t, start):
    rng, n = np.random.default_rng(SEED), 200_000
    shape, scale = np.array([0.5, 3]), np.array([0.5, 1])
    if start == "fresh":
        clock = scale[0] * rng.weibull(shape[0], n)
    else:  # a uniform share of a length-biased sojourn
        clock = rng.random(n) * scale[0] * rng.gamma(1 + 1 / shape[0], size=n) ** (1 / shape[0])
    state = np.zeros(n, int)
    while (moving := np.flatnonzero(clock < t)).size:
        state[moving] = now = 1 - state[moving]
        clock[moving] += scale[now] * rng.weibull(shape[now])
    found = solve(t, shape=shape, scale=scale, start=start)[0, 1]
    assert found == pytest.approx(state.mean(), abs=5 * 0.5 / n**0.5)


def test_an_equilibrium_start_keeps_the_equilibrium():
    shape, scale = np.array([0.5, 2.5]), np.array([1, 3])
    share = scale * gamma(1 + 1 / shape)
    share /= share.sum()
    assert share @ solve(2, shape=shape, scale=scale, start="equilibrium") == pytest.approx(share, abs=1e-5)


def test_labels_and_time_zero():
    table = renewal([0, 1], states=["well", "ill"])
    assert table.iloc[1].tolist() == [0, "well", "ill", 0]
    assert table["time"].tolist() == [0] * 4 + [1] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": -1}, "times must be"),
        ({"sojourn": "weibul"}, "Did you mean 'weibull'"),
        ({"shape": [1, 2, 3]}, "need jumps="),
        ({"scale": 0}, "scale must be"),
        ({"sojourn": "exponential", "shape": 2}, "has shape 1"),
        ({"jumps": [[0, 0.5], [1, 0]]}, "rows sum to 1"),
        ({"start": "stationary"}, "Unknown start"),
        ({"states": ["a", "a"]}, "2 different labels"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(BayespanelError, match=message):
        renewal(**{"times": 1, **options})
