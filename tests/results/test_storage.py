"""Saved fits: round trips, damaged files and failed writes."""

import errno
import os

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayespanel as bp
from tests.chance import SEED
from tests.models.cases import cohort, read, sample, table

STATES = {"negative": "séro/-", "positive": "=1, +"}
VILLAGES = ["NA", "007", "7", "a/b", "<b>", "名"]


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    frame, path = cohort(people=60), tmp_path_factory.mktemp("data") / "visits.csv"
    frame = frame.assign(
        village=np.array(VILLAGES)[frame["id"] % 6],
        id=frame["id"].astype(str).replace({"0": "007"}),
        time=pd.Timestamp("1972-01-01") + pd.to_timedelta((100 * frame["time"]).round(), unit="D"),
        state=frame["state"].map(STATES).mask(frame.index == 9),
    )
    frame.rename(columns={"x": "bed/net", "sex": "chain"}).to_csv(path, index=False)
    return read(path)


@pytest.fixture(scope="module", params=["nuts", "laplace", "mle"])
def fit(request, awkward):
    priors = {"rate": {"truncatednormal": [0, 0.01, 0, np.inf]}}
    options = {"cuts": ["1972-09-01"], "priors": priors, "sensitivity": bp.uniform(0.8, 1), "positive": "=1, +"}
    if request.param == "mle":
        return bp.mle(bp.Markov(formula="`bed/net`", **options), awkward, by="village", starts=1)
    model = bp.Markov(formula="`bed/net` + (1|village)", **options)
    return sample(model, awkward, by="chain", method=request.param, draws=20, chains=2, log_likelihood=True)


@pytest.fixture
def saved(tmp_path):
    sample(bp.Markov(), table(8, 2, 3, 7), draws=20).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_loaded_fit_does_all_that_a_fresh_one_does(fit, tmp_path):
    fit.save(tmp_path / "first.nc")
    bp.load(tmp_path / "first.nc").save(tmp_path / "fit é.nc")
    loaded = bp.load(str(tmp_path / "fit é.nc"))
    assert (type(loaded), loaded.model, loaded.seed, loaded.by) == (type(fit), fit.model, fit.seed, fit.by)
    assert (repr(loaded), loaded.warnings) == (repr(fit), fit.warnings)
    assert loaded.panel.describe() == fit.panel.describe()
    for ask in (
        lambda f: f.summary(),
        lambda f: f.priors(),
        lambda f: f.panel.to_frame(),
        lambda f: f.transition_probabilities(90, start="1972-08-01", covariates={"bed/net": 1}),
        lambda f: f.predictive_check(replicates=3).cells,
        lambda f: f.prevalence(replicates=3),
        lambda f: f.state_probabilities(replicates=3),
        lambda f: bp.simulate(f, seed=SEED + 1).to_frame(),
    ):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit), check_exact=True)
    again = bp.simulate(loaded, seed=SEED + 1).to_frame()
    assert {"007", "7"} <= set(again["id"])
    assert (set(again["village"]), set(again["state"])) == (set(VILLAGES), set(STATES.values()))


def test_arviz_opens_the_file(garki_fit, tmp_path):
    garki_fit.save(tmp_path / "fit.nc")
    opened = az.from_netcdf(tmp_path / "fit.nc")
    assert opened.posterior["rate"].dims == ("chain", "draw", "stratum", "transition")
    np.testing.assert_allclose(az.rhat(opened)["rate"].values.ravel(), garki_fit.summary()["r_hat"], atol=1e-4)
    np.testing.assert_allclose(az.ess(opened)["rate"].values.ravel(), garki_fit.summary()["ess"])


def test_strata_whose_labels_join_alike_stay_distinct():
    counts = pd.DataFrame({"a": ["x, y", "x"], "b": ["z", "y, z"], "n11": 8, "n12": 2, "n21": 3, "n22": 7})
    fit = sample(bp.Markov(), bp.read(counts, interval=1), by=["a", "b"], draws=10)
    assert len(set(fit.idata.posterior["stratum"].values)) == 2


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.99])
def test_a_file_cut_short(saved, share):
    saved.write_bytes(saved.read_bytes()[: int(share * saved.stat().st_size)])
    with pytest.raises(bp.BayespanelError, match="cut short or damaged"):
        bp.load(saved)


@pytest.mark.parametrize("name", ["posterior/rate", "bayespanel/record", "bayespanel/weight"])
def test_one_changed_bit_is_noticed(saved, name):
    with h5py.File(saved) as file:
        at = file[name].id.get_chunk_info(0).byte_offset
    content = bytearray(saved.read_bytes())
    content[at + 8] ^= 1
    saved.write_bytes(content)
    with pytest.raises(bp.BayespanelError, match="damaged"):
        bp.load(saved)


def test_foreign_files(tmp_path):
    xr.Dataset({"x": ("n", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "text.nc").write_text("id,time,state\n")
    for name, message in [("other.nc", "not a fit saved by"), ("text.nc", "not a saved fit"), ("no", "no saved")]:
        with pytest.raises(bp.BayespanelError, match=message):
            bp.load(tmp_path / name)


def test_a_newer_format(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["bayespanel_format"] = 99
    with pytest.raises(bp.BayespanelError, match="format 99.*Upgrade"):
        bp.load(saved)


def test_a_file_that_was_edited_in_arviz(saved, tmp_path):
    tree = xr.load_datatree(saved, engine="h5netcdf")
    tree["posterior"] = tree["posterior"].isel(draw=slice(5))
    for node in tree.subtree:
        for array in node.variables.values():
            array.encoding = {}
    tree.to_netcdf(tmp_path / "thinned.nc", engine="h5netcdf")
    with pytest.raises(bp.BayespanelError, match="damaged"):
        bp.load(tmp_path / "thinned.nc")


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "No space left on device"), bp.BayespanelError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_save_leaves_the_earlier_file_whole(saved, monkeypatch, fault, raised):
    def fail(_):
        raise fault

    before, other = saved.read_bytes(), bp.mle(bp.Markov(), table(9, 1, 3, 7))
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        other.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("place", ["absent/fit.nc", "fit.nc/fit.nc", "."])
def test_a_place_that_cannot_be_written(saved, place):
    with pytest.raises(bp.BayespanelError, match="Cannot write"):
        bp.load(saved).save(saved.parent / place)
