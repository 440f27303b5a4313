"""Formulas are data: they name columns and a few transforms, and all of the text counts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayespanel as bp
from tests.models.cases import GAIN, cohort, read, rows


@pytest.fixture(scope="module")
def frame():
    return cohort(people=200).assign(stage=lambda f: f["id"] % 3, one=1.0, **{"bed net": lambda f: f["id"] % 2})


def fitted(formula, frame):
    return bp.mle(bp.Markov(formula={GAIN: formula}), read(frame))


@pytest.mark.parametrize(
    "formula",
    [
        "open('{path}', 'w')",
        "log(open('{path}', 'w'))",
        "I(open('{path}', 'w'))",
        "{{open('{path}', 'w')}}",
        "C(sex, ref=open('{path}', 'w'))",
        "__import__('pathlib').Path('{path}').touch()",
        "np.save('{path}', x)",
        "x.to_csv('{path}')",
        "`open('{path}', 'w')`",
    ],
)
def test_formulas_cannot_run_code(formula, frame, tmp_path):
    with pytest.raises(bp.BayespanelError):
        fitted(formula.format(path=tmp_path / "ran"), frame)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "formula",
    [
        *("age sex", "age, sex", "age + sex)", "age 2", "log(age) sex", "(1|village) age", "age % sex"),
        *("age +", "(age", "`age", "age + `bed net", "'age", "~", "state ~ age", "age = sex", "age[1]"),
        *("age - 1", "0 + age", "age ** 2", "-age", "True", "(age|village)", "(1|1)", "(1|village):age"),
        *("bs(age, df=4, df=5)", "bs(age, 4, df=5)", "poly(age, True)", "poly(age, 2.5)", "log(age, 10)"),
    ],
)
def test_what_is_not_understood_is_refused(formula):
    with pytest.raises(bp.BayespanelError, match="formula"):
        bp.Markov(formula=formula)


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(st.lists(st.sampled_from([*"x1+:*/|()`'~,=.[]{}- ²", "log", "C", "bs", "df", "sex"]), max_size=9))
def test_any_text_gives_a_model_or_our_error(pieces):
    try:
        model = bp.Markov(formula="".join(pieces))
    except bp.BayespanelError:
        return
    assert model.formula.count("(") == model.formula.count(")") or set("`'") & set(model.formula)


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("~ 1 + x", ["x"]),
        ("sex * x", ["sex[m]", "x", "sex[m]:x"]),
        ("sex / x", ["sex[m]", "sex[f]:x", "sex[m]:x"]),
        ("C(stage, ref=1)", ["stage[0]", "stage[2]"]),
        ("C(sex, 'm') + `bed net`", ["sex[f]", "bed net"]),
        ("x:age + age:x", ["x:age"]),
    ],
)
def test_terms(formula, terms, frame):
    assert rows(fitted(formula, frame).summary(), "hazard_ratio")["term"].tolist() == terms


@pytest.mark.parametrize(
    ("formula", "by_hand"),
    [
        ("log(age)", lambda f: np.log(f["age"])),
        ("sqrt(age)", lambda f: np.sqrt(f["age"])),
        ("center(age)", lambda f: f["age"]),
        ("x:age", lambda f: f["x"] * f["age"]),
        ("sex", lambda f: 1.0 * (f["sex"] == "m")),
    ],
)
def test_a_transform_equals_the_column_made_by_hand(formula, by_hand, frame):
    ours, theirs = fitted(formula, frame), fitted("z", frame.assign(z=by_hand))
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, abs=1e-7)
    ratios = [rows(fit.summary(), "hazard_ratio")["estimate"] for fit in (ours, theirs)]
    np.testing.assert_allclose(*ratios, rtol=1e-5)


def test_a_spline_without_inner_knots_is_a_cubic(frame):
    cubic = fitted("age + a2 + a3", frame.assign(a2=frame["age"] ** 2, a3=frame["age"] ** 3))
    for formula in ("bs(age, df=3)", "poly(age, 3)"):
        assert fitted(formula, frame).log_likelihood == pytest.approx(cubic.log_likelihood, abs=1e-5)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("agee", "Did you mean 'age'"),
        ("lg(age)", "Did you mean 'log'"),
        ("log(x)", "not defined"),
        ("log(sex)", "needs numbers"),
        ("one", "never varies"),
        ("age + center(age)", "follows from"),
        ("C(sex, ref='x')", "level of 'sex'"),
        ("bs(age, df=4) + bs(age, df=5)", "bs"),
        ("(1|village)", "random effects"),
    ],
)
def test_terms_that_cannot_be_estimated(formula, message, frame):
    with pytest.raises(bp.BayespanelError, match=message):
        fitted(formula, frame)
