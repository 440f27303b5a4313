"""The notebooks as they are stored, which is what the manual shows. ``run_notebooks.py --quick`` tests their code."""

import json
import re
from pathlib import Path

import pytest

NOTEBOOKS = sorted(Path(__file__).parents[2].glob("notebooks/*.ipynb"))
pytestmark = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def cells_of(path, kind):
    return [cell for cell in json.loads(path.read_text("utf-8"))["cells"] if cell["cell_type"] == kind]


def prose_of(path):
    return ["".join(cell["source"]) for cell in cells_of(path, "markdown")]


def printed_by(path):
    outputs = [output for cell in cells_of(path, "code") for output in cell["outputs"]]
    return "\n".join("".join(output.get("text") or output["data"]["text/plain"]) for output in outputs)


def test_a_notebook_is_stored_executed_small_and_without_paths(path):
    counts = [cell["execution_count"] for cell in cells_of(path, "code")]
    assert counts == list(range(1, len(counts) + 1))
    assert path.stat().st_size < 400_000
    assert not re.search(r"(^|\s)(/|[A-Z]:\\)\w+[/\\]", printed_by(path))


def test_no_stored_result_comes_from_chains_that_have_not_mixed(path):
    assert "R-hat should be" not in printed_by(path)


def test_a_notebook_opens_with_its_only_title_and_its_answer(path):
    prose = prose_of(path)
    assert prose[0].startswith("# ")
    assert "**The answer**" in prose[0]
    assert len(re.findall(r"^# ", "\n".join(prose), re.MULTILINE)) == 1


def test_a_notebook_has_no_maths_that_the_manual_would_leave_raw(path):
    assert "$" not in "".join(prose_of(path))
