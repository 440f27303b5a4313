import math

import pytest

from bayespanel.validation.cells import Row


def row(printed, **erratum):
    errata = {"x": erratum | {"printed": "1.7", "reason": "a slip"}} if erratum else {}
    return Row("paper", "table", "label", (), {"x": printed}, errata)


@pytest.mark.parametrize(
    ("printed", "ours", "status"),
    [
        (".0070", 0.00704, "reproduced"),
        (".0070", 0.00706, "failure"),
        ("0.13", 0.125, "reproduced"),
        ("5/580", 5 / 580, "reproduced"),
        ("5/580", 0.0086, "failure"),
        ("", 0, "failure"),
        ("1.0", math.nan, "failure"),
    ],
)
def test_the_default_tolerance_is_rounding(printed, ours, status):
    assert row(printed).cell("x", ours).status == status


@pytest.mark.parametrize(("ours", "agreement"), [(1.04, "to rounding"), (1.1, "within tolerance"), (1.3, None)])
def test_a_tolerance_is_counted_only_where_it_is_needed(ours, agreement):
    assert row("1.0").cell("x", ours, within=0.2).agreement == agreement


@pytest.mark.parametrize(
    ("printed", "ours", "status"),
    [("1.7", 16.60171, "known misprint"), ("1.7", 16.7, "failure"), ("1.8", 16.60171, "failure")],
)
def test_a_misprint_must_match_the_errata_on_both_sides(printed, ours, status):
    assert row(printed, recomputed="16.6017").cell("x", ours).status == status


@pytest.mark.parametrize(
    ("printed", "ours", "status"),
    [("2.05", 1.5, "reproduced"), ("2.2", 1.5, "failure"), ("1.5", 2.05, "failure")],
)
def test_both_runs_must_lie_in_the_band(printed, ours, status):
    assert row(printed).random_cell("x", ours, (1, 2), within=0.1).status == status
