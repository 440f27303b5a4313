"""A semi-Markov model bound to exactly timed transitions: its parameters and quantities."""

import numpy as np

from bayespanel.core.autodiff import expression as ex
from bayespanel.core.autodiff.expression import concatenate
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.observed import Observed
from bayespanel.core.parameters.quantities import Quantity
from bayespanel.core.process.renewal_process import RenewalProcess
from bayespanel.core.process.sojourn_laws import families_by_transition
from bayespanel.families.semi_markov.parameters import (
    declare_chances,
    declare_loss,
    declare_scales,
    declare_shapes,
    means_at_unit_scale,
    merged,
    next_state_quantity,
    shape_quantities,
)
from bayespanel.panel.distinct import row_codes

_SCHEDULED = (
    "These data look like scheduled visits: many rows repeat the state before, or the gaps are alike. "
    "observation='exact' takes each row as the moment of a transition, which biases shapes and sojourns. "
    "Use observation='panel' unless the times really are exact."
)


def bind_exact(binding: Binding, by_state: list[str], competing: np.ndarray) -> BoundModel:
    """Finish binding a model of exact times. ``by_state`` gives the family of each state's sojourn."""
    observed, whole = binding.observed, binding.observed.graph
    graph = whole.only(~competing)
    families = [by_state[k] for k in graph.source]
    keys = [(label, start) for label, (start, _) in zip(graph.labels, graph.pairs, strict=True)]
    shapes = declare_shapes(binding, families, keys)
    scales = declare_scales(binding, keys)
    chances = declare_chances(binding, graph)
    loss = declare_loss(binding, competing)
    predictor = binding.predictor(centred=False)

    means = ((chances * scales * means_at_unit_scale(families, shapes))[:, None] * graph.rivals).sum()
    first = np.unique(graph.source, return_index=True)[1]
    shaped = [r for r, family in enumerate(families) if family != "exponential"]
    quantities = [
        Quantity("rate", merged(chances / means, loss, competing), pairs=whole.pairs, per_time=1),
        *shape_quantities(shapes[:, shaped], [graph.pairs[r] for r in shaped]),
        Quantity("scale", scales, pairs=graph.pairs, per_time=-1, checked=True),
        Quantity("mean_sojourn", means[:, first], pairs=[(state, None) for state in graph.moving], per_time=-1),
        *next_state_quantity(graph, chances),
        *predictor.quantities,
    ]
    if _looks_scheduled(observed):
        binding.remarks.append(_SCHEDULED)
    process = RenewalProcess(
        whole,
        observed.periods,
        concatenate([np.zeros((shapes.shape[0], 1, competing.size)), predictor.effects], axis=1),
        families_by_transition(whole, by_state, competing),
        competing,
        merged(shapes, 1.0, competing),
        merged(scales, 1.0 / ex.maximum(loss, 1e-300), competing),
        merged(chances, 0.0, competing),
    )
    freedoms = {"chain", *whole.labels, *predictor.terms, *(("shape", graph.labels[r], families[r]) for r in shaped)}
    return binding.finish(process, predictor, quantities, freedoms)


def _looks_scheduled(observed: Observed) -> bool:
    """Whether the rows look like visits, and not like changes that were recorded as they happened."""
    if observed.panel.layout != "visits":
        return True
    visits, jumps = observed.visits, observed.gap_jumps
    is_quiet = ~jumps & ~visits.is_last[visits.starts + 1]  # a row that is neither a change nor the end of follow-up
    columns = observed.frame(np.arange(visits.time.size))
    covariates = row_codes(observed.stratum, *(column for _, column in columns.items()))
    has_new_covariates = np.diff(covariates)[visits.starts] != 0
    if (is_quiet & ~has_new_covariates).mean() > 0.2:
        return True
    before_changes = visits.gaps[jumps]
    if is_quiet.any() and jumps.any():  # changes are seen after the same gaps as nothing is
        short, usual = np.quantile(visits.gaps[is_quiet], [0.1, 0.5])
        if np.quantile(before_changes, 0.1) > 0.8 * short > 0.4 * usual:
            return True
    if before_changes.size < 20:
        return False
    return bool(np.isclose(before_changes, np.median(before_changes), rtol=0.05).mean() > 0.5)
