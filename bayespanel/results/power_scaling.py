"""Power-scaling sensitivity (Kallioinen et al. 2024), by ArviZ, one stratum at a time."""

import numpy as np
import pandas as pd

from bayespanel.kernels.compiling import Reals
from bayespanel.results.draws import PosteriorDraws
from bayespanel.results.tables import joined, quantity_table

_POWERS, _SENSITIVE = (0.99, 1.01), 0.05


def power_scaling(posterior: PosteriorDraws) -> pd.DataFrame:
    from arviz_stats.base import array_stats

    bound, values, reported, chains = posterior.bound, posterior.values, posterior.reported, posterior.shape[0]
    blocks, tables = bound.parameters.blocks.values(), []
    parts = {"prior": bound.parameters.at(values)(bound.log_prior), "likelihood": bound.by_stratum(values)}
    if any(block.shared for block in blocks):  # the strata are not independent
        parts = {name: part.sum(axis=1, keepdims=True) for name, part in parts.items()}

    def weights(part: Reals, power: float) -> Reals:
        log_weights = np.array([array_stats.power_scale_lw(c, power) if np.ptp(c) > 1e-9 else 0 * c for c in part.T])
        scaled = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        return (scaled / scaled.sum(axis=1, keepdims=True)).reshape(len(scaled), 1, chains, -1)

    scaled = {name: [weights(part, power) for power in _POWERS] for name, part in parts.items()}
    flat = [
        b.name
        for b in blocks
        if any(p.family == "uniform" or (p.family, p.arguments) == ("beta", (1, 1)) for p in b.priors.flat)
    ]
    for quantity, draws in zip(bound.quantities, reported, strict=True):
        if quantity.scale == "sign":
            continue
        draws = np.moveaxis(draws.reshape(chains, len(draws) // chains, -1, draws.shape[-1]), (0, 1), (2, 3))
        with np.errstate(invalid="ignore"):
            varies = np.ptp(draws, axis=(2, 3)) > 0
        columns = {name: np.full(varies.shape, np.nan) for name in parts}
        for name in parts if varies.any() else ():
            pair = (np.broadcast_to(w, draws.shape)[varies] for w in scaled[name])
            columns[name][varies] = array_stats.power_scale_sense(draws[varies], *pair, *_POWERS)
        prior, data = (columns[name] > _SENSITIVE for name in parts)
        columns["diagnosis"] = np.select([prior & data, prior], ["prior and data both matter", "prior dominates"], "")
        tables.append(quantity_table(bound, quantity, columns, "").drop(columns="unit"))
    return joined(tables).assign(blind_to=", ".join(flat))
