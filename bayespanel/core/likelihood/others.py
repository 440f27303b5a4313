"""A bound model, with the same parameters, on people whom it was not fitted to."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.matching import observe
from bayespanel.core.observation.possible import refuse_impossible
from bayespanel.core.parameters.labels import refuse_unknown
from bayespanel.errors import BayespanelError
from bayespanel.panel import units
from bayespanel.panel.panel import Panel
from bayespanel.panel.serosurvey import SEROSURVEY


def on_other_people(bound: BoundModel, panel: Panel) -> BoundModel:
    fitted, observation = bound.observed, bound.observation
    panel = _on_the_same_clock(panel, fitted.panel)
    by = tuple(fitted.strata)
    state_sets = {label: members for label, members in fitted.scheme.state_sets.items() if label in panel.states}
    scheme = replace(fitted.scheme, state_sets=state_sets)
    observed = observe(panel, by, fitted.graph, scheme, replace(fitted.periods, panel=panel), fitted.columns)
    refuse_unknown("stratum of this fit", observed.stratum_names, fitted.stratum_names)
    own = np.array([fitted.stratum_names.index(name) for name in observed.stratum_names])
    observed = replace(observed, strata=fitted.strata, stratum=own[observed.stratum])
    if observed.hidden_start and observation.initial is None:
        raise BayespanelError(
            f"The fitted people's first states were all known, so those of {panel.source} must be too."
        )
    refuse_impossible(observed, observation.emission.confusable, bound.process.treatment)
    initial = observation.initial.for_others(observed) if observation.initial and observed.hidden_start else None
    observation = replace(observation, observed=observed, initial=initial)
    likelihood = bound.likelihood.of(bound.process, bound.predictor, observation)
    parameters = bound.parameters.with_own_cache()
    return replace(bound, parameters=parameters, observation=observation, likelihood=likelihood)


def _on_the_same_clock(panel: Panel, fitted: Panel) -> Panel:
    """The panel, with any dates counted from the same day as those of the ``fitted`` one."""
    if fitted.layout == SEROSURVEY:
        raise BayespanelError("A fit to a serosurvey cannot be applied to other people. Use seroprevalence().")
    has_like_times = panel.time_unit == fitted.time_unit and (panel.epoch is None) == (fitted.epoch is None)
    if panel.layout != "visits" or not has_like_times:
        kind = "numbers" if fitted.epoch is None else "dates"
        raise BayespanelError(f"{panel.source} must hold visits whose times are {kind}, read with the fit's time_unit.")
    if panel.epoch is None:
        return panel
    days = (pd.Timestamp(panel.epoch) - pd.Timestamp(fitted.epoch)) / pd.Timedelta(days=1)
    later = days * units.length_of("day", panel.time_unit)
    visits = panel.visits
    return replace(
        panel, epoch=fitted.epoch, visits=replace(visits, time=visits.time + later, entry=visits.entry + later)
    )
