"""The parameters of one outcome, with default priors and starting values that are scaled from its data."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import Expr
from bayespanel.core.observation.outcomes.settings import Outcome, Readings
from bayespanel.core.parameters.declarations import Declarations
from bayespanel.core.parameters.priors import POSITIVE, PROBABILITY, REAL, Prior
from bayespanel.core.parameters.shares import fixed_shares, uniform_share, uniform_shares
from bayespanel.errors import BayespanelError, listing
from bayespanel.kernels.compiling import Ints, Reals

DOMAINS = {"identity": REAL, "log": POSITIVE, "logit": PROBABILITY}
UNIFORM = Prior("beta", (1.0, 1.0))


@dataclass(frozen=True, eq=False)
class OutcomeBlocks:
    """Declares the blocks of one outcome's parameters.

    ``labels`` name its levels, ``tag`` ends the blocks' names, and ``guess`` is each visit's likely level, or -1.
    """

    parameters: Declarations
    outcome: Outcome
    labels: list[str]
    readings: Readings
    guess: Ints
    tag: str

    @cached_property
    def line(self) -> Reals:
        """By visit: the value, roughly on the scale of the link."""
        return self.outcome.law.on_the_line(self.readings.y, self.readings.trials)

    @cached_property
    def spread(self) -> float:
        return float(np.nanstd(self.line)) or 1.0

    @property
    def key(self) -> str:
        """The name of the location among the priors."""
        return f"outcome_{self.outcome.law.parameters[0]}"

    def _by_level(self, values: Reals) -> list[Reals]:
        """The values at each level's likely visits; or all of them, if those are too few."""
        parts = (values[(self.guess == k) & np.isfinite(values)] for k in range(len(self.labels)))
        return [part if part.size > 2 else values[np.isfinite(values)] for part in parts]

    def start(self) -> Reals:
        """By level: the location at which searches begin."""
        if self.outcome.law.link == "logit":
            proportions = self._by_level(self.readings.y / self.readings.trials)
            return np.array([part.mean() for part in proportions]).clip(0.05, 0.95)
        centres = np.array([part.mean() for part in self._by_level(self.line)])
        return centres if self.outcome.law.link == "identity" else np.exp(centres)

    def _dims(self, labels: list[str], of: str = "state") -> dict[str, list[str]]:
        return {f"outcome{self.tag}": [self.outcome.name], f"outcome_{of}{self.tag}": labels}

    def _usual(self) -> tuple[Prior, dict[str, Any]]:
        """A location's default prior, and the options of its block."""
        link = self.outcome.law.link
        centre = float(np.nanmean(self.line))
        if link == "identity":
            options = {"domain": REAL, "step": np.array(self.spread / 4), "leeway": 4.0}
            return Prior("normal", (centre, 2 * self.spread)), options
        if link == "logit":
            return UNIFORM, {"domain": PROBABILITY}
        return Prior("lognormal", (centre, max(2 * self.spread, 1.5))), {"domain": POSITIVE, "leeway": self.spread}

    def free_location(self) -> Expr:
        prior, options = self._usual()
        dims = self._dims(self.labels)
        block = self.parameters.add(f"location{self.tag}", dims, prior, key=self.key, start=self.start(), **options)
        return block[:, 0]

    def ordered_location(self, is_rising: bool, start: Reals | None = None) -> Expr:
        """A location that is in order from level to level: the lowest, and a positive step to each of the others.

        Probabilities are uniform among those that are in order.
        """
        parameters, link = self.parameters, self.outcome.law.link
        count = len(self.labels)
        turn = slice(None, None, 1 if is_rising else -1)
        start = np.sort(self.start() if start is None else start)
        labels = self.labels[turn]
        prior, options = self._usual()
        if link == "logit":
            prior = uniform_share(count)
            steps = (np.diff(start) / (1 - start[:-1])).clip(0.1, 0.9)
            priors, domain = uniform_shares(count), PROBABILITY
        else:
            size = self.spread if link == "identity" else max(self.spread, 0.5)
            steps = np.maximum(np.diff(start if link == "identity" else np.log(start)), size / 10)
            priors = [Prior("halfnormal", (3 * size,))] * (count - 1)
            domain = POSITIVE
        lowest = parameters.declare(
            f"lowest{self.tag}",
            self._dims(labels[:1], "lowest"),
            lambda *_: prior,
            key=self.key,
            start=start[:1],
            **options,
        )
        step = parameters.declare(
            f"step{self.tag}",
            self._dims(labels[1:], "step"),
            lambda _, k: priors[k],
            key=self.key,
            start=steps,
            domain=domain,
        )
        levels = [lowest[:, 0, 0]]
        for k in range(count - 1):
            last, own = levels[-1], step[:, 0, k]
            levels.append({"identity": last + own, "log": last * ex.exp(own), "logit": last + (1.0 - last) * own}[link])
        return ex.stack(levels[turn])

    def after_location(self) -> list[Expr]:
        """The law's other parameters, such as a spread, each by stratum and level."""
        law, found = self.outcome.law, []
        overall = law.typical(float(np.nanmean(self.line)), self.spread / 2)
        starts = [law.typical(part.mean(), max(part.std(), self.spread / 5)) for part in self._by_level(self.line)]
        for k, name in enumerate(law.parameters[1:]):
            width = 1.0 if name in ("sd", "scale", "log_sd") else 1.5
            prior = Prior("gamma", (2.0, 0.1)) if name == "df" else Prior("lognormal", (math.log(overall[k]), width))
            block = self.parameters.add(
                f"{name}{self.tag}", self._dims(self.labels), prior, key=f"outcome_{name}", start=np.array(starts)[:, k]
            )
            found.append(block[:, 0])
        return found

    def categories(self, order: str) -> list[Expr]:
        """Each category's probability. Where the states are in ``order``, the first category's orders them."""
        names, y = self.outcome.categories, self.readings.y
        seen = np.array([np.bincount(part.astype(int), minlength=len(names)) for part in self._by_level(y)])
        counts = seen + 0.1 * np.isfinite(y).sum() / len(names)  # so that no search begins at zero
        start = (counts / np.cumsum(counts[:, ::-1], axis=1)[:, ::-1])[:, :-1]
        skipped = int(order != "none")
        priors = [prior for label in self.labels for prior in self._shares(label)[skipped:]]
        dims = self._dims(self.labels) | {f"outcome_category{self.tag}": list(names[skipped:-1])}
        options = {"key": self.key, "domain": PROBABILITY, "start": start[:, skipped:]}
        shares = self.parameters.declare(f"share{self.tag}", dims, lambda _, at: priors[at], **options)[:, 0]
        if skipped:
            shares = ex.concatenate([self.ordered_location(order == "decreasing", start[:, 0])[..., None], shares])
        chances = ex.break_stick(shares)
        return [chances[..., k] for k in range(len(names))]

    def _shares(self, label: str) -> list[Prior]:
        """For one level: the priors of each category's share of what those before it leave."""
        names = self.outcome.categories
        given = [self.parameters.find(self.key, [self.outcome.name, label, name]) for name in names]
        if not any(given):
            return uniform_shares(len(names))
        shares = fixed_shares(given)
        if shares is None:
            raise BayespanelError(
                f"{self.key} for {self.outcome.name!r} in {label!r} takes a number for each of {listing(names)}, "
                "and they must add up to 1."
            )
        return shares
