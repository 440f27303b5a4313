"""NUTS by nutpie, on a precompiled density."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Reals
from bayespanel.kernels.density import Density, identity

STATS = ("diverging", "depth", "n_steps", "step_size", "energy", "logp")
_NO_START = "All initialization points failed"  # in nutpie's words


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float
    progress: bool
    correlated: bool  # whether to adapt to correlations, not only to scales


def sample(density: Density, start: Reals, settings: Settings, seed: int) -> tuple[Reals, dict[str, np.ndarray]]:
    """Free coordinates by chain and draw, and the sampler's statistics."""
    import nutpie
    from nutpie.compile_pymc import CompiledPyMCModel

    size = start.size
    compiled = CompiledPyMCModel(
        compiled_logp_func=density.function,
        compiled_expand_func=identity(),
        initial_point_func=lambda chain_seed: start + np.random.default_rng(chain_seed).uniform(-0.5, 0.5, size),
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
    sampler = nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        seed=seed if seed < 2**63 else int(np.random.SeedSequence(seed).generate_state(1)[0]),
        target_accept=settings.target_accept,
        adaptation="low_rank" if settings.correlated else "diag",
        progress_bar=settings.progress,
        return_raw_trace=True,
        blocking=False,  # the blocking call would answer Ctrl-C with half a trace
    )
    try:
        draws, stats = sampler.wait().get_arrow_trace()
    except KeyboardInterrupt:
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
    x = np.array([_column(chain, "x").flatten().to_numpy().reshape(-1, size)[-settings.draws :] for chain in draws])
    return x, {
        name: np.array([_column(chain, name).to_numpy(False)[-settings.draws :] for chain in stats]) for name in STATS
    }


def _column(batch: Any, name: str) -> Any:
    import pyarrow

    return pyarrow.array(batch.column(name))
