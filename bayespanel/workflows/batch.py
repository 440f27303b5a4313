"""Many fits at once, through any executor."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayespanel import options
from bayespanel.errors import BayespanelError, BayespanelWarning, unknown
from bayespanel.inference.posterior import SAMPLER_OPTIONS, quiet_fit
from bayespanel.inference.running import settle_seed
from bayespanel.results.fit import Fit
from bayespanel.results.option_docs import with_shared_options
from bayespanel.results.result import MOST_WARNINGS
from bayespanel.results.tables import with_room_for


@dataclass(frozen=True, eq=False)
class Batch:
    """The fits that ``bp.fit_many`` made.

    Attributes
    ----------
    fits
        The fits that succeeded, in a dict by the jobs' names. The jobs of a list are named 0, 1, 2 and so on.
    failures
        The error message of each job that failed, in a dict by the jobs' names.
    seed
        The seed from which each job's own followed. Give it again to repeat the batch.

    Examples
    --------
    >>> import bayespanel as bp
    >>> garki = bp.datasets.load("garki_baseline")
    >>> jobs = {"plain": (bp.Markov(), garki), "misspelt": (bp.Markov(), garki, "seson")}
    >>> batch = bp.fit_many(jobs, seed=1, draws=100)
    >>> list(batch.fits), list(batch.failures)
    (['plain'], ['misspelt'])
    """

    fits: dict[Any, Fit]
    failures: dict[Any, str]
    seed: int

    @property
    def warnings(self) -> list[str]:
        """A list of the failures and then of every fit's warnings, each starting with its job's name."""
        failed = [f"[{name}] The fit failed: {message}" for name, message in self.failures.items()]
        return failed + [f"[{name}] {text}" for name, fit in self.fits.items() for text in fit.warnings]

    @options.strict
    @with_shared_options
    def summary(self, *, time_unit: str | None = None, prob: float = 0.95) -> pd.DataFrame:
        """Put the summaries of all the fits in one table.

        Parameters
        ----------
        {time_unit, prob}

        Returns
        -------
        pandas.DataFrame
            The rows of each fit's ``summary()``, with the job's name in a first column, ``fit``.

        Examples
        --------
        >>> import bayespanel as bp
        >>> batch = bp.fit_many({"Garki": (bp.Markov(), bp.datasets.load("garki_baseline"))}, seed=1, draws=100)
        >>> batch.summary(time_unit="year")[["fit", "from", "to", "unit"]]
             fit      from        to      unit
        0  Garki  negative  positive  per year
        1  Garki  positive  negative  per year
        """
        return stacked(self, "fit", time_unit, prob)


def stacked(batch: Batch, column: str, time_unit: str | None = None, prob: float = 0.95) -> pd.DataFrame:
    """All the summaries, with each job's name in a first ``column``."""
    if not batch.fits:
        raise BayespanelError(f"Every fit failed. {batch.warnings[0]}")
    tables = []
    for name, fit in batch.fits.items():
        table = with_room_for(fit.summary(time_unit=time_unit, prob=prob), [column])
        table.insert(0, column, [name] * len(table))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def announce(batch: Batch) -> None:
    """Issue every failure and the first other warnings."""
    found, most = batch.warnings, MOST_WARNINGS + len(batch.failures)
    if len(found) > most:
        found[most:] = [f"There are {len(found) - most} more warnings. Each fit, made by itself, has all of its own."]
    for text in found:
        warnings.warn(text, BayespanelWarning, stacklevel=3)


@with_shared_options
def fit_many(
    jobs: Mapping[Any, Any] | Sequence[Any], *, executor: Any = None, seed: int | None = None, **settings: Any
) -> Batch:
    """Run many Bayesian fits. If one fails, it is reported and the rest are kept.

    Parameters
    ----------
    jobs
        A dict of jobs by name, or a list of them. Each job is ``(model, panel)`` or ``(model, panel, by)``.
        To fit each stratum separately, make the panels with ``panel.split``.
    {executor}
    seed
        A whole number from which each job's own seed follows. By default a new one is chosen, and kept in the result.
    **settings
        Options of ``bp.fit`` for every job, such as ``draws=500``. Give ``cores=1`` if the executor has one worker
        for each core.

    Returns
    -------
    Batch
        Its ``fits`` and ``failures`` are dicts by the jobs' names, and its ``summary()`` has all the estimates.

    Examples
    --------
    >>> import bayespanel as bp
    >>> seasons = bp.datasets.load("garki_baseline").split("season")
    >>> jobs = {season: (bp.Markov(), panel) for (season,), panel in seasons.items()}
    >>> batch = bp.fit_many(jobs, seed=1, draws=100)
    >>> list(batch.fits), batch.failures
    (['dry', 'wet'], {})
    """
    batch = run_fits(jobs, executor, seed, settings)
    announce(batch)
    return batch


def run_fits(
    jobs: Mapping[Any, Any] | Sequence[Any], executor: Any, seed: int | None, settings: dict[str, Any]
) -> Batch:
    """`fit_many`, without issuing its warnings."""
    named = dict(jobs) if isinstance(jobs, Mapping) else dict(enumerate(options.items(jobs, "jobs")))
    seed, tasks = settle_seed(seed), {}
    for (name, job), own in zip(named.items(), seeds(seed, len(named)), strict=True):
        if not isinstance(job, tuple | list) or len(job) not in (2, 3):
            raise BayespanelError(f"Job {name!r} must be (model, panel) or (model, panel, by).")
        model, panel = job[:2]
        by = job[2] if len(job) == 3 else None
        tasks[name] = partial(quiet_fit, model, panel, by, own, **sampler_settings(settings))
    return Batch(*run(tasks, executor), seed)


def sampler_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings, if all are options of `fit` that may be passed on to it."""
    for name in set(settings) - set(SAMPLER_OPTIONS):
        raise unknown("option", name, SAMPLER_OPTIONS)
    return settings


def seeds(seed: int, count: int) -> list[int]:
    """A seed for each job, which depends only on its position."""
    return [int(child.generate_state(1)[0]) for child in np.random.SeedSequence(seed).spawn(count)]


def run[K: Hashable, T](tasks: Mapping[K, Callable[[], T]], executor: Any) -> tuple[dict[K, T], dict[K, str]]:
    """The results of the tasks that succeed, and the messages of those that fail."""
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if executor is not None and not isinstance(executor, Executor):
        raise options.wrong("executor", "a concurrent.futures.Executor or a Dask client", executor)
    futures = {name: executor.submit(task) for name, task in tasks.items()} if executor else {}
    results, failures = {}, {}
    try:
        for name, task in tasks.items():
            try:
                results[name] = futures[name].result() if executor else task()
            except BayespanelError as error:
                failures[name] = str(error)
            except Exception as error:
                failures[name] = f"{type(error).__name__}: {error}"
    finally:
        for future in futures.values():
            future.cancel()
    return results, failures


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    """A connection to a Dask scheduler."""
    try:
        from distributed import Client
    except ImportError:
        raise BayespanelError("A scheduler needs Dask. In a clone of bayespanel, run: pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BayespanelError(f"No Dask scheduler answers at {address!r} ({error}). Check the address.") from error
    with client:
        yield client
