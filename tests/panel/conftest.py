import pandas as pd
import pytest

import bayespanel as bp


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it."""

    def read_content(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return bp.read(path, **options)

    return read_content


@pytest.fixture(scope="session")
def contents():
    """Everything about a panel that an estimate can depend on, as plain values."""

    def plain(panel):
        visits = panel.visits
        return {
            "states": panel.states,
            "species": panel.species,
            "unit": panel.time_unit,
            "epoch": panel.epoch,
            "ids": visits.ids[visits.person].tolist(),
            "time": visits.time.round(9).tolist(),
            "state": visits.state.tolist(),
            "weight": visits.weight.tolist(),
            "covariates": {
                name.lower(): [None if pd.isna(value) else value for value in column]
                for name, column in visits.covariates.items()
            },
        }

    return plain


@pytest.fixture(scope="session")
def left_out():
    return lambda panel: list(panel.left_out.itertuples(index=False, name=None))
