"""The log-likelihood of each unit that cross-validation leaves out."""

import numpy as np
from scipy import sparse

from bayespanel.core.likelihood.bound_model import Study
from bayespanel.core.parameters.blocks import Values
from bayespanel.kernels.compiling import Ints, Reals


def by_person(study: Study, values: Values) -> tuple[Reals, Ints]:
    """By draw and person: the log-likelihood; and each person's count. For counts, a "person" is a cell."""
    units, weight = study.units, study.records.visits.weight
    terms = sparse.csr_array((np.ones(units.unit.size), (units.person, units.unit)), (weight.size, units.weight.size))
    seen = (weight > 0) & (study.records.joint | (np.bincount(study.records.visits.person) > 1))
    return (terms[seen] @ study.pointwise(values).T).T, weight[seen]
