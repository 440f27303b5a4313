"""The data person by person: their readings, their log-likelihood and replicates. In counts, each transition is one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from bayespanel import limits
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.outcomes.settings import Outcome
from bayespanel.core.observation.recording import Survey
from bayespanel.core.parameters.values import Values
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.text import free_name
from bayespanel.panel.visits import Visits

NAME, DIMS = "panel", ("unit", "visit")  # in PyMC and ArviZ
NO_READING = -1


@dataclass(frozen=True, eq=False)
class People:
    bound: BoundModel

    @cached_property
    def counts(self) -> Ints:
        """By person or cell of the panel: how many units they are. One who adds nothing to the likelihood is none."""
        observed = self.bound.observed
        return observed.visits.weight * (observed.scores_first_visits | (np.bincount(observed.visits.person) > 1))

    def log_likelihoods(self, values: Values) -> Reals:
        """The log-likelihood by draw, and by each person or cell that has a count."""
        units = self.bound.likelihood.units
        shape = (self.counts.size, self.bound.likelihood.units.weight.size)
        terms = sparse.csr_array((np.ones(units.unit.size), (units.person, units.unit)), shape)
        return (terms[self.counts > 0] @ self.bound.pointwise(values).T).T

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of `readings`. Where changes are seen as they happen, it leaves room for a longer replicate."""
        observed = self.bound.observed
        has_events = observed.gap_held.any() or observed.is_dated_and_left.any()
        longest = int(np.bincount(observed.visits.person[~observed.is_origin]).max())
        shape = int(self.counts.sum()), longest * (2 if has_events else 1)
        return (*shape, len(self._outcomes) + 1) if self._outcomes else shape

    @property
    def _outcomes(self) -> list[Outcome]:
        return [each.outcome for each in self.bound.observation.outcomes.measurements]

    @cached_property
    def coords(self) -> dict[str, Sequence[Any]]:
        """The labels along the readings' axes. People are labelled by their ids, if those are distinct."""
        observed = self.bound.observed
        ids = observed.visits.ids[self.counts > 0].tolist()
        has_ids = observed.panel.layout == "visits" and len(set(ids)) == self.shape[0]
        coords = dict(zip(DIMS, (ids if has_ids else range(self.shape[0]), range(self.shape[1])), strict=True))
        names = [each.name for each in self._outcomes]
        return coords | ({"column": [free_name("state", names), *names]} if names else {})

    @staticmethod
    def in_brief(readings: np.ndarray) -> np.ndarray:
        """By unit: how often the reading differs from the one before; or the mean of the first outcome."""
        if readings.ndim > 2:
            return np.ma.masked_invalid(readings[..., 1]).mean(axis=1).filled(np.nan)
        return ((np.diff(readings) != 0) & (readings[:, 1:] != NO_READING)).sum(axis=1)

    @cached_property
    def readings(self) -> np.ndarray:
        """By unit and visit: the position of the reading among the panel's states, and `NO_READING` after the last.

        With outcomes there is a third axis, for that and then each outcome, which is NaN where it is missing.
        """
        observed = self.bound.observed
        limits.check(
            self.shape[0] * self.shape[1], limits.READINGS, "people times visits", "Use fewer, or bp.fit by itself."
        )
        return np.repeat(self._laid_out(observed.visits.take(np.flatnonzero(~observed.is_origin))), self.counts, axis=0)

    def replicate(self, draw: Values, rng: np.random.Generator) -> np.ndarray:
        """New `readings`, observed as these were."""
        survey = self._survey
        visits = self.bound.people(survey, draw, rng)
        return self._laid_out(visits)[self.counts[survey.planned.source_person] > 0]

    @cached_property
    def _survey(self) -> Survey:
        return Survey.of(self.bound.observed, np.random.default_rng(0))

    def _laid_out(self, visits: Visits) -> np.ndarray:
        kind = np.int8 if len(self.bound.observed.panel.states) < 128 else np.int32
        table = np.full((visits.weight.size, self.shape[1]), NO_READING, kind)
        has_room = visits.position < self.shape[1]
        table[visits.person[has_room], visits.position[has_room]] = visits.state[has_room]
        if not self._outcomes:
            return table
        observed = self.bound.observed
        wide = np.full((len(table), *self.shape[1:]), np.nan)
        rows = observed.with_visits(visits)
        wide[..., 0] = table
        for k, each in enumerate(self.bound.observation.outcomes.measurements, 1):
            wide[visits.person[has_room], visits.position[has_room], k] = each.readings(rows).y[has_room]
        return wide


class _Owners(NamedTuple):
    person: Ints  # by history with a count: whose it is
    ids: list[str]  # by person


@dataclass(frozen=True, eq=False)
class WholePeople:
    """What cross-validation leaves out: each of `People`, except that one person's several histories go together."""

    histories: People

    @cached_property
    def _owners(self) -> _Owners | None:
        """None if each person has one history."""
        panel = self.histories.bound.observed.panel
        if "person" not in panel.roles:
            return None
        owner, ids = pd.factorize(panel.labels(panel.roles["person"])[panel.visits.is_first][self.histories.counts > 0])
        return _Owners(owner, list(ids))

    @cached_property
    def counts(self) -> Ints:
        """By person or cell: how many units they are. Those who are none are not listed."""
        return np.ones(len(self._owners.ids), int) if self._owners else self.histories.counts[self.histories.counts > 0]

    @property
    def ids(self) -> list[Any]:
        """The label of each unit."""
        return self._owners.ids if self._owners else list(self.histories.coords[DIMS[0]])

    def are_those_of(self, other: "WholePeople") -> bool:
        """Whether the same histories go together."""
        if self._owners and other._owners:
            return np.array_equal(self._owners.person, other._owners.person)
        return self.counts.size == other.counts.size

    def log_likelihoods(self, values: Values) -> Reals:
        """The log-likelihood by draw, and by person or cell."""
        return self.summed(self.histories.log_likelihoods(values))

    def summed(self, terms: Reals) -> Reals:
        """By draw and person, from terms by draw and history with a count."""
        if not self._owners:
            return terms
        owner = self._owners.person
        return terms @ sparse.csr_array((np.ones(owner.size), (np.arange(owner.size), owner)))

    def in_brief(self, readings: np.ndarray) -> np.ndarray:
        """By unit: how often a reading differs from the one before in its history; or the first outcome's mean."""
        brief = People.in_brief(readings)
        if not self._owners:
            return brief
        by_person = pd.Series(brief).groupby(self._owners.person)
        return (by_person.mean() if readings.ndim > 2 else by_person.sum()).to_numpy()
