"""Many fits: the same draws on every executor, and failures kept apart."""

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import bayespanel as bp
from tests.chance import SEED
from tests.models.cases import GAIN, rows, sample, table

SETTINGS = {"seed": SEED + 5, "draws": 100, "chains": 2}


@pytest.fixture(scope="module")
def jobs():
    good = {f"table {k}": (bp.Markov(), table(80, 20 + k // 2, 15, 85)) for k in range(6)}
    return {"impossible": (bp.Markov(transitions=[GAIN]), table(8, 2, 3, 7))} | good


@pytest.fixture(scope="module")
def local(jobs):
    return bp.fit_many(jobs, **SETTINGS)


def assert_same(batch, local):
    assert (list(batch.fits), batch.failures) == (list(local.fits), local.failures)
    for name, fit in batch.fits.items():
        np.testing.assert_array_equal(fit.idata.posterior["rate"], local.fits[name].idata.posterior["rate"])


def test_a_failed_fit_is_reported_and_the_rest_are_kept(jobs):
    with pytest.warns(bp.BayespanelWarning, match=r"\[impossible\] The fit failed"):
        batch = bp.fit_many(jobs, **SETTINGS)
    assert list(batch.failures) == ["impossible"]
    assert batch.summary()["fit"].unique().tolist() == list(jobs)[1:]


def test_each_job_has_its_own_seed_which_repeats_it(local, jobs):
    first, twin = (local.fits[f"table {k}"] for k in (0, 1))
    assert not first.summary().equals(twin.summary())
    for cores in (1, 2):
        again = sample(*jobs["table 0"], **SETTINGS | {"seed": first.seed, "cores": cores})
        assert again.summary().equals(first.summary())


def test_threads(jobs, local):
    with ThreadPoolExecutor(3) as pool:
        assert_same(bp.fit_many(jobs, executor=pool, **SETTINGS), local)


def test_processes(jobs, local):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_same(bp.fit_many(jobs, executor=pool, **SETTINGS), local)


def test_a_dask_cluster_also_when_a_worker_is_killed(jobs, local, tmp_path):
    distributed = pytest.importorskip("distributed")
    token = tmp_path / "killed"

    class DieOnce(distributed.WorkerPlugin):
        """The first worker to start a fit dies on the spot."""

        def transition(self, key, start, finish, **_):
            if finish == "executing":
                try:
                    token.touch(exist_ok=False)
                except FileExistsError:
                    return
                os._exit(1)

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        assert_same(bp.fit_many(jobs, executor=client, **SETTINGS), local)
        client.register_plugin(DieOnce())
        assert_same(bp.fit_many(jobs, executor=client, **SETTINGS), local)
        assert token.exists()


def test_what_is_not_a_job_or_an_executor(jobs):
    with pytest.raises(bp.BayespanelError, match="must be \\(model, panel\\)"):
        bp.fit_many([bp.Markov()])
    with pytest.raises(bp.BayespanelError, match="executor"):
        bp.fit_many(jobs, executor=4)


def test_prior_sets_move_only_what_the_data_leave_open():
    def gains(panel):
        found = rows(bp.compare_priors(bp.Markov(), panel, seed=SEED + 1, draws=250), "rate", GAIN)
        return found.set_index("priors")["estimate"]

    assert gains(table(8000, 2000, 1500, 8500)).tolist() == pytest.approx([0.2462] * 3, rel=0.01)
    open_ended = gains(table(30, 70, 60, 40))
    assert open_ended["slow"] < open_ended["fast"] / 1.5
