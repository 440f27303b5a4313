"""Did the sampler work? And the wording that warnings about a stratum share."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
from scipy import special

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.quantities import Quantity, row_name
from bayespanel.errors import BayespanelError, listing
from bayespanel.kernels.compiling import Reals

R_HAT_LIMIT, ESS_LIMIT = 1.01, 400
PARETO_LIMIT = 0.7  # above this k, importance weights are unreliable
MOST_DEPTH = 10  # of a NUTS tree, in nutpie and in PyMC
_TOO_FEW_TO_SMOOTH = ("All tail values are the same", "n_draws_tail must be")  # in the errors of ArviZ


def linked(values: Reals, scale: str) -> Reals:
    """The values on the scale where the quantity is roughly normal."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if scale == "log":
            return np.log(values)
        return special.logit(values.clip(0, 1)) if scale == "logit" else values


def row_label(quantity: Quantity, row: int) -> str:
    return f"{quantity.name.replace('_', ' ')} {row_name(*quantity.rows[row])}".strip()


def place(bound: BoundModel, stratum: int | None) -> str:
    """The words that open a warning about one stratum."""
    name = "" if stratum is None else bound.observed.stratum_names[stratum]
    return f"In {name}: " if name else ""


def sentence(bound: BoundModel, stratum: int | None, text: str) -> str:
    """The ``text`` after its stratum's name or, if there is none to give, with a capital letter."""
    opening = place(bound, stratum)
    return opening + text if opening else text[0].upper() + text[1:]


def sampler_warnings(
    bound: BoundModel, reported: Sequence[Reals], mixing: Sequence[tuple[Reals, Reals]], diverging: np.ndarray
) -> list[str]:
    return _divergence_warnings(bound, reported, mixing, diverging) + _mixing_warnings(bound, mixing)


def _divergence_warnings(
    bound: BoundModel, reported: Sequence[Reals], mixing: Sequence[tuple[Reals, Reals]], diverging: np.ndarray
) -> list[str]:
    """The warning names the quantity whose ranks, among the draws that diverged, are furthest from the middle."""
    if not diverging.any():
        return []
    furthest, suspect, where = -1.0, "", None
    for quantity, values, (_, ess) in zip(bound.quantities, reported, mixing, strict=True):
        if quantity.scale == "sign":
            continue
        ranks = values.argsort(axis=0).argsort(axis=0)[diverging.ravel()] / len(values)
        shift = np.where(np.isnan(ess), -1.0, np.abs(ranks.mean(axis=0) - 0.5))
        if shift.max() > furthest:
            *stratum, row = np.unravel_index(shift.argmax(), shift.shape)
            furthest, suspect, where = shift.max(), row_label(quantity, int(row)), int(stratum[0]) if stratum else None
    text = (
        f"{diverging.sum()} of {diverging.size} draws diverged, most of all at extreme values of {suspect}, so the "
        "tails may be wrong. Set target_accept=0.99, or use tighter priors."
    )
    return [sentence(bound, where, text)]


def _mixing_warnings(bound: BoundModel, mixing: Sequence[tuple[Reals, Reals]]) -> list[str]:
    poor: dict[int | None, list[str]] = defaultdict(list)  # by stratum, with None for what the strata share
    for quantity, (r_hat, ess) in zip(bound.quantities, mixing, strict=True):
        for *stratum, row in np.argwhere((r_hat > R_HAT_LIMIT) | (ess < ESS_LIMIT)):
            figures = f"R-hat {r_hat[*stratum, row]:.3f}, ESS {ess[*stratum, row]:.0f}"
            poor[stratum[0] if stratum else None].append(f"{row_label(quantity, row)} ({figures})")
    advice = (
        f"R-hat should be at most {R_HAT_LIMIT} and ESS at least {ESS_LIMIT}. "
        "Raise draws and tune, or use tighter priors."
    )
    return [
        sentence(bound, stratum, f"the chains have not mixed well enough for {listing(names, 4)}; {advice}")
        for stratum, names in poor.items()
    ]


@contextmanager
def needing_distinct_draws(what: str) -> Iterator[None]:
    """Explain ArviZ's refusal to smooth importance weights whose tail is too short, or one repeated draw."""
    try:
        yield
    except ValueError as error:
        if not any(words in str(error) for words in _TOO_FEW_TO_SMOOTH):
            raise
        raise BayespanelError(
            f"{what} needs more distinct draws than this posterior has, as after a failed approximation or a chain "
            "that stuck. See the fit's warnings, and fit again with method='nuts' and more draws."
        ) from None


def depth_warnings(stats: Mapping[str, np.ndarray]) -> list[str]:
    """A warning if the sampler often cut its path short. Under 1% of draws at the limit is harmless."""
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
