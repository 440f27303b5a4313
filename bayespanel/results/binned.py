"""Outcomes in a few bins, seen as if those were the states read, so that the checks of readings apply to them too."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce

import numpy as np

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.outcomes.measurement import Measurement
from bayespanel.core.observation.recording import Survey
from bayespanel.core.parameters.values import Values
from bayespanel.core.process.graph import Graph
from bayespanel.core.process.paths import Paths, choose
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.panel.states import UNTESTED
from bayespanel.results.estimates import Estimates

_MOST_CELLS = 16


@dataclass(frozen=True, eq=False)
class Bins:
    """The bins of one outcome. Each runs up to its edge, and no edge splits the values beyond a limit of detection."""

    measurement: Measurement
    edges: Reals

    @staticmethod
    def of(measurement: Measurement, observed: Observed, count: int) -> "Bins":
        y, side, _ = measurement.readings(observed)
        if categories := measurement.outcome.categories:
            return Bins(measurement, np.arange(len(categories) - 1.0))
        edges = np.nanquantile(y, np.arange(1, count) / count, method="inverted_cdf")
        edges = edges.clip(y[side < 0].max(initial=-np.inf), y[side > 0].min(initial=np.inf))
        return Bins(measurement, np.unique(edges[(edges < np.nanmax(y)) | (side > 0).any()]))

    @property
    def labels(self) -> list[str]:
        name, edges = self.measurement.outcome.name, [f"{edge:.6g}" for edge in self.edges]
        spans = ["any"]
        if edges:
            spans = [f"up to {edges[0]}", *map(" to ".join, itertools.pairwise(edges)), f"above {edges[-1]}"]
        return [f"{name} {label}" for label in self.measurement.outcome.categories or spans]

    def seen(self, observed: Observed) -> np.ndarray:
        """By visit and bin: whether the value may be in it."""
        (y, side, _), bins = self.measurement.readings(observed), np.arange(self.edges.size + 1)
        own = np.where(side > 0, np.searchsorted(self.edges, y, "right"), np.searchsorted(self.edges, y))[:, None]
        return np.isnan(y)[:, None] | (bins == own) | (np.sign(bins - own) == side[:, None])

    def chances(self, bound: BoundModel, draw: Values, observed: Observed) -> Reals:
        """By visit, level and bin."""
        below = self.measurement.chances_up_to(bound.parameters.at(draw), observed, self.edges)
        return np.maximum(np.diff(below, prepend=0.0, append=1.0), 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class BinnedModel(BoundModel):
    """Its states are the combinations of bins, then the true states that are ``named`` whenever people are in them."""

    view: Observed
    bins: Sequence[Bins]
    named: Ints

    @property
    def observed(self) -> Observed:
        return self.view

    def _chances(self, draw: Values, observed: Observed) -> Reals:
        """By visit, true state and state of the view."""
        cells = reduce(_crossed, (each.chances(self, draw, observed)[:, each.measurement.level] for each in self.bins))
        cells[:, self.named] = 0.0
        own = np.eye(cells.shape[1])[:, self.named]
        return np.concatenate([cells, np.broadcast_to(own, (len(cells), *own.shape))], axis=-1)

    def reading_chances(self, draw: Values, *, blind: bool = False) -> Reals:
        true = self.likelihood.filtered(self.parameters.at(draw), blind=blind)[0, :, 0]
        return np.einsum("vs,vsc->vc", true, self._chances(draw, self.observation.observed))

    def simulate(
        self, survey: Survey, draw: Values, rng: np.random.Generator, first: Ints | None = None
    ) -> tuple[Ints, Paths]:
        planned = survey.planned
        first = self.observation.first_states(self.parameters.at(draw), rng)[planned.source_person]
        paths = self.paths(draw, planned, first, rng)
        return choose(self._chances(draw, planned)[np.arange(paths.state.size), paths.state], rng), paths


def _crossed(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The product of every pair of entries on the last axes."""
    return (a[..., None] * b[..., None, :]).reshape(*a.shape[:-1], -1)


def for_checks(estimates: Estimates) -> Estimates:
    """What the checks use. If many visits have outcomes and no state, outcomes are seen in coarse bins."""
    observed, measurements = estimates.bound.observed, estimates.bound.observation.outcomes.measurements
    if not measurements or observed.gap_held.any() or (observed.reading >= 0).mean() > 0.75:
        return estimates
    count = min(2 * len(measurements[0].labels), 6) if len(measurements) == 1 else 2
    bins = [Bins.of(each, observed, count) for each in measurements]
    cells = np.cumprod([each.edges.size + 1 for each in bins])
    return in_bins(estimates, bins[: max(int((cells <= _MOST_CELLS).sum()), 1)])


def in_bins(estimates: Estimates, bins: Sequence[Bins]) -> Estimates:
    """The same estimates, of a model whose readings are these bins."""
    bound, observed = estimates.bound, estimates.bound.observed
    graph, visits = observed.graph, observed.visits
    named = np.flatnonzero((bins[0].measurement.level < 0) | observed.is_dated_and_left)
    cells = [", ".join(labels) for labels in itertools.product(*(each.labels for each in bins))]
    states = (*cells, *(graph.states[k] for k in named))
    allowed = observed.allows[visits.state]
    in_cells = reduce(_crossed, (each.seen(observed) for each in bins))
    may_be_unnamed = np.delete(allowed, named, axis=1).any(axis=1)
    is_blank = in_cells.all(axis=1) & may_be_unnamed
    sets = np.hstack([in_cells & may_be_unnamed[:, None], allowed[:, named]])

    # The labels are the states, then the sets that occur, then that for no result.
    blank = ~np.isin(states, observed.scheme.final_entries(graph))
    rows = np.vstack([np.eye(len(states), dtype=bool), sets[~is_blank]])
    codes = row_codes(*rows.T)
    allows, label = np.vstack([rows[firsts(codes)], blank]), np.full(is_blank.size, codes.max() + 1)
    label[~is_blank] = codes[len(states) :]
    labels = (*states, *(f"set {k}" for k in range(len(states), len(allows) - 1)), UNTESTED)
    # A ring through the cells lets each be reached from any other.
    moves = [(k, (k + 1) % len(cells)) for k in range(len(cells))] + [(0, len(cells) + k) for k in range(named.size)]
    moves += [(len(cells) + k, 0) for k in np.flatnonzero(~graph.absorbing[named]).tolist()]
    view = replace(
        observed,
        panel=replace(observed.panel, states=labels, visits=replace(visits, state=label)),
        graph=Graph(states, *np.array(moves).T),
        allows=allows,
        noisy=np.zeros(label.size, bool),
    )
    own = {item.name: getattr(bound, item.name) for item in fields(BoundModel)}
    return replace(estimates, bound=BinnedModel(**own, view=view, bins=bins, named=named))
