"""How people were sampled: with unequal chances, or in clusters."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from bayespanel.kernels.compiling import Ints, Reals
from bayespanel.panel.panel import Panel

FEW_CLUSTERS = 15


@dataclass(frozen=True, eq=False)
class Sampling:
    weight: Reals  # by person, with a mean of 1
    cluster: Ints  # by person; without clusters, each is their own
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
        weight, cluster = by_person("weights", np.ones(size)), pd.factorize(by_person("cluster", np.arange(size)))[0]
        is_joint |= bool((pd.Series(stratum).groupby(cluster[visits.person]).nunique() > 1).any())
        scale = np.full(stratum.max() + 1, weight.mean()) if is_joint else np.bincount(own, weight) / np.bincount(own)
        return Sampling(weight / scale[own], cluster, scale, float(weight.mean()), is_joint)

    def cluster_totals(self, terms: Reals, people: np.ndarray) -> Reals:
        """By cluster: the weighted sums of the marked people's ``terms``, which are by person and column.

        They are scaled up for the few degrees of freedom that few clusters leave, as Student's t would at 95%.
        """
        codes = pd.factorize(self.cluster[people])[0]
        totals = sparse.csr_array((self.weight[people], (codes, np.arange(codes.size)))) @ terms
        count = max(len(totals), 2)
        widening = np.sqrt(count / (count - 1)) * special.stdtrit(count - 1, 0.975) / special.ndtri(0.975)
        return (totals - totals.mean(axis=0)) * widening
