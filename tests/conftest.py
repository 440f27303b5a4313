"""Data and fits that several test modules share."""

import os
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
import scipy.linalg  # noqa: F401  (loads the BLAS that is limited below)
from threadpoolctl import threadpool_limits

import bayespanel as bp
from tests.chance import SEED


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """On the tests' tiny matrices, more threads only wait for each other."""
    with threadpool_limits(1, "blas"):
        yield


@pytest.fixture(scope="session")
def garki_panel():
    return bp.datasets.load("garki_baseline")


@pytest.fixture(scope="session")
def garki_mle(garki_panel):
    return bp.mle(bp.Markov(), garki_panel, by=["surveys", "age"])


@pytest.fixture(scope="session")
def garki_fit(garki_panel):
    return bp.fit(bp.Markov(), garki_panel, by=["surveys", "age"], seed=SEED + 1, progress=False)


@pytest.fixture(scope="session")
def garki_table5():
    """Singer & Cohen's Table 5, recomputed in closed form. Variances are in units of 1e-8."""
    return pd.read_csv(Path(__file__).parent / "reference" / "singer_cohen_1980_table5.csv")


def from_msm(name, folder):
    """msm's data are GPL, so they are exported and never stored here."""
    if not shutil.which("Rscript"):
        pytest.skip(f"R is not installed, so msm's {name} data cannot be exported")
    export = ["Rscript", "-e", f'write.csv(msm::{name}, "data.csv", row.names=FALSE)']
    if subprocess.run(export, cwd=folder, capture_output=True, check=False).returncode:
        pytest.skip("R's msm package is not installed (Debian: r-cran-msm)")
    return pd.read_csv(folder / "data.csv")


@pytest.fixture(scope="session")
def cav_frame(tmp_path_factory):
    """Heart transplants."""
    return from_msm("cav", tmp_path_factory.mktemp("cav"))


@pytest.fixture(scope="session")
def fev_frame(tmp_path_factory):
    """Lung function after a transplant, in which 999 means death."""
    frame = from_msm("fev", tmp_path_factory.mktemp("fev"))
    is_dead = frame["fev"] == 999
    return frame.assign(fev=frame["fev"].mask(is_dead), state=is_dead.map({True: "3"}))


@pytest.fixture(scope="session")
def serology_path():
    path = os.environ.get("BAYESPANEL_SEROLOGY")
    if not path:
        pytest.skip("BAYESPANEL_SEROLOGY does not name the Garki serology file, which cannot be shipped")
    return path


@pytest.fixture
def without_compiling(request):
    """PyTensor interprets its graphs, unless the test is marked ``compiles``."""
    import pytensor

    with pytensor.config.change_flags(**{} if "compiles" in request.keywords else {"mode": "FAST_COMPILE"}):
        yield
