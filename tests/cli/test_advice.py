"""Advice on the command line names flags and commands, and they work."""

import ast
import re
import shlex
from pathlib import Path

import pytest

import bayespanel as bp
from bayespanel.cli import advice
from bayespanel.results import severity

PACKAGE = Path(bp.__file__).parent
# No command reaches the messages of these modules, which are about Python's own calls.
PYTHON_ONLY = re.compile(
    r"cli/|backend/|classical/|report/plot|core/parameters/foreign|families/panel_markov|inference/through_pymc"
    r"|results/(arrays|comparison|contrast|estimates|export|fit|mle_fit|predictions|score|simulation|tabulation)\.py"
    r"|results/(loading|prevalence|seroprevalence|tipping)\.py"
)
PYTHON = re.compile(r"\bbp\.\w|\b(?!season|cut|bs|s\()[a-z_]+\(\)|\b(Markov|Mixture|TwoSpecies)\(|\w=(True|\[)")
FROM_PYTHON_OBJECTS = ("A model such as", "pandas.read_stata", "in split()", "Use equilibrium()", "a panel, from")
FROM_PYTHON_OBJECTS += ("This fit has no curve", "The identification report")


def messages(path):
    """Each text in a module, apart from docstrings, with x for whatever is filled in."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    parts = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    parts |= {id(part) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values}
    for node in (node for node in ast.walk(tree) if id(node) not in parts):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
        elif isinstance(node, ast.JoinedStr):
            yield "".join(part.value if isinstance(part, ast.Constant) else "'x'" for part in node.values)


@pytest.fixture(scope="module")
def texts():
    """By file."""
    return {path.relative_to(PACKAGE).as_posix(): list(messages(path)) for path in PACKAGE.rglob("*.py")}


def test_no_message_that_a_command_can_give_names_python(texts):
    reachable = [text for name, own in texts.items() if not PYTHON_ONLY.search(name) for text in own if " " in text]
    shown = [advice.in_flags(text) for text in reachable if not any(part in text for part in FROM_PYTHON_OBJECTS)]
    assert sum(bool(PYTHON.search(text)) for text in reachable) > 30
    assert [text for text in shown if PYTHON.search(text) and "``" not in text] == []


@pytest.mark.parametrize(
    ("module", "phrases"),
    [
        ("cli/advice.py", list(advice._PHRASES)),
        ("results/severity.py", [each for own in severity.PHRASES.values() for each in own]),
    ],
)
def test_every_phrase_that_is_looked_for_is_in_some_message(texts, module, phrases):
    source = "\n".join(text for name, own in texts.items() if name != module for text in own).casefold()
    assembled = ("(classes", "seen only once and", severity.FAR_TOO_LONG)  # from parts, as they are said
    assert [each for each in phrases if each.casefold() not in source and not each.startswith(assembled)] == []


@pytest.mark.parametrize(
    "text",
    [
        "In state=3, time=2: nothing.",
        "The column 'time_unit=7' of max_age.csv has 'bp.fit'.",
        "Rates are for time = 0, in stratum (time=3).",
    ],
)
def test_the_user_s_own_text_stays(text):
    assert advice.in_flags(text) == text


def test_the_flags_that_an_error_advises_mend_it(run, write):
    write("a.csv", "id,date,state\n1,03/01/2023,neg\n1,04/03/2023,pos\n2,03/01/2023,pos\n2,04/03/2023,pos\n")
    refusal = run("describe a.csv").err
    assert "=" not in refusal
    assert run("describe a.csv", *shlex.split(re.search(r"--date-order \S+", refusal)[0])).code == 0
