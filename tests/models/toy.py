"""A family of one's own, in one file: three stages, passed through in order at one pace."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

from bayespanel.core.autodiff.expression import stack
from bayespanel.core.parameters.priors import default_rate
from bayespanel.core.process.graph import Graph
from bayespanel.families.chain import Baseline, ChainModel

STAGES = ("early", "middle", "late")


@dataclass(frozen=True, kw_only=True, repr=False)
class Progressive(ChainModel):
    kind: ClassVar[str] = "progressive"
    own_priors: ClassVar[tuple[str, ...]] = ("pace",)

    def own_graph(self, panel):
        return Graph.of(STAGES, list(pairwise(STAGES)))

    def baseline(self, binding, periods):
        p, gap = binding.parameters, binding.observed.typical_gap
        pace = p.add("pace", periods, lambda stratum, _: default_rate(gap[stratum]))
        return Baseline(stack([pace, pace]).reshape(p.strata, -1, 2))

    def in_words(self):
        return f"Three stages at one pace.{self.option_words()}"
