import json
from dataclasses import dataclass

import pytest

from bayespanel.cli import main


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def estimates(self, quantity="rate"):
        return [row["estimate"] for row in self.json["estimates"] if row["quantity"] == quantity]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder, on a terminal of 80 columns. Further arguments are not split."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")

    def run(command, *arguments):
        code = main([*command.split(), *map(str, arguments)])
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")

    return write


@pytest.fixture
def table(write):
    write("table.csv", "n11,n12,n21,n22,interval\n61,15,12,42,68\n")
