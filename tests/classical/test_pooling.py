import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayespanel as bp
from bayespanel.classical import homogeneity
from bayespanel.errors import BayespanelError


def g2(*tables):
    return sum(stats.chi2_contingency(t, correction=False, lambda_=0).statistic for t in tables)


def test_against_scipy():
    found = homogeneity(bp.datasets.load("uttar_pradesh"), between="sex").iloc[0]
    expected = g2([[210, 5, 365], [260, 4, 384]], [[7, 5, 17], [4, 6, 8]])
    assert found.tolist() == pytest.approx([2, expected, 4, stats.chi2.sf(expected, 4)])


def test_levels_are_merged_in_order_until_the_cells_are_large_enough():
    counts = np.array([[[3, 9], [8, 2]], [[4, 6], [7, 7]], [[20, 10], [9, 15]], [[2, 1], [1, 3]]])
    rows = {"age": np.repeat([1, 5, 10, 40], 2), "village": ["a", "b"] * 4, "interval": 1}
    n11, n12 = counts.reshape(-1, 2).T
    panel = bp.read(pd.DataFrame(rows | {"n11": n11, "n12": n12, "n21": 0, "n22": 0}))
    merged = homogeneity(panel, between="village", merge="age").iloc[0]
    assert merged[["g2", "df"]].tolist() == pytest.approx([g2(counts[0] + counts[1], *counts[2:]), 3])
    assert homogeneity(panel, between="village", within="age")["g2"][0] == pytest.approx(g2(*counts))
    assert homogeneity(panel, between="village", by="age")["g2"].tolist() == pytest.approx([*map(g2, counts)])


def test_bad_columns(tables):
    panel = tables([[9, 1], [2, 3]])
    with pytest.raises(BayespanelError, match="only one level"):
        homogeneity(panel, between="table")
    with pytest.raises(BayespanelError, match="different columns"):
        homogeneity(panel, between="table", by="table")
