"""The log-likelihood of each unit that cross-validation leaves out."""

import numpy as np
from scipy import sparse

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.values import Values
from bayespanel.kernels.compiling import Ints, Reals


def by_person(bound: BoundModel, values: Values) -> tuple[Reals, Ints]:
    """By draw and person: the log-likelihood; and each person's count. For counts, a "person" is a cell."""
    units, weight = bound.likelihood.units, bound.observed.visits.weight
    terms = sparse.csr_array((np.ones(units.unit.size), (units.person, units.unit)), (weight.size, units.weight.size))
    seen = (weight > 0) & (bound.observed.hidden_start | (np.bincount(bound.observed.visits.person) > 1))
    return (terms[seen] @ bound.pointwise(values).T).T, weight[seen]
