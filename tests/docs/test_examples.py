"""The examples in the README and the manual run, and print what the pages show."""

import contextlib
import io
import re
import warnings
from dataclasses import replace

import matplotlib
import pytest

import bayespanel as bp
from bayespanel.cli import main
from bayespanel.cli.entry import BAD_INPUT
from tests.chance import SEED
from tests.docs.files import write_files
from tests.docs.output import agrees
from tests.docs.pages import PAGES, examples, name_of, text_of

_FEW_DRAWS = ["--draws", "20", "--tune", "20", "--chains", "1"]
# A command whose output is not shown need only work. Those not listed here are too slow to run for that alone.
QUICKLY = {
    "describe": [],
    "list": [],
    "mle": ["--no-checks"],
    "fit": [*_FEW_DRAWS, "--no-checks"],
    "compare-priors": _FEW_DRAWS,
}


def with_moved_seeds(text):
    return re.sub(r"(?<=\b[Ss]eed[= ])\d+", lambda seed: str(int(seed[0]) + SEED), text)


def run_python(example, page, names):
    code = "\n" * (example.line - 1) + with_moved_seeds(example.code)  # so that a traceback names the page's line
    with warnings.catch_warnings():
        if example.with_warnings:
            warnings.simplefilter("always", bp.BayespanelWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}")
        exec(compile(code, str(page), "exec"), names)


def run_commands(example, stderr):
    shows_an_error = "Error:" in (example.shown or "")
    for command in replace(example, code=with_moved_seeds(example.code)).commands():
        if example.shown is not None:
            code = main(command)
        elif command[0] in QUICKLY:
            code = main([*command, *QUICKLY[command[0]]])
        else:
            continue
        assert code == (BAD_INPUT if shows_an_error else 0), f"bayespanel {' '.join(command)}\n{stderr.getvalue()}"


def printed_by(example, page, names):
    """With warnings, both streams are joined as on a terminal."""
    printed = io.StringIO()
    aside = printed if example.with_warnings else io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(aside):
        if example.language == "python":
            run_python(example, page, names)
        else:
            run_commands(example, aside)
    return printed.getvalue()


@pytest.mark.parametrize("page", [page for page in PAGES if examples(text_of(page))], ids=name_of)
def test_examples_print_what_the_page_shows(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    write_files(tmp_path)
    names, stale = {}, []
    for example in (example for example in examples(text_of(page)) if example.is_run):
        printed = printed_by(example, page, names)
        if example.shown is not None and not agrees(with_moved_seeds(example.shown), printed, example.tolerance):
            stale.append(f"{name_of(page)}, line {example.line}, now prints:\n{printed}")
    if stale:
        pytest.fail("\n".join(stale), pytrace=False)
