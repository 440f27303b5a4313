"""A serosurvey as visits: each row of its table is two weighted people, the negative and the positive, seen once."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayespanel.panel.text import number_label
from bayespanel.panel.units import UNNAMED
from bayespanel.panel.visits import Visits

SEROSURVEY = "serosurvey"  # the layout
AGE = "age"  # the name of the visits' time, which is the middle of the band
AGE_MIN = "age_min"  # the exact age at which a band starts
AGE_BELOW = "age_below"  # the exact age that it stops short of; for an exact age, the same as AGE_MIN
YEAR = "year"  # of the survey, if the file gives it
EXAMINED, POSITIVE = "examined", "positive"

_MOST_BANDS = 20


def in_unit(name: str, unit: str) -> str:
    """The name of a column of ages in a file, where they are years unless it says otherwise.

    >>> in_unit(AGE_MIN, "year"), in_unit(AGE_MIN, "month")
    ('age_min', 'age_min_months')
    """
    return name if unit in ("year", UNNAMED) else f"{name}_{unit}s"


def table(visits: Visits) -> pd.DataFrame:
    """A row for each row of the file: the covariates, and the numbers examined and positive."""
    _, first, line = np.unique(visits.row, return_index=True, return_inverse=True)
    weight = visits.weight[visits.person]
    counts = {EXAMINED: np.bincount(line, weight), POSITIVE: np.bincount(line, weight * (visits.state == 1))}
    labels = visits.covariates.iloc[first].reset_index(drop=True)
    return labels.assign(**{name: count.astype(np.int64) for name, count in counts.items()})


def from_birth(visits: Visits) -> Visits:
    """The same people, each with one more visit: negative, at birth."""
    twice = visits.take(np.repeat(np.arange(visits.time.size), 2))
    time, state = np.where(twice.is_first, 0.0, twice.time), np.where(twice.is_first, 0, twice.state)
    return replace(twice, time=time, state=state, entry=np.zeros(0))


def prevalence_by_age(visits: Visits) -> pd.DataFrame:
    """The counts in each band, over all surveys and strata. Many bands are merged into a few, by their middles."""
    rows = table(visits)
    middle = ((rows[AGE_MIN] + rows[AGE_BELOW]) / 2).rename("middle")
    band = rows.groupby([middle, rows[AGE_MIN]]).ngroup()
    if band.max() >= _MOST_BANDS:
        band = band * (_MOST_BANDS // 2) // (band.max() + 1)
    merged = rows.groupby(band).agg({AGE_MIN: "min", AGE_BELOW: "max", EXAMINED: "sum", POSITIVE: "sum"})
    shown = merged[[EXAMINED, POSITIVE]].assign(percent=(100 * merged[POSITIVE] / merged[EXAMINED]).round(1))
    return shown.set_axis(list(map(band_label, merged[AGE_MIN], merged[AGE_BELOW])))


def band_label(start: float, below: float) -> str:
    """A band of exact ages in words.

    >>> band_label(5, 15), band_label(2.5, 2.5)
    ('5 to <15', '2.5')
    """
    low, high = (number_label(round(age, 3)) for age in (start, below))
    return low if start == below else f"{low} to <{high}"
