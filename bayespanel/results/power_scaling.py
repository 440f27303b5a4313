"""Power-scaling sensitivity (Kallioinen et al. 2024), by ArviZ, one stratum at a time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespanel.core.parameters.priors import Prior
from bayespanel.kernels.compiling import Reals
from bayespanel.results.diagnostics import needing_distinct_draws
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.tables import joined, quantity_table

_POWERS, _SENSITIVE = (0.99, 1.01), 0.05


def power_scaling(posterior: PosteriorDraws) -> pd.DataFrame:
    bound, values, chains = posterior.bound, posterior.values, posterior.shape[0]
    blocks = bound.parameters.blocks.values()
    log_densities = {"prior": bound.parameters.at(values)(bound.log_prior), "likelihood": bound.by_stratum(values)}
    if any(block.shared for block in blocks):  # the strata are not independent
        log_densities = {name: part.sum(axis=1, keepdims=True) for name, part in log_densities.items()}
    with needing_distinct_draws("power_scaling"):
        weights = {name: [_weights(part, power, chains) for power in _POWERS] for name, part in log_densities.items()}

    tables = []
    for quantity, draws in zip(bound.quantities, posterior.reported, strict=True):
        if quantity.scale == "sign":
            continue
        by_chain = draws.reshape(*posterior.shape, -1, draws.shape[-1])
        by_stratum = np.moveaxis(by_chain, (0, 1), (2, 3))
        columns = {name: _sensitivity(by_stratum, pair) for name, pair in weights.items()}
        to_prior, to_data = columns["prior"] > _SENSITIVE, columns["likelihood"] > _SENSITIVE
        columns["diagnosis"] = np.select(
            [to_prior & to_data, to_prior], ["prior and data both matter", "prior dominates"], ""
        )
        tables.append(quantity_table(bound, quantity, columns, "").drop(columns="unit"))
    flat = [block.name for block in blocks if any(map(_is_flat, block.priors.flat))]
    return joined(tables).assign(blind_to=", ".join(flat))


def _weights(log_density: Reals, power: float, chains: int) -> Reals:
    """By stratum, then 1, chain and draw: the importance weights that raise a density to this power."""
    from arviz_stats.base import array_stats

    by_stratum = log_density.T
    logs = np.array([array_stats.power_scale_lw(row, power) if np.ptp(row) > 1e-9 else 0 * row for row in by_stratum])
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return (weights / weights.sum(axis=1, keepdims=True)).reshape(len(weights), 1, chains, -1)


def _sensitivity(draws: Reals, weights: Sequence[Reals]) -> Reals:
    """By stratum and row, from draws that are also by chain and draw. It is NaN for a quantity that does not vary."""
    from arviz_stats.base import array_stats

    with np.errstate(invalid="ignore"):
        varies = np.ptp(draws, axis=(2, 3)) > 0
    found = np.full(varies.shape, np.nan)
    if varies.any():
        lower, upper = (np.broadcast_to(each, draws.shape)[varies] for each in weights)
        found[varies] = array_stats.power_scale_sense(draws[varies], lower, upper, *_POWERS)
    return found


def _is_flat(prior: Prior) -> bool:
    return prior.family == "uniform" or (prior.family, prior.arguments) == ("beta", (1, 1))
