"""The bundled data sets: where each one's file is, and how it is read. `datasets.load` says what each holds."""

from pathlib import Path
from typing import Any

from bayespanel import options
from bayespanel.io.bundled import bundled
from bayespanel.panel.states import TWO_STATES

DATA_SETS: dict[str, dict[str, Any]] = {
    "garki_baseline": {"states": TWO_STATES, "time_unit": "day"},
    "garki_infants_followup": {"states": TWO_STATES, "interval": 1},
    "garki_mixed_species": {"species": ["malariae", "falciparum"], "time_unit": "day"},
    "dar_es_salaam_wards": {"states": TWO_STATES, "time_unit": "week"},
    "dar_es_salaam_stages": {"states": TWO_STATES, "time_unit": "week"},
    "uttar_pradesh": {"states": [*TWO_STATES, "lost"], "time_unit": "day"},
    "dielmo_transitions": {"interval": 1},
    "simulated_cohort": {"subject": "id", "time": "age", "state": "state", "states": TWO_STATES, "time_unit": "year"},
}


def data_set(name: str) -> tuple[Path, dict[str, Any]]:
    """The data set's file, and the options with which it is read."""
    return bundled("data") / f"{options.choice(name, 'data set', DATA_SETS)}.csv", dict(DATA_SETS[name])
