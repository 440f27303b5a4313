"""The checks that every posterior gets: did the sampler work, and do the data inform each quantity?"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import special

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.quantities import Quantity, row_name
from bayespanel.errors import listing
from bayespanel.kernels.compiling import Reals

R_HAT_LIMIT, ESS_LIMIT = 1.01, 400
_LEVELS = np.array([0.003, 0.025, 0.2, 0.4, 0.6, 0.8, 0.975, 0.997])
# The marginal likelihood in the outer 2.5% of the posterior, relative to its peak, is near 0.07 when it is normal.
_FLAT = 0.25
_LEAST_DRAWS = 400  # to see into the tails
_OPEN = {  # by whether the lower and the upper tail are open
    (True, True): (
        "the data say little about {}, so the result is largely the prior's. Set that prior from outside knowledge, "
        "pool strata, or simplify the model."
    ),
    (False, True): (
        "the data give no upper limit for {}: only the prior bounds it. Report the lower limit, set the prior from "
        "outside knowledge, or examine people more often."
    ),
    (True, False): (
        "the data give no lower limit for {}: only the prior bounds it. Report the upper limit, or set the prior from "
        "outside knowledge."
    ),
}
_CONFLICT = (
    "prior-data conflict: the priors that you set for the rates {} are far from where the data put them. "
    "Check their unit (rates are per {} here), or widen them."
)
_SCORES = np.linspace(-3, 3, 13)


def _normal_scores(draws: Reals) -> Reals:
    """Rank-normalise each quantity, with ties averaged. ArviZ would do it one at a time, which is slow."""
    flat, size = draws.reshape(len(draws), -1), draws[0].size
    order = flat.argsort(axis=1)
    ordered, at = np.take_along_axis(flat, order, axis=1), np.arange(size)
    new = np.pad(ordered[:, 1:] != ordered[:, :-1], ((0, 0), (1, 1)), constant_values=True)
    first = np.maximum.accumulate(at * new[:, :-1], axis=1)
    last = np.minimum.accumulate(np.where(new[:, 1:], at, size)[:, ::-1], axis=1)[:, ::-1]
    scores = np.empty(flat.shape)
    np.put_along_axis(
        scores, order, special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))[first + last], axis=1
    )
    return scores.reshape(draws.shape)


def convergence(values: Reals, chains: int) -> tuple[Reals, Reals]:
    """Rank-normalised R-hat and bulk ESS. Both are NaN for a value that does not vary."""
    from arviz_stats.base import array_stats

    flat = values.reshape(chains, -1, values[0].size).transpose(2, 0, 1)
    r_hat, ess = np.full((2, len(flat)), np.nan)
    with np.errstate(invalid="ignore"):
        varies = np.ptp(flat, axis=(1, 2)) > 1e-12 * np.abs(flat[:, 0, 0])
    if varies.any() and flat.shape[2] >= 4:
        half = flat.shape[2] // 2
        halves = np.concatenate([flat[varies, :, :half], flat[varies, :, -half:]], axis=1)
        scores = _normal_scores(halves)
        ess[varies] = array_stats.ess(scores, method="identity")
        if chains > 1:
            folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
            r_hat[varies] = np.maximum(*(array_stats.rhat(each, method="identity") for each in (scores, folded)))
    return r_hat.reshape(values.shape[1:]), ess.reshape(values.shape[1:])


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


def open_ends(posterior: Reals, prior: Reals) -> tuple[bool, bool]:
    """Whether only the prior bounds the lower tail, and the upper one.

    Posterior mass over prior mass is the marginal likelihood. A tail is open when that has not fallen off there.
    """
    posterior, prior = posterior.clip(-700, 700), prior.clip(-700, 700)
    knots, edges = np.quantile(prior, special.ndtr(_SCORES)), np.quantile(posterior, _LEVELS)
    if not (np.diff(knots) > 0).all() or not (np.diff(edges) > 0).all():
        return False, False
    piece = np.searchsorted(knots, edges).clip(1, knots.size - 1)  # the prior's normal scores, extended linearly
    scores = _SCORES[piece] + 0.5 * (edges - knots[piece]) / np.diff(knots)[piece - 1]
    log_mass = np.log(np.diff(scores)) - ((scores[:-1] + scores[1:]) / 2) ** 2 / 2
    log_likelihood = np.log(np.diff(_LEVELS)) - log_mass
    flat = log_likelihood - log_likelihood.max() > np.log(_FLAT)
    return bool(flat[0]), bool(flat[-1])


def not_embeddable(bound: BoundModel) -> dict[int, float]:
    """For two states with moves both ways: the strata whose observed trace is at most 1, and that trace."""
    table, graph = bound.observed.table, bound.observed.graph
    if len(graph.states) != 2 or len(graph.labels) != 2 or bound.observed.gap_held.any():
        return {}
    with np.errstate(invalid="ignore"):
        trace = (np.diagonal(table, axis1=1, axis2=2) / table.sum(axis=2)).sum(axis=1)
    return {int(s): trace[s] for s in np.flatnonzero(trace <= 1 + 1e-12)}


def beyond_the_chain(bound: BoundModel) -> str:
    """What to try where no chain fits. The mixture takes only two visits a person."""
    has_two_waves = np.bincount(bound.observed.visits.person).max() <= 2
    return "Consider bp.Mixture" if has_two_waves else "Consider Markov(classes=2), or bp.Mixture on panel.counts()"


def information_warnings(
    bound: BoundModel, reported: Sequence[Reals], conflicts: Sequence[int], rng: np.random.Generator
) -> list[str]:
    """``conflicts`` are the strata where the priors contradict the data, which would also look like an open end."""
    if bound.prior_driven:
        return []
    ends: dict[tuple[int, tuple[bool, bool]], list[str]] = defaultdict(list)
    for quantity, values, prior in zip(
        bound.quantities, reported, bound.reported(bound.draw_prior(2000, rng)), strict=True
    ):
        if quantity.checked and len(values) >= _LEAST_DRAWS:
            values, prior = linked(values, quantity.scale), linked(prior, quantity.scale)
            for s, row in np.ndindex(values.shape[1:]):
                ends[s, open_ends(values[:, s, row], prior[:, s, row])].append(row_label(quantity, row))
    found = [
        (s, _OPEN[kind].format(listing(names, 8)))
        for (s, kind), names in ends.items()
        if any(kind) and s not in conflicts
    ]
    labels, unit = listing(bound.observed.graph.labels, 4), bound.observed.panel.time_unit
    found += [(s, _CONFLICT.format(labels, unit)) for s in conflicts]
    for s, trace in not_embeddable(bound).items():
        found.append(
            (
                s,
                f"the observed table has trace {trace:.3f}, and no Markov chain gives 1 or less, so the prior "
                f"sets the scale of the rates {listing(bound.observed.graph.labels)}. {beyond_the_chain(bound)}.",
            )
        )
    return [sentence(bound, s, text) for s, text in sorted(found, key=lambda item: item[0])]
