"""How people were sampled: with unequal chances, or in clusters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayespanel.errors import listing
from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.panel import Panel

_FEW_CLUSTERS, _FEW_AT_A_LEVEL = 15, 4


@dataclass(frozen=True, eq=False)
class Sampling:
    weight: Reals  # by person, with a mean of 1
    cluster: Ints  # by person; without clusters, each is their own, with all their strains
    scale: Reals  # by stratum: what the weights were divided by
    mean_weight: float
    is_joint: bool  # whether strata have people, clusters or parameters in common

    @staticmethod
    def of(panel: Panel, stratum: Ints, *, is_joint: bool) -> "Sampling | None":
        visits, roles = panel.visits, panel.roles
        if "weights" not in roles and "cluster" not in roles:
            return None

        def by_person(role: str, usual: np.ndarray) -> np.ndarray:
            return panel.column(roles[role]).groupby(visits.person).first().to_numpy() if role in roles else usual

        own, size = stratum[visits.is_first], visits.weight.size
        weight = by_person("weights", np.ones(size))
        whole_person = by_person("person", np.arange(size))
        cluster = pd.factorize(by_person("cluster", whole_person))[0]
        is_joint |= bool((pd.Series(stratum).groupby(cluster[visits.person]).nunique() > 1).any())
        scale = np.full(stratum.max() + 1, weight.mean()) if is_joint else _mean_by(own, weight)
        return Sampling(weight / scale[own], cluster, scale, float(weight.mean()), is_joint)

    def remarks(self, panel: Panel, columns: Sequence[str]) -> list[str]:
        """Warn of too few clusters: in all, or at one level of a column that the model uses."""
        found, count = [], self.cluster.max() + 1
        if count < _FEW_CLUSTERS:
            found.append(
                f"There are only {count} clusters, so the intervals are rough. They are widened as by Student's t."
            )
        if "cluster" not in panel.roles:
            return found
        for name in columns:
            clusters = pd.Series(self.cluster[panel.visits.person]).groupby(panel.column(name), observed=True).nunique()
            is_factor = clusters.size <= 2 or isinstance(panel.column(name).dtype, pd.CategoricalDtype)
            # One level for each cluster makes their differences the very thing that is estimated.
            if is_factor and clusters.size < count and (few := clusters[clusters < _FEW_AT_A_LEVEL]).size:
                found.append(
                    f"Fewer than {_FEW_AT_A_LEVEL} clusters have {name} = {listing(map(str, few.index))}, so its "
                    "effect can hardly be told from theirs. With one, the interval leaves that doubt out. Pool levels."
                )
        return found


def _mean_by(group: Ints, values: Reals) -> Reals:
    return np.bincount(group, values) / np.bincount(group)
