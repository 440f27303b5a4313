import datetime
import json
from dataclasses import fields

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayespanel as bp
from bayespanel.analysis import bundled_analyses, find, read_analysis
from bayespanel.families.registry import FAMILIES
from bayespanel.io.options import NAMES

VISITS = "id,time,state,sex,âge\n1,0,1,f,3\n1,1,2,f,4\n2,0,2,m,7\n2,2,1,m,9\n3,0,1,m,1\n3,1,1,m,2\n"
DATA = '[data]\nfile = "visits.csv"\n'
NO_FLAGS = {"by": None, "reading": {}, "model_options": {}, "sampler": {}}


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("analysis")
    (folder / "visits.csv").write_text(VISITS, encoding="utf-8")

    def load(text, encoding="utf-8"):
        (folder / "study.toml").write_bytes(text.encode(encoding))
        return read_analysis(folder / "study.toml")

    return load


def model_of(analysis):
    return analysis.model(analysis.panel())


@pytest.mark.parametrize("name", bundled_analyses())
def test_a_bundled_analysis_suits_its_data(name):
    analysis = find(name)
    assert analysis.description
    assert model_of(analysis).bind(analysis.panel(), analysis.by).parameters.blocks


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(load, encoding, end):
    text = f'{DATA}by = "âge"\n[priors.rate]\n"1 -> 2" = {{ between = [0.01, 0.5] }}\n'
    analysis = load(text.replace("\n", end), encoding)
    assert analysis.by == ("âge",)
    assert model_of(analysis) == bp.Markov(priors={"rate": {"1 -> 2": bp.between(0.01, 0.5)}})


def test_priors_change_a_named_set(load):
    text = f'{DATA}[model]\nkind = "mixture"\npriors = "soft"\n[priors]\nu2 = 1\nu1 = {{ uniform = [0, 0.3] }}'
    assert model_of(load(text))._components() == bp.Mixture(priors="soft", u2=1, u1=bp.uniform(0, 0.3))._components()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[modle]", "Did you mean 'model'"),
        ("data = 3", r"\[data\] must be"),
        ("description = 3", "description must be text"),
        ("[data]\nfile = 3", "file must be text"),
        ("[model]", "names no data"),
        (DATA + 'dataset = "garki_baseline"', "both file and dataset"),
        (DATA + 'subjet = "id"', "Did you mean 'subject'"),
        (DATA + 'threshold = "20"', "threshold must be a number"),
        (DATA + "by = 3", "by must be"),
        (DATA + "[model]\ncutz = [1]", "Did you mean 'cuts'"),
        (DATA + "[model]\nsmooth = 'yes'", "smooth must be true or false"),
        (DATA + "[model]\nformula = \"__import__('os').getcwd()\"", "formula"),
        (DATA + "[priors]\nrate = { betwen = [1, 2] }", "Did you mean 'between'"),
        (DATA + "[prior_sets.low]\nrat = 1", r"\[prior_sets.low\].*Did you mean 'rate'"),
        (DATA + "[sampler]\ndraws = 1.5", "draws must be a whole number"),
        (DATA + "[sampler]\ntarget_accept = 1", "target_accept must be a finite number from 0.05 to 0.9999"),
        (DATA + "[sampler]\nchain = 2", "Did you mean 'chains'"),
        (DATA + 'subject =\xa0"id"', "Retype the spaces"),
        (DATA + "subject = “id”", "line 3.*straight quotes"),
        ('[data]\nfile = "C:\\Users\\visits.csv"', "backslash"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("[priors" + ".rate" * 900 + "]", "nested"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_mistake_is_named_with_the_file(load, text, message):
    with pytest.raises(bp.BayespanelError, match=f"^study.toml.*{message}"):
        model_of(load(text))


def test_flags_displace_what_they_contradict(load):
    analysis = load(DATA + 'codes = {1 = "a", 2 = "b"}\n[sampler]\ntune = 9\ndraws = 7').changed(
        **NO_FLAGS | {"reading": {"threshold": 2}, "sampler": {"method": "laplace"}}
    )
    assert analysis.panel().states == ("negative", "positive")
    assert analysis.sampler == {"draws": 7, "method": "laplace"}


def test_another_family_keeps_what_it_can_and_says_what_it_cannot():
    with pytest.warns(bp.BayespanelWarning, match="markov model: priors"):
        wards = find("dar_es_salaam_wards").changed(**NO_FLAGS | {"model_options": {"kind": "markov"}})
    assert model_of(wards) == bp.Markov()
    lost = find("uttar_pradesh").changed(**NO_FLAGS | {"model_options": {"kind": "semi-markov"}})
    assert model_of(lost) == bp.SemiMarkov(lost="lost")


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{toml(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


WORDS = st.sampled_from(
    ["1", "2", "1 -> 2", "2 -> 1", "sex", "âge", "id", "day", "between", "uniform", "beta", "base", "soft", ""]
)
SCALARS = st.one_of(
    WORDS,
    st.text(max_size=4),
    st.booleans(),
    st.sampled_from([0, 1, 2, -1, 0.5, 0.9, 10**400, datetime.date(1973, 5, 22), datetime.time(12)]),
    st.floats(),
)
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=2), max_leaves=4
)


@st.composite
def documents(draw):
    """A sound analysis with arbitrary values under one or two keys, so that each check is reached."""
    kind = draw(st.sampled_from(list(FAMILIES)))
    keys = {
        "data": [*NAMES, "by", "file", "dataset"],
        "model": ["kind", *(item.name for item in fields(FAMILIES[kind]))],
        "priors": FAMILIES[kind].prior_names(),
        "prior_sets": ["a"],
        "sampler": ["seed", "method", "draws", "target_accept"],
    }
    document = {"data": {"file": "visits.csv"}, "model": {"kind": kind}}
    for table in draw(st.lists(st.sampled_from([*keys, "model"]), min_size=1, max_size=2)):
        document.setdefault(table, {})[draw(st.sampled_from(keys[table]))] = draw(VALUES)
    return "\n".join(f"{name} = {toml(table)}" for name, table in document.items())


@settings(max_examples=400, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(documents() | VALUES.map(lambda value: f"model = {toml(value)}") | st.text())
def test_any_toml_gives_a_model_or_our_error(load, text):
    try:
        analysis = load(text)
        panel = analysis.panel()
        analysis.named_priors(analysis.model(panel), panel, None)
    except bp.BayespanelError as error:
        assert str(error)
