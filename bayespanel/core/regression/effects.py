"""The parameters of a linear predictor: slopes and random intercepts, with their priors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayespanel.core.autodiff.expression import Expr, concatenate, constant, exp, where
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.labels import joined
from bayespanel.core.parameters.priors import POSITIVE, REAL, STANDARD_NORMAL, LogarithmPrior, Prior, fixed
from bayespanel.core.parameters.quantities import Pair, Quantity
from bayespanel.core.parameters.ties import Element
from bayespanel.core.process.graph import SWITCHED_OFF
from bayespanel.core.regression.curves import Curves, declare_bends
from bayespanel.core.regression.design import Design
from bayespanel.core.regression.formula import Factor
from bayespanel.core.regression.predictor import LinearPredictor
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Ints, Reals

_SPREAD = 1.5  # of a log ratio: between two levels, or across two standard deviations of a number


@dataclass(frozen=True, eq=False)
class Targets:
    """The groups of transitions that share their effects, and the ``from`` and ``to`` that report them."""

    labels: Sequence[str]
    group: Ints  # by reported pair
    pairs: Sequence[Pair]


def log_ratio_prior(prior: Prior, name: str) -> Prior:
    """The prior of the logarithm of a ratio."""
    prior = prior.on(POSITIVE, name)
    if prior.is_fixed and prior.arguments[0] <= 0:
        raise BayespanelError(f"The prior for {name} must be a positive number or a distribution, not {prior!r}.")
    if prior.is_fixed:
        return fixed(math.log(prior.arguments[0]))
    return Prior("normal", prior.arguments) if prior.family == "lognormal" else LogarithmPrior.of(prior)


class Subject(NamedTuple):
    """One of several outcomes, each of which has a predictor of its own."""

    name: str = ""  # the user's
    tag: str = ""  # ends the names of its blocks
    unit: float | None = None  # if effects are added, not multiplied: the size of a large one


_ALONE = Subject()


class _Part(NamedTuple):
    """The slopes, or one grouping's intercepts."""

    rows: Expr  # of the coefficient table
    quantity: Quantity
    terms: set[tuple[str, ...]]  # as in `LinearPredictor`


class _Slope(NamedTuple):
    period: int
    column: int
    target: int


def declare_predictor(
    parameters: Declarations,
    design: Design,
    targets: Targets,
    data: pd.DataFrame,
    weight: np.ndarray,
    periods: Sequence[str] = ("all",),
    *,
    by_period: bool = False,
    centred: bool = True,
    ratio: str = "hazard_ratio",
    prefix: str = "",
    subject: Subject = _ALONE,
    switches: Mapping[str, np.ndarray] | None = None,
) -> LinearPredictor:
    """Declare the slopes, curves and random intercepts of a design.

    ``ratio`` names the exponential of a slope in priors and summaries, and ``prefix`` opens every name. ``switches``
    gives, for some true-or-false columns, the targets that each turns off.
    """
    own_periods = periods if by_period else [""]
    parts = []
    switches = switches or {}
    centre = np.zeros(len(design.labels))
    slopes = constant(np.zeros((parameters.strata, len(own_periods), 0, len(targets.labels))))
    spreads: dict[Factor, Expr] = {}
    if design.labels:
        x = design.matrix(data)
        mean = np.average(x, axis=0, weights=weight)
        scale = _sizeable_changes(design, x, mean, weight)
        parts.append(_slopes(parameters, design, targets, scale, own_periods, prefix + ratio, prefix, subject))
        slopes = parts[0].rows
        centre = mean if centred else centre
    if design.splines:
        bends, spreads = declare_bends(parameters, design, targets.labels)
        slopes = where(design.is_bend[:, None], bends[:, None], slopes)
    curves = Curves(design, slopes, own_periods, spreads, targets.group)
    intercepts = [_intercepts(parameters, design, targets, at, prefix, subject) for at in range(len(design.groupings))]
    rows = [slopes.reshape(parameters.strata, -1, len(targets.labels)), *(part.rows for part in intercepts)]
    rows += [constant(SWITCHED_OFF * mask).broadcast(parameters.strata, 1, mask.size) for mask in switches.values()]
    return LinearPredictor(
        design=design,
        periods=len(periods),
        by_period=by_period,
        centre=centre,
        switches=tuple(switches),
        effects=concatenate(rows, axis=1),
        shift=(slopes * centre[:, None]).sum(axis=2),
        quantities=[
            *(part.quantity for part in parts + intercepts if part.quantity.rows),
            *curves.quantities(targets.pairs, prefix),
        ],
        curves=curves,
        terms={term for part in parts + intercepts for term in part.terms},
    )


def _sizeable_changes(design: Design, x: Reals, mean: Reals, weight: np.ndarray) -> Reals:
    """By column: the change in it across which the default prior of a log ratio has the spread `_SPREAD`."""
    sd = np.sqrt(np.average((x - mean) ** 2, axis=0, weights=weight))
    is_indicator = np.isin(x, (0, 1)).all(axis=0)
    change = np.where(is_indicator, 1.0, 2 * sd)
    for column, factor in enumerate(design.factors):
        if factor.transform == "season":  # harmonic k has a spread of 1/k, so no date is favoured, nor any ripple
            change[column] = _SPREAD * (design.wave(column) // 2 + 1)
    return change


def _slopes(
    parameters: Declarations,
    design: Design,
    targets: Targets,
    scale: Reals,
    periods: Sequence[str],
    ratio: str,
    prefix: str,
    subject: Subject,
) -> _Part:
    """Declare the slopes. Their rows are by stratum, period, column and target."""
    is_free = design.used & ~design.is_bend[:, None]
    factors = design.factors
    members = [_Slope(k, column, target) for k in range(len(periods)) for column, target in np.argwhere(is_free)]
    labels, priors, elements = [], [], []
    terms = set[tuple[str, ...]]()
    for k, column, target in members:
        term, own = design.labels[column], targets.labels[target]
        key = list(filter(None, [term, own, periods[k]]))
        aliases = tuple(filter(None, [term if ":" in term else term.partition("[")[0], subject.name]))
        given = parameters.find(ratio, [*aliases, *key])
        priors.append(given and (given.on(REAL, ratio) if subject.unit else log_ratio_prior(given, ratio)))
        elements.append(Element(own, tuple(filter(None, [term, periods[k], subject.name])), aliases))
        labels.append(", ".join(key))
        # An effect for each period includes one for all; a spline is nested only in one with the same knots.
        terms |= {(term + design.knots(column), own, period) for period in (periods[k], "")}
    unit = _SPREAD * (subject.unit or 1.0) / scale[[slope.column for slope in members]]
    tying = parameters.ties.of(ratio, elements, signed=True)
    is_tied = (np.bincount(tying.place)[tying.place] > 1) | tying.across_strata
    for slope, tied in zip(members, is_tied, strict=True):
        factor = factors[slope.column]
        if factor.transform == "s" and (tied or len(periods) > 1):
            raise BayespanelError(
                f"{factor} cannot be tied by shared, or have effects_by_period. Use bs(), or name other terms."
            )
    free = parameters.declare_tied(
        f"{prefix}slope{subject.tag}" if subject.tag else f"log_{ratio}",
        {f"{prefix}effect{subject.tag}": labels},
        priors,
        lambda _, at: Prior("normal", (0.0, unit[at])),
        tying,
        key=ratio,
        unit=unit,
        **{"step": unit / 6} if subject.tag else {},
    )
    place = np.full((len(periods), *design.used.shape), len(members))
    place[tuple(np.transpose(members))] = np.arange(len(members))

    # Each slope is reported for every pair that shares it. Curves have quantities of their own.
    cells = np.ndindex(len(periods), len(design.labels), len(targets.pairs))
    shown = [(k, column, pair) for k, column, pair in cells if design.used[column, targets.group[pair]]]
    shown = [(k, column, pair) for k, column, pair in shown if not factors[column].is_curve]
    log_ratios = free[:, np.array([place[k, column, targets.group[pair]] for k, column, pair in shown], int)]
    quantity = Quantity(
        ratio,
        log_ratios if subject.unit else exp(log_ratios),
        log_value=log_ratios,
        scale="identity" if subject.unit else "log",
        pairs=[targets.pairs[pair] for *_, pair in shown],
        term=[joined(subject.name, design.labels[column], periods[k]) for k, column, _ in shown],
        checked=not prefix,
    )
    return _Part(concatenate([free, np.zeros((parameters.strata, 1))])[:, place], quantity, terms)


def _intercepts(
    parameters: Declarations, design: Design, targets: Targets, at: int, prefix: str, subject: Subject
) -> _Part:
    """Declare one grouping's random intercepts. Their rows are by stratum, level and target."""
    name = ":".join(design.groupings[at])
    levels = design.group_levels[at]
    used = design.grouped[at]
    mine = [label for label, is_used in zip(targets.labels, used, strict=True) if is_used]
    usual = Prior("halfnormal", (subject.unit or 1.0,))
    keys = list(filter(None, [subject.name, name]))
    given = [parameters.find(f"{prefix}group_sd", [*keys, label]) or usual for label in mine]
    suffix = subject.tag + (f"_{at + 1}" if at else "")
    dims = {f"{prefix}group_target{suffix}": mine}
    sd = parameters.declare(
        f"{prefix}group_spread{suffix}",
        dims,
        lambda _, k: given[k].on(POSITIVE, f"{prefix}group_sd"),
        key=f"{prefix}group_sd",
        domain=POSITIVE,
    )
    z = parameters.declare(
        f"{prefix}group_z{suffix}",
        {f"{prefix}group{suffix}": levels} | dims,
        lambda *_: STANDARD_NORMAL,
        latent=True,
        spread=f"{prefix}group_spread{suffix}",
    )
    place = np.maximum(np.cumsum(used) - 1, 0)
    shown = np.flatnonzero(used[targets.group])
    pairs = [targets.pairs[pair] for pair in shown.tolist()]
    quantity = Quantity(
        f"{prefix}group_sd", sd[:, place[targets.group[shown]]], pairs=pairs, term=[", ".join(keys)] * len(pairs)
    )
    terms: set[tuple[str, ...]] = {(f"(1|{name})", label, "") for label in mine}
    return _Part(where(used, (z * sd[:, None])[:, :, place], 0.0), quantity, terms)
