"""The examples in the README and the docs run, and their links lead somewhere."""

import re
from pathlib import Path

import matplotlib
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def write_user_files():
    """The files that the examples suppose the reader to have."""
    dates = ["1971-03-01", "1971-05-08", "1971-07-25"]
    visits = pd.DataFrame({"id": [1, 1, 1, 2, 2, 2], "date": dates * 2})
    results = ["negative", "positive", "negative", "positive", "positive", "negative"]
    visits.assign(pf=results, malariae=results[::-1], falciparum=results).to_csv("visits.csv", index=False)
    visits.assign(pf=[9, 2, 0, 7, 9, 1]).to_csv("slides.csv", index=False)
    visits.assign(titre=[10, 40, 10, 80, 20, 10]).to_csv("serology.csv", index=False)
    wide = {"id": [1, 2]}
    for k, date in enumerate(dates):
        wide |= {f"pf{k + 1}": results[k::3], f"date{k + 1}": date, f"age{k + 1}": [3 + k / 5, 9 + k / 5]}
    pd.DataFrame(wide).to_excel("wide.xlsx", index=False)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    write_user_files()
    names = {}
    for example in examples(page):
        exec(compile(example, str(page), "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), flags=re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
