"""The time that the model expects people to have spent in each state, and the events that it expects of them.

Each gap begins as the person's readings suggest, and then follows the model's rates.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.values import Values
from bayespanel.core.process.chain_dynamics import ChainDynamics
from bayespanel.core.process.chain_process import ChainProcess
from bayespanel.core.process.graph import Chain
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.kernels.matrices import exponentials
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.results.answer.cells import Cells

_INFINITE, _MOST_MOVES = 1e60, 1e4  # a rate that stands for any higher; and the moves that one piece need hold


class Totals(NamedTuple):
    """By cell."""

    time: Reals  # by state
    events: Reals  # by transition


class _Round(NamedTuple):
    """The pieces that have one place in their gaps."""

    pieces: Ints
    distinct: Ints  # those that differ in their rates or length
    kind: Ints  # by piece: its place among those


def has_latent_classes(bound: BoundModel) -> bool:
    """Those of the mixture are not such: its rates are defined at the first survey."""
    return bound.process.has_classes and not bound.prior_driven


class ExpectedTime:
    """Latent classes are followed one by one. Any other process stands as the chain with its long-run rates."""

    def __init__(self, bound: BoundModel, cells: Cells, cell: Ints) -> None:
        self._bound, self._cells, self._cell = bound, cells, cell
        self._pieces, self._by_class = bound.observed.schedule, has_latent_classes(bound)
        process = bound.process
        self._chain = process.chain if self._by_class and isinstance(process, ChainProcess) else Chain.of(process.graph)

    def at(self, draw: Values, *, blind: bool = False) -> Totals:
        """If ``blind``, a person's class and states follow from their first reading alone."""
        observed, chain, pieces = self._bound.observed, self._chain, self._pieces
        rates, mass = self._rates(draw), self._after_doses(draw, self._at_starts(draw, blind))
        spent = np.zeros((pieces.gap.size, chain.size))
        for each in self._rounds:
            stays, mean = self._moves(rates[self._cell[each.distinct]], each.distinct)
            own = mass[pieces.gap[each.pieces], None]
            spent[each.pieces] = (own @ mean[each.kind])[:, 0]
            mass[pieces.gap[each.pieces]] = (own @ stays[each.kind])[:, 0]
        spent *= (pieces.length * observed.likelihood_weight[pieces.start])[:, None]
        if self._bound.process.treatment:
            spent[self._is_protected] *= ~np.isin(np.arange(chain.size), chain.source[self._blocked])
        time = np.column_stack([np.bincount(self._cell, column, len(self._cells)) for column in spent.T])
        return Totals(time @ chain.appearance, (time[:, chain.source] * rates) @ chain.transition_map(observed.graph))

    def _rates(self, draw: Values) -> Reals:
        """By cell and the chain's transition."""
        rates = np.zeros((len(self._cells), self._chain.source.size))
        for chunk in self._cells.in_chunks(self._bound, draw):
            dynamics = chunk.dynamics
            by_row = dynamics.q if self._by_class and isinstance(dynamics, ChainDynamics) else dynamics.rates()[None]
            rates[chunk.cells] = by_row[0, chunk.row, chunk.period]
        return np.nan_to_num(rates, posinf=_INFINITE)

    def _at_starts(self, draw: Values, blind: bool) -> Reals:
        """By gap and the chain's state."""
        bound, starts = self._bound, self._bound.observed.visits.starts
        if self._by_class and bound.observed.is_serosurvey and isinstance(bound.process, ChainProcess):  # at birth
            entry = bound.parameters.at(draw)(bound.process.entry)[0]
            return entry[bound.observed.stratum[starts], bound.observed.known[starts]]
        if self._by_class:
            return np.nan_to_num(bound.likelihood.chain_at_starts(bound.parameters.at(draw), blind=blind)[0])
        if ((known := bound.observed.known[starts]) >= 0).all():
            return np.eye(self._chain.size)[known]
        return np.nan_to_num(bound.likelihood.filtered(bound.parameters.at(draw))[0, starts, 1])

    def _after_doses(self, draw: Values, mass: Reals) -> Reals:
        bound, starts = self._bound, self._bound.observed.visits.starts
        if (treatment := bound.process.treatment) is None:
            return mass
        efficacy = bound.parameters.at(draw)(treatment.efficacy)[0, bound.observed.stratum[starts]]
        cure = (efficacy * bound.observed.is_treated[starts])[:, None]
        return (1 - cure) * mass + cure * (
            mass @ np.eye(self._chain.size)[treatment.cured(self._chain, self._by_class)]
        )

    def _moves(self, rates: Reals, pieces: Ints) -> tuple[Reals, Reals]:
        """By piece: the transition probabilities over it, and their mean."""
        rates, length, chain = rates * self._is_possible[pieces], self._pieces.length[pieces], self._chain
        rates = rates / np.maximum(rates.max(axis=1) * length / _MOST_MOVES, 1.0)[:, None]
        return exponentials(rates, chain.source, chain.target, chain.size, length, True)

    @cached_property
    def _is_possible(self) -> np.ndarray:
        """By piece and the chain's transition. A change that would have been timed did not happen within the gap."""
        observed, pieces = self._bound.observed, self._pieces
        entered = np.array(observed.graph.states)[self._chain.looks_like[self._chain.target]]
        is_ruled_out = observed.gap_held[pieces.gap, None] | np.isin(entered, list(observed.scheme.exact_entry))
        if observed.loss_starts_at_entry:
            is_ruled_out |= observed.is_origin[pieces.start, None] & (entered == observed.scheme.lost)
        return ~(is_ruled_out | (self._is_protected[:, None] & self._blocked))

    @cached_property
    def _is_protected(self) -> np.ndarray:
        """By piece. One begins wherever protection ends."""
        pieces = self._pieces
        return pieces.moment + 1e-6 * pieces.length < self._bound.observed.protection_left[pieces.start]

    @cached_property
    def _blocked(self) -> np.ndarray:
        treatment = self._bound.process.treatment
        return treatment.blocked(self._chain) if treatment else np.zeros(self._chain.source.size, bool)

    @cached_property
    def _rounds(self) -> list[_Round]:
        gap = self._pieces.gap
        place = np.arange(gap.size) - np.searchsorted(gap, gap)
        order, rounds = np.argsort(place, kind="stable"), []
        for pieces in np.split(order, np.flatnonzero(np.diff(place[order])) + 1):
            kind = row_codes(self._cell[pieces], self._pieces.length[pieces], *self._is_possible[pieces].T)
            rounds.append(_Round(pieces, pieces[firsts(kind)], kind))
        return rounds
