"""The data sets that ship with the package. Their sources are in ``data/README.md``."""

from pathlib import Path
from typing import Any

from bayespanel.errors import unknown
from bayespanel.panel.bundled import bundled
from bayespanel.panel.panel import Panel
from bayespanel.panel.reader import read

__all__ = ["load", "names"]

_TWO = ["negative", "positive"]
_CATALOGUE: dict[str, tuple[str, dict[str, Any]]] = {
    "garki_baseline": (
        "Garki, Nigeria: P. falciparum in 5 survey pairs and 7 age classes (Singer & Cohen 1980)",
        {"states": _TWO, "time_unit": "day"},
    ),
    "garki_infants_followup": (
        "Garki infants in 1975: one table that no Markov chain fits (Singer & Cohen 1980)",
        {"states": _TWO, "interval": 1},
    ),
    "garki_mixed_species": (
        "Garki adults: P. malariae and P. falciparum together (Cohen & Singer 1979)",
        {"species": ["malariae", "falciparum"], "time_unit": "day"},
    ),
    "dar_es_salaam_wards": (
        "Dar es Salaam: 15 wards over 5 pairs of rounds (Castro et al. 2016)",
        {"states": _TWO, "time_unit": "week"},
    ),
    "dar_es_salaam_stages": (
        "Dar es Salaam: the same wards, summed in 5 stages (Castro et al. 2016)",
        {"states": _TWO, "time_unit": "week"},
    ),
    "uttar_pradesh": (
        "Uttar Pradesh: men and women, with loss to follow-up (Verma et al. 1983)",
        {"states": [*_TWO, "lost"], "time_unit": "day"},
    ),
    "dielmo_transitions": (
        "Dielmo, Senegal: serology, pooled over unequal gaps (Niass et al. 2020)",
        {"interval": 1},
    ),
    "simulated_cohort": (
        "Simulated, not real: a cohort seen at irregular ages, with covariates",
        {"subject": "id", "time": "age", "state": "state", "states": _TWO, "time_unit": "year"},
    ),
}


def names() -> list[str]:
    """The names that `load` takes.

    Examples
    --------
    >>> names()[0]
    'garki_baseline'
    """
    return list(_CATALOGUE)


def load(name: str) -> Panel:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        One of `names`.

    Examples
    --------
    >>> load("uttar_pradesh").states
    ('negative', 'positive', 'lost')
    """
    return read(_path(name), **_options(name))


def _entry(name: str) -> tuple[str, dict[str, Any]]:
    if name not in names():
        raise unknown("data set", name, names())
    return _CATALOGUE[name]


def _path(name: str) -> Path:
    """The data set's file."""
    _entry(name)
    return bundled("data") / f"{name}.csv"


def _options(name: str) -> dict[str, Any]:
    """The options with which `read` reads the data set's file."""
    return dict(_entry(name)[1])


def _description(name: str) -> str:
    """The data set, in one line."""
    return _entry(name)[0]
