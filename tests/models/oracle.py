"""A slow, plain likelihood and simulator that share no code with the package."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.linalg import expm


@dataclass
class Truth:
    """``rates(row, period, klass)`` gives a dict by transition. Frames have id, time and state columns."""

    states: list
    rates: Callable
    cuts: tuple = ()
    clock: str = "time"
    errors: np.ndarray | None = None  # by true state and reading; rows with sure=1 have none
    initial: list | None = None  # if None, the likelihood is conditional on the first reading
    second_class: list | None = None  # its share, by first true state
    exact_entry: tuple = ()
    origin: str | None = None
    lost: str | None = None
    sets: dict = field(default_factory=dict)

    def generator(self, row=None, period=0, klass=0):
        q = np.zeros((len(self.states),) * 2)
        for label, rate in self.rates(row, period, klass).items():
            q[tuple(self.states.index(state) for state in label.split(" -> "))] = rate
        if self.lost and row and row.get("before_entry"):  # nobody is lost before their first visit
            q[:, self.states.index(self.lost)] = 0
        return q - np.diag(q.sum(axis=1))

    def people(self, frame):
        for _, rows in itertools.groupby(frame.to_dict("records"), lambda row: row["id"]):
            rows = [row | {"study": 0.0} for row in rows]
            entry = rows[0]["time"]
            if self.origin:
                birth = {self.clock: rows[0][self.clock] - rows[0]["time"]}
                rows.insert(0, rows[0] | birth | {"time": 0.0, "state": self.origin, "sure": 1, "before_entry": 1})
            yield [row | {"study": row["time"] - entry} for row in rows]

    def pieces(self, row, gap, klass):
        """The rate matrix and length of each part of the gap that starts at ``row``."""
        start = row[self.clock]
        edges = [start, *(cut for cut in self.cuts if start < cut < start + gap), start + gap]
        return [
            (self.generator(row, sum(cut <= a for cut in self.cuts), klass), b - a)
            for a, b in itertools.pairwise(edges)
        ]

    def step(self, row, after, klass):
        pieces, p = self.pieces(row, after["time"] - row["time"], klass), np.eye(len(self.states))
        for q, length in pieces:
            p = p @ (np.diag(np.exp(np.diag(q) * length)) if after.get("timed") else expm(q * length))
        if after["state"] != row["state"] and (after.get("timed") or after["state"] in self.exact_entry):
            p = p @ (q - np.diag(np.diag(q)))
        return p

    def confusion(self, row):
        return np.eye(len(self.states)) if self.errors is None or row.get("sure") else self.errors

    def emission(self, row):
        members = self.sets.get(row["state"], row["state"].split("|"))
        return self.confusion(row) @ np.isin(self.states, members)

    def starts(self, row):
        """By class and state: the chance of starting there, and of the first reading."""
        first = self.emission(row) * (1 if self.initial is None or self.origin else np.array(self.initial))
        if self.second_class is None:
            return [first]
        return [first * (1 - np.array(self.second_class)), first * self.second_class]

    def log_likelihoods(self, frame):
        """By person, by the forward algorithm."""
        totals = []
        for rows in self.people(frame):
            total, alphas = 0.0, np.array(self.starts(rows[0]))
            for row, after in itertools.pairwise(rows):
                alphas = np.array([a @ self.step(row, after, k) for k, a in enumerate(alphas)])
                alphas *= self.emission(after)
                total, alphas = total + np.log(alphas.sum()), alphas / alphas.sum()
            totals.append(total + np.log(alphas.sum()))
        return np.array(totals)

    def enumerate_paths(self, rows):
        """By visit and true state: the joint probability with all of one person's readings."""
        joint = np.zeros((len(rows), len(self.states)))
        for klass, start in enumerate(self.starts(rows[0])):
            steps = [self.step(a, b, klass) * self.emission(b) for a, b in itertools.pairwise(rows)]
            for path in itertools.product(range(len(self.states)), repeat=len(rows)):
                moves = [p[i, j] for p, i, j in zip(steps, path, path[1:], strict=False)]
                joint[np.arange(len(rows)), path] += start[path[0]] * np.prod(moves)
        return joint

    def simulate(self, visits, rng, first=None):
        """Fill in the states of a frame of visits, event by event. Gaps with timed=1 show every event."""
        out = []
        for rows in self.people(visits.assign(state="", timed=visits.get("timed", 0))):
            state = self.states.index(self.origin) if self.origin else _pick(first or self.initial, rng)
            klass = int(self.second_class is not None and rng.random() < self.second_class[state])
            out += [] if self.origin else [self._read(rows[0], state, rng)]
            out += self._follow(rows, state, klass, rng)
        return pd.DataFrame(out)[[*visits.columns, "state"]]

    def _read(self, row, state, rng):
        return row | {"state": self.states[_pick(self.confusion(row)[state], rng)]}

    def _follow(self, rows, state, klass, rng):
        for row, after in itertools.pairwise(rows):
            now = row["time"]
            for q, length in self.pieces(row, after["time"] - now, klass):
                end = now + length
                while q[state, state] and (now := now + rng.exponential(-1 / q[state, state])) < end:
                    state = _pick(q[state].clip(0), rng)
                    if after.get("timed") or self.states[state] in self.exact_entry:
                        moved = {self.clock: row[self.clock] + now - row["time"], "time": now}
                        yield row | moved | {"state": self.states[state], "timed": after["timed"]}
                        if self.states[state] in self.exact_entry:
                            return
                now = end
            yield self._read(after, state, rng)
            if self.states[state] == self.lost:
                return


def _pick(weights, rng):
    edges = np.cumsum(weights)
    return int(np.searchsorted(edges, rng.random() * edges[-1], "right"))


def schedule(people, visits, rng, gap=1.0):
    """Irregular visits, with a lasting covariate (sex), a changing one (x), a village and an age."""
    person = np.repeat(np.arange(people), visits)
    time = np.cumsum(rng.uniform(0.5 * gap, 1.5 * gap, (people, visits)), axis=1).ravel()
    return pd.DataFrame(
        {
            "id": person,
            "time": time,
            "sex": rng.choice(["f", "m"], people)[person],
            "x": rng.normal(1.0, 1.0, person.size),
            "village": rng.choice(list("abcdefghijkl"), people)[person],
            "age": time + rng.uniform(0, 10, people)[person],
        }
    )
