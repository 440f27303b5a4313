"""The bundled data sets: where each one's file is, and how it is read."""

from pathlib import Path
from typing import Any

from bayespanel import options
from bayespanel.io.bundled import bundled

_TWO = ["negative", "positive"]
DATA_SETS: dict[str, dict[str, Any]] = {
    # Garki, Nigeria: P. falciparum in 5 survey pairs and 7 age classes (Singer & Cohen 1980)
    "garki_baseline": {"states": _TWO, "time_unit": "day"},
    # Garki infants in 1975: one table that no Markov chain fits (Singer & Cohen 1980)
    "garki_infants_followup": {"states": _TWO, "interval": 1},
    # Garki adults: P. malariae and P. falciparum together (Cohen & Singer 1979)
    "garki_mixed_species": {"species": ["malariae", "falciparum"], "time_unit": "day"},
    # Dar es Salaam: 15 wards over 5 pairs of rounds (Castro et al. 2016)
    "dar_es_salaam_wards": {"states": _TWO, "time_unit": "week"},
    # Dar es Salaam: the same wards, summed in 5 stages (Castro et al. 2016)
    "dar_es_salaam_stages": {"states": _TWO, "time_unit": "week"},
    # Uttar Pradesh: men and women, with loss to follow-up (Verma et al. 1983)
    "uttar_pradesh": {"states": [*_TWO, "lost"], "time_unit": "day"},
    # Dielmo, Senegal: serology, pooled over unequal gaps (Niass et al. 2020)
    "dielmo_transitions": {"interval": 1},
    # Simulated, not real: a cohort seen at irregular ages, with covariates
    "simulated_cohort": {"subject": "id", "time": "age", "state": "state", "states": _TWO, "time_unit": "year"},
}


def data_set(name: str) -> tuple[Path, dict[str, Any]]:
    """The data set's file, and the options with which it is read."""
    return bundled("data") / f"{options.choice(name, 'data set', DATA_SETS)}.csv", dict(DATA_SETS[name])
