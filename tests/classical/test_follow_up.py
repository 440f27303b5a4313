import numpy as np
import pytest

import bayespanel as bp
from bayespanel.classical import one_transition
from bayespanel.errors import BayespanelError, BayespanelWarning


def test_uttar_pradesh(reference):
    found = one_transition(bp.datasets.load("uttar_pradesh"), by="sex")
    expected = reference("verma_1983_table2")[["a1", "b1", "a2", "b2", "duration_days"]][:2]
    np.testing.assert_allclose(found[["q1", "q2", "loss1", "loss2", "episode"]], expected)


def test_equal_staying_chances_and_the_lost_state_first(tables):
    found = one_transition(tables([[0, 0, 0], [40, 50, 10], [30, 20, 50]], interval=2), lost="1")
    assert found.loc[0, ["q1", "q2"]].tolist() == pytest.approx([0.1, 0.2])


def test_failures_of_the_approximation_warn(tables):
    with pytest.warns(BayespanelWarning, match="nobody stays"):
        assert one_transition(tables([[5, 1, 1], [2, 0, 1], [0, 0, 0]]), lost="3")["q1"].isna().all()
    with pytest.warns(BayespanelWarning, match="loss is negative"):
        one_transition(tables([[5, 5, 0], [5, 5, 0], [0, 0, 0]]), lost="3")


def test_the_lost_state_must_exist_and_be_final(tables):
    panel = tables([[5, 1, 1], [2, 4, 1], [1, 0, 0]])
    with pytest.raises(BayespanelError, match="Unknown lost state 'lost'"):
        one_transition(panel)
    with pytest.raises(BayespanelError, match="return from '3'"):
        one_transition(panel, lost="3")
