"""The generated API reference leaves out nothing that is public."""

import re

import pytest

import bayespanel as bp
from tests.docs.pages import ROOT


@pytest.fixture
def pages(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "_site")
    from reference import pages

    return pages()


def test_every_exported_name_has_an_entry(pages):
    entries = set(re.findall(r"^\.\. py:\w+:: bp\.(\w+)", "\n".join(pages.values()), flags=re.M))
    assert entries == set(bp.__all__)


def test_methods_are_those_that_an_instance_lists(pages, garki_panel):
    fit = bp.mle(bp.Markov(), garki_panel)
    check = fit.predictive_check(replicates=2)
    for title, value in {"bp.MleFit": fit, "bp.Panel": garki_panel, "bp.Markov": fit.model, "Check": check}.items():
        methods = {name for name in dir(value) if not name.startswith("_") and callable(getattr(value, name))}
        assert set(re.findall(r"py:method:: (\w+)", pages[title])) == methods
