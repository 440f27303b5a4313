"""The files that the examples suppose the reader to have."""

import shutil

import numpy as np
import pandas as pd

from tests.docs.pages import ROOT


def write_files(folder):
    shutil.copytree(ROOT / "docs" / "examples", folder, dirs_exist_ok=True)
    shutil.copy(ROOT / "data" / "simulated_cohort.csv", folder)
    _write_visits(folder)

    dates, results = ["1971-03-01", "1971-05-08", "1971-07-25"], ["negative", "positive"]
    few = pd.DataFrame({"id": [1, 1, 1, 2, 2, 2], "date": dates * 2})
    few.assign(pf=[9, 2, 0, 7, 9, 1]).to_csv(folder / "slides.csv", index=False)
    few.assign(titre=[10, 40, 10, 80, 20, 10]).to_csv(folder / "serology.csv", index=False)
    wide = {"id": [1, 2]}
    for k, date in enumerate(dates, 1):
        wide |= {f"pf{k}": results[:: (-1) ** k], f"date{k}": date, f"age{k}": [3 + k / 5, 9 + k / 5]}
    pd.DataFrame(wide).to_excel(folder / "wide.xlsx", index=False)


def _write_visits(folder):
    """The reader's own ``visits.csv``, with every column that some page names."""
    visits = pd.read_csv(folder / "seasons.csv").rename(columns={"state": "result"})
    person = visits["id"]
    visits.assign(
        pf=visits["result"],
        village=[f"village {k}" for k in person % 3],
        arm=np.where(person % 2, "nets", "control"),
        household=person // 3,
        w=1 + person % 2,
    ).to_csv(folder / "visits.csv", index=False)
