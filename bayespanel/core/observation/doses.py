"""Which visits ended in treatment: in the data, and in a replicate whose readings differ."""

import numpy as np

from bayespanel.core.observation.flags import flags, rows_at
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.scheme import Scheme
from bayespanel.core.process.graph import Graph
from bayespanel.errors import BayespanelError, unknown
from bayespanel.kernels.compiling import Ints
from bayespanel.panel.distinct import row_codes
from bayespanel.panel.panel import Panel

# Treatment follows the reading if the shares treated after two readings differ by both of these.
_LEAST_EVIDENCE = 3.0  # standard errors
_LEAST_DIFFERENCE = 0.1


def treated_states(panel: Panel, graph: Graph, scheme: Scheme) -> list[str]:
    """The readings after which everyone is treated, if ``treated`` names them and not a column."""
    name = scheme.treated
    infected = [state for state, load in zip(graph.states, scheme.burden, strict=False) if load > 0]
    columns = list(panel.visits.covariates)
    if name is None or name.casefold() in (column.casefold() for column in columns):
        return []
    if name not in ("positive", *infected):
        raise unknown("column or infected state in treated:", name, [*columns, *dict.fromkeys([*infected, "positive"])])
    return [name] if name in infected else infected


def treated_visits(panel: Panel, graph: Graph, scheme: Scheme) -> np.ndarray:
    if scheme.treated is None:
        return np.zeros(panel.visits.time.size, bool)
    if states := treated_states(panel, graph, scheme):
        return np.isin(panel.states, states)[panel.visits.state]
    return flags(panel, scheme.treated, "treated", panel.visits.is_last)


def refuse_lost_doses(whole: Panel, was_treated: np.ndarray, observed: Observed) -> None:
    """Refuse to leave out a visit whose dose would matter. ``whole`` is the panel before any were left out."""
    visits, kept = whole.visits, observed.visits
    if not was_treated.any() or visits.time.size <= (~observed.is_origin).sum():
        return
    ends = dict(zip(kept.ids, kept.time[kept.is_last], strict=True))
    begins = dict(zip(kept.ids, kept.time[kept.is_first] - observed.scheme.protection, strict=True))
    kept_doses = set(zip(kept.ids[kept.person[observed.is_treated]], kept.time[observed.is_treated], strict=True))
    is_lost = np.zeros(was_treated.size, bool)
    for at in np.flatnonzero(was_treated):
        who, time = visits.ids[visits.person[at]], visits.time[at]
        is_lost[at] = who in ends and begins[who] < time < ends[who] and (who, time) not in kept_doses
    if is_lost.any():
        raise BayespanelError(
            f"{whole.source}: rows {rows_at(whole, is_lost)} lack a covariate or come before a first result, and would "
            "be left out with the treatment that they mark. Fill them in, or delete them."
        )


def remarks_on_doses(observed: Observed) -> list[str]:
    name = observed.scheme.treated
    if name is None or (observed.is_treated & ~observed.visits.is_last & (observed.weight > 0)).any():
        return []
    return [f"Nobody is seen again after treatment ({name}), so treated has no effect. Check it."]


def doses_after(actual: Observed, planned: Observed, readings: Ints, rng: np.random.Generator) -> np.ndarray:
    """Whether the survey would have treated after each of the ``readings``, which are by planned visit and true state.

    Each visit keeps its mark, unless treatment plainly depends on the reading and the reading has changed. Then just
    enough marks change to keep the share treated after each reading.
    """
    graph, marks = actual.graph, planned.is_treated[:, None]
    if states := treated_states(actual.panel, graph, actual.scheme):
        return np.isin(graph.states, states)[readings] & ~planned.is_origin[:, None]
    counted = np.flatnonzero((actual.reading >= 0) & ~actual.visits.is_last & ~actual.is_origin & (actual.weight > 0))
    if actual.panel.is_design or not _follows_the_reading(actual, counted):
        return np.broadcast_to(marks, readings.shape)
    seen, treated = (
        np.bincount(actual.reading[counted], weight[counted], len(graph.states))
        for weight in (actual.weight, actual.weight * actual.is_treated)
    )
    overall = treated.sum() / seen.sum()
    share = np.where(seen > 0, treated / np.maximum(seen, 1), overall)
    old = np.where(planned.reading >= 0, share[planned.reading], overall)[:, None]
    new = share[readings]
    # Each visit gets a uniform level that agrees with its mark, and is treated if that lies below the new share.
    chance = rng.uniform(size=marks.shape)
    level = np.where(marks, chance * old, old + chance * (1 - old))
    is_unread = (planned.reading < 0)[:, None]
    return np.where(is_unread, marks, level < new) & ~planned.is_origin[:, None]


def _follows_the_reading(observed: Observed, counted: Ints) -> bool:
    """Whether the infected are treated more or less often than others.

    People are compared with those who are as far into follow-up, and who were treated alike at the visit before. Rounds
    of mass treatment therefore do not count.
    """
    visits, weight = observed.visits, observed.weight[counted]
    was_treated = np.roll(observed.is_treated, 1) & ~visits.is_first
    group = row_codes(observed.stratum[counted], visits.position[counted], was_treated[counted])
    infected, treated = (
        own - (np.bincount(group, weight * own) / np.bincount(group, weight))[group]
        for own in (np.array(observed.scheme.burden)[observed.reading[counted]] > 0, observed.is_treated[counted])
    )
    together = weight @ (infected * treated)
    is_large = abs(together) > _LEAST_DIFFERENCE * (weight @ infected**2)
    standard_error = np.sqrt(weight @ (infected * treated) ** 2)
    return bool(is_large and abs(together) > _LEAST_EVIDENCE * standard_error)
