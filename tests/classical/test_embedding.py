from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy import stats

from bayespanel.classical import decision_level, decision_probabilities, embeddability
from bayespanel.errors import BayespanelError, BayespanelWarning


def test_the_four_decisions(tables):
    panel = tables([[90, 10], [10, 90]], [[52, 48], [50, 50]], [[10, 90], [90, 10]], [[9, 1], [0, 0]])
    for method in ("asymptotic", "exact"):
        test = embeddability(panel, by="table", method=method)
        assert test["decision"].tolist() == ["embeddable", "no decision", "not embeddable", "undefined"]
        assert test.loc[3, ["p22", "trace", "delta", "prob_embeddable"]].isna().all()


@pytest.mark.parametrize(
    "counts",
    [
        (68, 28, 17, 4),
        (1, 0, 0, 1),
        (300, 5, 19, 0),
        (1, 1, 40_000, 60_000),
        (500_000, 499_000, 7_000, 7_100),
    ],
)
def test_the_posterior_probability_equals_a_hypergeometric_tail(counts, tables):
    # Altham (1969): with whole-number Beta parameters the integral is a one-sided Fisher test.
    a, b, c, d = counts
    exact = stats.hypergeom.cdf(a, a + b + c + d + 2, a + b + 1, a + c + 1)
    assert embeddability(tables([[a, b], [c, d]]))["prob_embeddable"][0] == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("delta", ["0", "0.1", "0.3"])
def test_decision_probabilities_by_enumeration_with_ties(delta):
    chances = np.zeros(3)
    for k, m in product(range(11), range(21)):
        excess = Fraction(k, 10) + Fraction(m, 20) - 1
        outcome = 0 if excess > Fraction(delta) else 2 if excess < -Fraction(delta) else 1
        chances[outcome] += stats.binom.pmf(k, 10, 0.7) * stats.binom.pmf(m, 20, 0.4)
    found = decision_probabilities(10, 20, p11=0.7, p22=0.4, delta=float(delta))
    assert found.iloc[0, 1:].tolist() == pytest.approx(chances)


def test_the_exact_level_is_the_supremum(reference):
    for (n1, n2), rows in reference("singer_cohen_1980_table1").groupby(["n1", "n2"]):
        found = decision_level(n1, n2, delta=rows["delta_exact"])["exact"]
        assert found.tolist() == pytest.approx(rows["alpha_boundary_sup"].tolist(), abs=2e-5)


def test_the_exact_threshold_is_the_smallest_that_keeps_the_level(tables):
    delta = embeddability(tables([[8, 2], [3, 8]]), method="exact")["delta"][0]
    narrower, chosen = decision_level(10, 11, delta=[delta - 1e-4, delta])["exact"]
    assert chosen <= 0.05 < narrower


def test_the_adjusted_test_warns_that_it_loses_its_level(tables):
    with pytest.warns(BayespanelWarning, match="more often than alpha"):
        delta = embeddability(tables([[400, 100], [100, 400]]), false_negative=0.1)["delta"][0]
    assert decision_level(500, 500, delta=delta)["asymptotic"][0] == pytest.approx(0.094, abs=5e-4)


def test_certain_outcomes_have_no_spread():
    assert decision_probabilities(9, 9, p11=1, p22=1, method="normal")["embeddable"][0] == 1


def test_bad_plans():
    with pytest.raises(BayespanelError, match="not both"):
        decision_probabilities(9, 9, p11=0.5, p22=0.5, alpha=0.1, delta=0.1)
    with pytest.raises(BayespanelError, match="Too many people"):
        decision_probabilities(10**7, 9, p11=0.5, p22=0.5)
