"""Did the sampler work? And the wording that warnings about a stratum share."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.quantities import Quantity, row_name
from bayespanel.errors import listing
from bayespanel.kernels.compiling import Reals

R_HAT_LIMIT, ESS_LIMIT = 1.01, 400
MOST_DEPTH = 10  # of a NUTS tree, in nutpie and in PyMC


def linked(values: Reals, scale: str) -> Reals:
    """On the scale where the quantity is roughly normal."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(values) if scale == "log" else special.logit(values.clip(0, 1)) if scale == "logit" else values


def row_label(quantity: Quantity, row: int) -> str:
    return f"{quantity.name.replace('_', ' ')} {row_name(*quantity.rows[row])}".strip()


def place(bound: BoundModel, stratum: int | None) -> str:
    """The words that open a warning about one stratum."""
    name = "" if stratum is None else bound.observed.stratum_names[stratum]
    return f"In {name}: " if name else ""


def sentence(bound: BoundModel, stratum: int | None, text: str) -> str:
    opening = place(bound, stratum)
    return opening + text if opening else text[0].upper() + text[1:]


def sampler_warnings(
    bound: BoundModel, reported: Sequence[Reals], mixing: Sequence[tuple[Reals, Reals]], diverging: np.ndarray
) -> list[str]:
    poor: dict[int | None, list[str]] = defaultdict(list)
    suspect: tuple[float, int | None, str] = (-1.0, None, "")
    for quantity, values, (r_hat, ess) in zip(bound.quantities, reported, mixing, strict=True):
        for *stratum, row in np.argwhere((r_hat > R_HAT_LIMIT) | (ess < ESS_LIMIT)):
            at = (*stratum, row)
            poor[stratum[0] if stratum else None].append(
                f"{row_label(quantity, row)} (R-hat {r_hat[at]:.3f}, ESS {ess[at]:.0f})"
            )
        if diverging.any() and quantity.scale != "sign":
            ranks = values.argsort(axis=0).argsort(axis=0)[diverging.ravel()] / len(values)
            shift = np.where(np.isnan(ess), -1.0, np.abs(ranks.mean(axis=0) - 0.5))
            *stratum, row = np.unravel_index(shift.argmax(), shift.shape)
            if shift.max() > suspect[0]:
                suspect = (shift.max(), int(stratum[0]) if stratum else None, row_label(quantity, int(row)))
    found = [
        sentence(
            bound,
            s,
            f"the chains have not mixed well enough for {listing(names, 4)}; R-hat should be at most "
            f"{R_HAT_LIMIT} and ESS at least {ESS_LIMIT}. Raise draws and tune, or use tighter priors.",
        )
        for s, names in poor.items()
    ]
    if diverging.any():
        found.insert(
            0,
            sentence(
                bound,
                suspect[1],
                f"{diverging.sum()} of {diverging.size} draws diverged, most of all at extreme values of "
                f"{suspect[2]}, so the tails may be wrong. Set target_accept=0.99, or use tighter priors.",
            ),
        )
    return found


def depth_warnings(stats: Mapping[str, np.ndarray]) -> list[str]:
    """A few draws at the limit are harmless."""
    is_cut = stats.get("depth", np.zeros(1)) == MOST_DEPTH
    if is_cut.mean() < 0.01 or (stats["depth"] > MOST_DEPTH).any():  # a user's own sampler may allow more
        return []
    return [
        f"{is_cut.sum()} of {is_cut.size} draws exhausted the tree depth of {MOST_DEPTH}, so the sampler is slow and "
        "may have missed part of the posterior. Use tighter priors or a simpler model, or lower target_accept."
    ]


def not_embeddable(bound: BoundModel) -> dict[int, float]:
    """For two states with moves both ways: the strata whose observed trace is at most 1, and that trace."""
    table, graph = bound.observed.table, bound.observed.graph
    if len(graph.states) != 2 or len(graph.labels) != 2 or bound.observed.gap_held.any() or bound.process.treatment:
        return {}
    with np.errstate(invalid="ignore"):
        trace = (np.diagonal(table, axis1=1, axis2=2) / table.sum(axis=2)).sum(axis=1)
    return {int(s): trace[s] for s in np.flatnonzero(trace <= 1 + 1e-12)}


def beyond_the_chain(bound: BoundModel) -> str:
    """What to try where no chain fits. The mixture takes only two visits a person."""
    has_two_waves = np.bincount(bound.observed.visits.person).max() <= 2
    return "Consider bp.Mixture" if has_two_waves else "Consider Markov(classes=2), or bp.Mixture on panel.counts()"
