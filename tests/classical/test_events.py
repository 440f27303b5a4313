import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import bayespanel as bp
from bayespanel.classical import event_rates
from bayespanel.errors import BayespanelError

RATES = pd.DataFrame({"pair": list("aab"), "n1": [90, 100, 10], "n2": [10, 100, 30], "q1": 0.2, "q2": 0.5})


def test_rates_follow_the_prevalence_to_equilibrium():
    shares = np.array([0.9, 0.1]) @ expm(1.5 * np.array([[-0.2, 0.2], [0.5, -0.5]]))
    assert event_rates(RATES, at=1.5).loc[0, ["r12", "r21"]].tolist() == pytest.approx(shares * [0.2, 0.5])
    limit = event_rates(RATES, at=np.inf)[["r12", "r21", "r_equilibrium"]]
    np.testing.assert_allclose(limit, 0.2 * 0.5 / 0.7)


@pytest.mark.parametrize(
    ("options", "prevalence"),
    [
        ({"prevalence": 0.3}, [0.3] * 3),
        ({"prevalence": "highest"}, [0.75] * 3),
        ({"prevalence": "lowest", "within": "pair"}, [0.1, 0.1, 0.75]),
        ({"prevalence": "pooled", "within": "pair"}, [110 / 300, 110 / 300, 0.75]),
    ],
)
def test_standardisation(options, prevalence):
    assert event_rates(RATES, **options)["r21"].tolist() == pytest.approx(0.5 * np.array(prevalence))


def test_labels_are_kept_even_when_they_are_numbers():
    assert event_rates(RATES.assign(year=1970, cov=0.1)).columns[:3].tolist() == [
        "pair",
        "year",
        "prevalence",
    ]


def test_bad_input():
    with pytest.raises(BayespanelError, match="closed_form"):
        event_rates(bp.datasets.load("garki_baseline"))
    with pytest.raises(BayespanelError, match="within needs prevalence"):
        event_rates(RATES, within="pair")
    with pytest.raises(BayespanelError, match="Did you mean 'pair'"):
        event_rates(RATES, prevalence="pooled", within="pairs")
