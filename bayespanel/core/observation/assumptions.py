"""In words: what a fit assumes about the survey, where the user did not say."""

import numpy as np

from bayespanel.core.observation.by_age import times_held_for_life
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.stopping import stopping_states
from bayespanel.core.process.periods import STUDY
from bayespanel.core.regression.design import Design
from bayespanel.errors import listing
from bayespanel.panel.data import CALENDAR

_LEAST_MONTHS = 10
_LEAST_ENTRIES = 10  # to a state during follow-up, for its absence from first visits to mean something


def first_state_in_words(design: Design | None, observed: Observed) -> str:
    if design is None:
        everyone = "everyone in a stratum" if observed.strata.shape[1] else "everyone"
        return f"The true state at the first visit has one distribution for {everyone}."
    columns = ("the season" if name == CALENDAR else name for name in design.names)
    names = dict.fromkeys([*columns, *map(":".join, design.groupings)])
    return f"The true state at the first visit depends on {listing(names)}, as the rates do; see initial_formula."


def observation_in_words(observed: Observed, design: Design) -> list[str]:
    scheme, visits = observed.scheme, observed.visits
    states = np.array(observed.graph.states)
    changing = [name for name in design.names if observed.changes_with_time(name)]
    is_timed_ending = observed.allows[observed.is_final_label].any(axis=0)
    unstated = stopping_states(observed) & ~observed.is_lost_state & ~is_timed_ending
    never_lost = states[observed.graph.absorbing & ~observed.is_lost_state] if scheme.lost else []
    final = scheme.final_entries(observed.graph)
    is_study_clock = observed.periods.clock == STUDY and observed.periods.column is None
    late = int((visits.time[visits.is_first] > visits.entry).sum())
    sentences = {
        "Every reading is right.": not scheme.has_errors and scheme.silent is None,
        "Outcomes are independent of each other, and of earlier ones, given the true state.": scheme.silent is not None,
        f"Nothing is measured in {listing(scheme.silent or ())}.": scheme.silent,
        f"Every entry to {listing(states[observed.is_dated_and_left])} has a row.": observed.is_dated_and_left.any(),
        "Intervals follow from the scatter among people or clusters, with any weights.": observed.sampling,
        f"Between visits, and in the summary's durations, there is no change in {listing(changing)}.": changing,
        "Loss to follow-up has rates of its own, whatever a person's class or time in a state.": observed.is_loss.any(),
        f"An untested visit means that the person is not in {listing(final)}.": (
            final and (visits.state == observed.panel.untested_code).any()
        ),
        f"Nobody is lost once {listing(never_lost)}.": len(never_lost),
        "Nobody can be lost before their first visit, since no first visit shows it.": observed.loss_starts_at_entry,
        "People can be lost from time 0, since some first visits show it.": (
            scheme.origin and observed.is_loss.any() and not observed.loss_starts_at_entry
        ),
        f"Follow-up ends at a reading of {listing(states[unstated])}, as it does in the data.": unstated.any(),
        f"Study time runs from each person's first row, though for {late} people it is not used.": (
            is_study_clock and late
        ),
        "The time before the first visit belongs to the first period of study time.": is_study_clock and scheme.origin,
    }
    sentences |= _of_time(observed, design) | _of_treatment(observed)
    return [sentence for sentence, applies in sentences.items() if applies]


def _of_time(observed: Observed, design: Design) -> dict[str, object]:
    periods = observed.periods
    ages = {
        f"{name} is the age at the first visit, in {unit}s, and advances with time.": True
        for name, unit in observed.enrolment_ages.items()
    }
    by_year = periods.is_by_year or periods.year in periods.advancing
    held = [*design.names, *(name for grouping in design.groupings for name in grouping)]
    is_level = not periods.given and not periods.courses and not times_held_for_life(observed, held)
    return ages | {
        "Everyone is negative at birth, ages are spread evenly within each band, and being positive does not affect "
        "who survives or is sampled.": observed.is_serosurvey,
        "The force of infection has been the same at every age and in every year.": observed.is_serosurvey and is_level,
        "A survey was made as its year began. For the middle of a year, add 0.5 to it.": by_year,
    }


def _of_treatment(observed: Observed) -> dict[str, object]:
    scheme, unit = observed.scheme, observed.panel.time_unit
    protects = "gives no protection"
    if scheme.protection:
        protects = f"protects for {scheme.protection:g} {unit}s, whether or not it cleared"
    return {
        f"Treatment acts straight after the visit's test, and {protects}. Incidence is per "
        "time at risk, and clearance is natural clearance.": scheme.treated
    }


def remarks_on_time(observed: Observed) -> list[str]:
    """Warn if the model has seasons, and follow-up covers too little of the year to show them."""
    if CALENDAR not in observed.periods.advancing:
        return []
    pieces = observed.schedule
    years = observed.panel.calendar(observed.visits.time[pieces.start] + pieces.moment)
    months = np.unique(np.floor(years % 1 * 12))
    if months.size >= _LEAST_MONTHS:
        return []
    return [
        f"Follow-up covers only {months.size} months of the year, so the season in the others, its peak and "
        "its ratio come from the shape of the curve. Use s(time) for the months observed."
    ]


def survivor_remarks(observed: Observed) -> list[str]:
    """With an origin, a study that enrolled only survivors seems to show that nobody died before enrolment."""
    if not observed.scheme.origin or observed.is_serosurvey:
        return []
    graph = observed.graph
    is_first = np.roll(observed.is_origin, 1)
    at_first, later = (
        np.bincount(observed.reading[mask & (observed.reading >= 0)], minlength=len(graph.states))
        for mask in (is_first, ~is_first & observed.visits.is_last)
    )
    unseen = graph.absorbing & (at_first == 0) & (later >= _LEAST_ENTRIES)
    return [
        f"Nobody is {state!r} at their first visit, and origin counts all the time before it as time at risk of that. "
        "If only people in other states could be enrolled, its rate is far too low: leave origin out."
        for state in np.array(graph.states)[unseen].tolist()
        if state != observed.scheme.lost
    ]
