"""Rates that change continuously, and treatment, by Runge-Kutta on the forward equations. It shares no code with the
package. Everyone has the same number of visits, so that all are followed side by side."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

YEAR = 365.25


def wave(day, peak, ratio, harmonic=1):
    """A factor whose geometric mean is 1. ``day`` counts from 1970, and ``peak`` from 1 January."""
    return ratio ** (np.cos(2 * np.pi * harmonic * (day - peak) / YEAR) / 2)


def cohort(people, visits, gap, rng):
    """Dated visits over the years from 2015, with an age in years."""
    day = 16436 + np.round(
        rng.uniform(0, 400, (people, 1)) + np.cumsum(rng.uniform(0.6, 1.4, (people, visits)) * gap, 1)
    )
    age = rng.uniform(0, 20, (people, 1)) + (day - day[:, :1]) / YEAR
    columns = {"id": np.repeat(np.arange(people), visits), "date": pd.to_datetime(day.ravel(), unit="D")}
    return pd.DataFrame(columns | {"age": age.ravel(), "drug": 0})


@dataclass
class Flow:
    """``rates(day, age)`` gives a dict by pair of states. State 0 is uninfected and 1 infected; time is in days."""

    rates: Callable
    states: tuple = ("negative", "positive")
    errors: np.ndarray | None = None  # by true state and reading
    initial: tuple = (0.5, 0.5)
    efficacy: float = 1.0
    protection: float = 0.0
    steps: int = 40

    def generator(self, day, age, at_risk=1.0):
        q = np.zeros((np.size(day), len(self.states), len(self.states)))
        for (i, j), rate in self.rates(day, age).items():
            q[:, i, j] = rate * (at_risk if (i, j) == (0, 1) else 1.0)
        return q - q.sum(axis=2)[:, :, None] * np.eye(len(self.states))

    def carry(self, p, day, age, length, at_risk=1.0):
        """``p`` is by person, starting state and state."""
        h = np.reshape(length / self.steps, (-1, 1, 1))
        for step in range(self.steps):
            q = [
                self.generator(day + later, age + later / YEAR, at_risk)
                for later in (length * (step + share) / self.steps for share in (0, 0.5, 1))
            ]
            a = p @ q[0]
            b = (p + h / 2 * a) @ q[1]
            c = (p + h / 2 * b) @ q[1]
            p = p + h / 6 * (a + 2 * b + 2 * c + (p + h * c) @ q[2])
        return p

    def across(self, p, day, age, gap, is_treated, protected_until):
        """From just after a visit's test to the next visit. Updates ``protected_until``."""
        p, cured = p.copy(), p[..., 1] * self.efficacy * is_treated[:, None]
        p[..., 0], p[..., 1] = p[..., 0] + cured, p[..., 1] - cured
        protected_until[is_treated] = day[is_treated] + self.protection
        safe = np.clip(protected_until - day, 0, gap)
        p = self.carry(p, day, age, safe, 0.0) if safe.any() else p
        return self.carry(p, day + safe, age + safe / YEAR, gap - safe)

    def _columns(self, frame):
        people = frame["id"].nunique()
        day = (frame["date"] - pd.Timestamp("1970-01-01")) / pd.Timedelta(days=1)
        return [column.to_numpy().reshape(people, -1).T.copy() for column in (day, frame["age"], frame["drug"] == 1)]

    def log_likelihood(self, frame):
        """Without errors, it is given the first state."""
        (day, age, drug), size = self._columns(frame), len(self.states)
        reading = frame["state"].map(self.states.index).to_numpy().reshape(-1, len(day)).T
        emission, until = (np.eye(size) if self.errors is None else self.errors).T, np.full(day.shape[1], -np.inf)
        p = emission[reading[0]][:, None] * (1.0 if self.errors is None else self.initial)
        for k in range(len(day) - 1):
            p = self.across(p, day[k], age[k], day[k + 1] - day[k], drug[k], until) * emission[reading[k + 1]][:, None]
        return np.log(p.sum(axis=(1, 2))).sum()

    def simulate(self, frame, rng, treats=(0.0, 0.0)):
        """``treats`` is the chance of treatment after each reading."""
        (day, age, drug), size = self._columns(frame), len(self.states)
        people, readings = day.shape[1], []
        p, until = np.tile(self.initial, (people, 1)), np.full(people, -np.inf)
        for k in range(len(day)):
            state = _pick(p, rng)
            readings.append(state if self.errors is None else _pick(self.errors[state], rng))
            drug[k] = rng.random(people) < np.array(treats)[readings[k]]
            if k + 1 < len(day):
                p = self.across(np.eye(size)[state][:, None], day[k], age[k], day[k + 1] - day[k], drug[k], until)[:, 0]
        return frame.assign(state=np.array(self.states)[np.transpose(readings).ravel()], drug=drug.T.ravel() * 1)


def _pick(chances, rng):
    return (np.cumsum(chances, axis=1)[:, :-1] < rng.random((len(chances), 1))).sum(axis=1)
