"""NUTS by nutpie, on a precompiled density."""

import math
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayespanel import progress
from bayespanel.errors import BayespanelError
from bayespanel.importing import postponed
from bayespanel.kernels import threads
from bayespanel.kernels.compiling import Reals
from bayespanel.kernels.density import Density, identity
from bayespanel.optimise.curvature import highest, information, one_thread

STATS = ("diverging", "depth", "n_steps", "step_size", "energy", "logp")
_NO_START = "All initialization points failed"  # in nutpie's words
_LOOK_EVERY = 2.0  # seconds
_USUAL_GRADIENTS = 7  # for a draw
_ADAPTED = 150  # draws, after which a chain's own pace can be trusted
_MANY_GRADIENTS = 20_000  # so many before then show a hard case


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float
    progress: bool
    correlated: bool  # whether to adapt to correlations, not only to scales
    climbs_first: bool = False  # whether each chain begins near the mode that is uphill from its start

    @property
    def at_once(self) -> int:
        """How many chains run together."""
        return min(self.chains, self.cores or threads.cores())

    @property
    def threads_each(self) -> int:
        """Cores that no chain has are shared out, for large gradients."""
        return (self.cores or threads.cores()) // self.at_once


class _SoFar(NamedTuple):
    draws: int
    gradients: int
    seconds: float


class _Pace:
    """How long sampling has yet to run, from the chain that is furthest on."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._draws_in_all = settings, 0
        self._history: list[_SoFar] = []

    def record(self, chains: list[Any]) -> None:
        self._draws_in_all = sum(each.finished_draws for each in chains)
        first = max(chains, key=lambda chain: chain.finished_draws)
        if first.total_num_steps and (not self._history or first.finished_draws > self._history[-1].draws):
            self._history.append(_SoFar(first.finished_draws, first.total_num_steps, first.runtime_ms / 1000))

    def seconds_left(self) -> float:
        if len(self._history) < 2:
            return 0.0
        settings, (draws, gradients, seconds) = self._settings, self._history[-1]
        earlier = [self._history[0], *(each for each in self._history[1:-1] if each.draws <= 0.7 * draws)][-1]
        per_draw = (gradients - earlier.gradients) / (draws - earlier.draws)
        per_gradient = (seconds - earlier.seconds) / max(gradients - earlier.gradients, 1)  # without the start-up
        if draws < _ADAPTED and gradients < _MANY_GRADIENTS:  # the first draws take many times more than the rest
            per_draw = _USUAL_GRADIENTS
        rounds = math.ceil(settings.chains / settings.at_once)
        left = rounds * (settings.tune + settings.draws) - self._draws_in_all / settings.at_once
        return left * per_draw * per_gradient


def _waited_for(sampler: Any, pace: _Pace) -> Any:
    while True:
        try:
            return sampler.wait(timeout=_LOOK_EVERY)
        except TimeoutError:
            progress.expect(pace.seconds_left(), "sampling")


def sample(density: Density, start: Reals, settings: Settings, seed: int) -> tuple[Reals, dict[str, np.ndarray]]:
    """Free coordinates by chain and draw, and the sampler's statistics."""
    with one_thread() if settings.climbs_first else nullcontext():
        return _sample(density, start, settings, seed)


def _sample(density: Density, start: Reals, settings: Settings, seed: int) -> tuple[Reals, dict[str, np.ndarray]]:
    with postponed("arviz"):
        import nutpie
        from nutpie.compile_pymc import CompiledPyMCModel

    size = start.size
    compiled = CompiledPyMCModel(
        compiled_logp_func=density.function,
        compiled_expand_func=identity(),
        initial_point_func=partial(_first_point, density, start, settings.climbs_first),
        user_data=density.table,
        n_expanded=size,
        shape_info=(["x"], [slice(size)], [(size,)]),
        shared_data={},
        shared_var_keys={},
        logp_func=density,
        expand_func=None,
        dims={},
        _n_dim=size,
        _shapes={"x": (size,)},
        _coords={},
    )
    pace = _Pace(settings)
    sampler = nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.at_once,
        seed=seed if seed < 2**63 else int(np.random.SeedSequence(seed).generate_state(1)[0]),
        target_accept=settings.target_accept,
        adaptation="low_rank" if settings.correlated else "diag",
        progress_bar=settings.progress,
        return_raw_trace=True,
        progress_callback=pace.record if settings.progress else None,
        blocking=False,  # the blocking call would answer Ctrl-C with half a trace
    )
    try:
        draws, stats = _waited_for(sampler, pace).get_arrow_trace()
    except KeyboardInterrupt:
        density.stop()  # or the sampler would finish the draw in hand, which may take a thousand gradients
        sampler.cancel()
        raise
    except RuntimeError as error:
        density.raise_if_failed()
        if _NO_START not in str(error):
            raise
        raise BayespanelError(
            f"The sampler found no point at which the data are possible ({error}). Check any fixed values and hard "
            "ranges among the priors, and their time unit."
        ) from error
    density.raise_if_failed()
    kept = slice(-settings.draws, None)  # the trace begins with the warm-up
    x = np.array([_column(chain, "x").flatten().to_numpy().reshape(-1, size)[kept] for chain in draws])
    return x, {name: np.array([_column(chain, name).to_numpy(False)[kept] for chain in stats]) for name in STATS}


def _first_point(density: Density, start: Reals, climbs: bool, seed: int) -> Reals:
    """A random point near the ``start`` or, if the chain ``climbs``, near the mode that is uphill from there.

    Far from the mode of many data, adaptation can go astray for thousands of gradients. A climb takes dozens.
    """
    rng = np.random.default_rng(seed)
    x = start + rng.uniform(-0.5, 0.5, start.size)
    if not climbs:
        return x
    mode = highest(density, x, np.arange(x.size), 1e-6)
    curvatures, axes = np.linalg.eigh(information(density, mode))
    return mode + axes @ (rng.normal(size=x.size) / np.sqrt(np.maximum(curvatures, 4.0)))


def _column(batch: Any, name: str) -> Any:
    import pyarrow

    return pyarrow.array(batch.column(name))
