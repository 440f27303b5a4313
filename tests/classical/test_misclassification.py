import numpy as np
import pytest
from scipy.linalg import logm

from bayespanel.classical import apply_misclassification, closed_form, correct_misclassification
from bayespanel.errors import BayespanelWarning

TRUE = np.array([[0.8, 0.2], [0.3, 0.7]])


def joint_readings(miss):
    reads = np.array([[1, 0], [miss, 1 - miss]])
    return reads.T @ np.diag([0.6, 0.4]) @ TRUE @ reads


def test_the_formulas_match_enumeration():
    joint = joint_readings(0.15)
    found = apply_misclassification(p11=0.8, p22=0.7, prevalence=0.4, false_negative=0.15).iloc[0]
    assert found[["p11", "p22"]].tolist() == pytest.approx(np.diag(joint) / joint.sum(axis=1))
    assert found["prevalence"] == pytest.approx(joint[1].sum())


def test_the_inverse_recovers_rates_whose_sum_was_too_high(tables):
    panel = tables(np.rint(1e7 * joint_readings(0.15)), interval=2)
    found = correct_misclassification(panel, false_negative=0.15).iloc[0]
    assert found[["q1", "q2", "n2"]].tolist() == pytest.approx([*-np.diag(logm(TRUE)) / 2, 4e6])
    assert closed_form(panel).loc[0, ["q1", "q2"]].sum() > found["q1"] + found["q2"]


def test_the_first_order_error_is_quadratic(tables):
    def error(miss):
        panel = tables(np.rint(1e8 * joint_readings(miss)))
        found = correct_misclassification(panel, false_negative=miss, method="first-order")
        return found.loc[0, ["q1", "q2"]].to_numpy(float) + np.diag(logm(TRUE))

    assert error(0.02) / error(0.01) == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("counts", [[[90, 10], [1, 99]], [[9, 1], [50, 50]]])
def test_an_impossible_miss_rate_gives_no_estimate(counts, tables):
    with pytest.warns(BayespanelWarning, match="Lower false_negative"):
        found = correct_misclassification(tables(counts), false_negative=0.2)
    assert found[["p11", "p22", "q1", "q2"]].isna().all(axis=None)
