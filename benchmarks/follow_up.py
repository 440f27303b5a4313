"""How often the warnings about follow-up fire, when they should and when they should not.

Run with ``python -m benchmarks.follow_up``. The simulator shares no code with the package.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

import bayespanel as bp

SIMULATIONS = 200
WORDS = ("Follow-up ends early", "next gap depends")
Rule = Callable[
    [pd.DataFrame], np.ndarray | float
]  # of the visit just made: its columns, with ``positive`` and ``own``


@dataclass(frozen=True)
class Design:
    """Times are in years. ``own`` is a standard normal number that each person keeps."""

    people: int = 300
    visits: int = 6
    incidence: Rule = lambda _: 0.3
    recovery: Rule = lambda _: 0.5
    first_positive: Rule = lambda _: 0.375
    leaving: Rule = lambda _: 0.05
    gap: Rule = lambda _: 1.0
    jitter: float = 0.2  # of the logarithm of each gap
    enrolment: float = 0.0  # how long it lasts
    closing: float = np.inf
    by: str | None = None

    def simulate(self, rng: np.random.Generator) -> pd.DataFrame:
        now = pd.DataFrame({"id": np.arange(self.people), "time": rng.uniform(0, self.enrolment, self.people)})
        now = now.assign(village=now["id"] % 2, own=rng.normal(size=self.people))
        rounds = [now := now.assign(positive=rng.uniform(size=self.people) < self.first_positive(now))]
        for _ in range(self.visits - 1):
            gap = self.gap(now) * rng.lognormal(0, self.jitter, len(now))
            gain, total = self.incidence(now), self.incidence(now) + self.recovery(now)
            chance = gain / total + (now["positive"] - gain / total) * np.exp(-total * gap)
            stays = (rng.uniform(size=len(now)) >= self.leaving(now)) & (now["time"] + gap <= self.closing)
            rounds.append(
                now := now.assign(time=now["time"] + gap, positive=rng.uniform(size=len(now)) < chance)[stays]
            )
        rows = pd.concat(rounds, ignore_index=True)
        return rows.assign(state=np.where(rows.pop("positive"), "positive", "negative")).drop(columns="own")


def either(column: str, yes: float, no: float) -> Rule:
    return lambda now: np.where(now[column], yes, no)


def seasonal(wet: float, dry: float) -> Rule:
    return lambda now: np.where(now["time"] % 1 < 0.5, wet, dry)


RECALLED = Design(gap=either("positive", 0.5, 1.0))
HARMLESS = {
    "Drop-out of 5% after any result": Design(),
    "The same, 40 people": Design(people=40),
    "5,000 people; positives leave at 6% and return 10% sooner": Design(
        people=5000, leaving=either("positive", 0.06, 0.05), gap=either("positive", 0.9, 1.0)
    ),
    "3% positive": Design(incidence=lambda _: 0.015, first_positive=lambda _: 0.03, leaving=lambda _: 0.1),
    "Prevalence, drop-out and gaps all grow with time": Design(
        people=2000,
        first_positive=lambda _: 0.02,
        incidence=lambda now: 0.02 + 0.1 * now["time"] ** 2,
        leaving=lambda now: 0.01 + 0.01 * now["time"] ** 2,
        gap=lambda now: 0.5 + 0.3 * now["time"],
    ),
    "Staggered entry, a closing date and rising prevalence": Design(
        people=2000,
        enrolment=4,
        closing=5,
        first_positive=lambda _: 0.02,
        incidence=lambda now: 0.05 * now["time"] ** 2,
    ),
    "A wet season with more positives, drop-out and delay": Design(
        people=2000,
        visits=12,
        enrolment=1,
        first_positive=seasonal(0.6, 0.1),
        incidence=seasonal(20, 1),
        recovery=lambda _: 10,
        leaving=seasonal(0.15, 0.02),
        gap=seasonal(0.12, 0.06),
    ),
    "A stratum with more positives, drop-out and visits": Design(
        people=2000,
        first_positive=either("village", 0.8, 0.1),
        incidence=either("village", 2, 0.05),
        leaving=either("village", 0.25, 0.02),
        gap=either("village", 0.5, 1),
        by="village",
    ),
    "40 people with 40 visits, each with their own pace and a state that lasts": Design(
        people=40,
        visits=40,
        incidence=lambda _: 0.01,
        recovery=lambda _: 0.01,
        leaving=lambda _: 0.0,
        gap=lambda now: np.exp(0.7 * now["own"]),
    ),
}
DEPENDENT = {
    "Positives leave at 30%": Design(leaving=either("positive", 0.3, 0.05)),
    "Positives leave at 30%, 60 people": Design(people=60, leaving=either("positive", 0.3, 0.05)),
    "Positives leave at 15%": Design(leaving=either("positive", 0.15, 0.05)),
    "Positives leave at 15%, 1,000 people": Design(people=1000, leaving=either("positive", 0.15, 0.05)),
    "Positives leave at 30%, with staggered entry": Design(
        enrolment=4, closing=7, leaving=either("positive", 0.3, 0.05)
    ),
    "Positives return in half the time": RECALLED,
    "Positives return in half the time, 40 people": replace(RECALLED, people=40),
    "Positives return in a quarter of the time, until a closing date": Design(
        people=2000, visits=30, enrolment=1, closing=3, gap=either("positive", 0.25, 1.0), leaving=lambda _: 0.02
    ),
}


def fires(design: Design, rng: np.random.Generator) -> list[bool]:
    """The warnings are settled before any fitting."""
    remarks = bp.Markov().bind(bp.read(design.simulate(rng)), design.by).remarks
    return [any(word in text for text in remarks) for word in WORDS]


def main() -> None:
    rng = np.random.default_rng(0)
    for heading, designs in (("Should not warn", HARMLESS), ("Should warn", DEPENDENT)):
        print(f"\n| {heading} | Of the end | Of the gap |\n|---|---|---|")
        for name, design in designs.items():
            ending, gap = np.mean([fires(design, rng) for _ in range(SIMULATIONS)], axis=0)
            print(f"| {name} | {ending:.1%} | {gap:.1%} |", flush=True)


if __name__ == "__main__":
    main()
