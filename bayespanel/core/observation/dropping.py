"""Leaving visits out, without changing what the other visits mean."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayespanel.core.observation.flags import rows_at
from bayespanel.core.observation.observed import Observed
from bayespanel.core.observation.scheme import Scheme
from bayespanel.core.process.runs import latest_marked
from bayespanel.errors import BayespanelError, listing
from bayespanel.panel.panel import Panel
from bayespanel.panel.states import UNTESTED


def _keep(panel: Panel, kept: np.ndarray) -> Panel:
    return panel if kept.all() else replace(panel, visits=panel.visits.take(np.flatnonzero(kept)))


def trim_untested(panel: Panel, scheme: Scheme, is_final: np.ndarray) -> Panel:
    """Without the untested visits that can say nothing: those before a person's first result, and after their last.

    ``is_final`` marks the visits in a state that is never left.
    """
    if UNTESTED not in panel.states:
        return panel
    visits = panel.visits
    tested = visits.state != panel.untested_code
    if not tested.any():
        raise BayespanelError(f"{panel.source}: no row has a result. Check the column of states.")
    last = np.full(visits.weight.size, -1)
    last[visits.person[tested]] = np.flatnonzero(tested)
    begun = visits.so_far(tested) | bool(scheme.origin)
    begun |= (visits.time >= visits.entry[visits.person]) & scheme.spells_begin_at_entry
    # Where entries are exactly timed, an untested visit says that none has happened yet.
    unfinished = (np.arange(tested.size) <= last[visits.person]) | bool(scheme.exact_entry or scheme.exact_times)
    follows_the_end = ~tested & visits.so_far(is_final)
    has_a_result = last[visits.person] >= 0
    return _keep(panel, begun & unfinished & ~follows_the_end & has_a_result)


def drop_incomplete(
    panel: Panel, scheme: Scheme, columns: Sequence[str], is_final: np.ndarray, is_timed: np.ndarray
) -> tuple[Panel, list[str]]:
    """Without the visits that lack a covariate, and a remark on them.

    By visit, ``is_final`` marks a state that is never left, and ``is_timed`` the end of a gap that was watched.
    """
    visits = panel.visits
    needed = ~visits.is_last | (visits.is_first & (scheme.origin is not None))
    lacks = {name: panel.column(name).isna().to_numpy() for name in columns}
    for name in columns:
        missing = needed & lacks[name]
        if missing.any() and not scheme.drop_incomplete:
            raise BayespanelError(
                f"{panel.source}: {name!r} is missing in rows {rows_at(panel, missing)}, where a gap starts. Fill it in"
                + ("." if scheme.exact_times else ", or set drop_incomplete=True to leave those visits out.")
            )
    incomplete = np.any([np.zeros(needed.size, bool), *lacks.values()], axis=0)
    # The visit that first shows a death dates it. It stays, and the repeats after it go.
    repeats = is_final & np.roll(is_final & visits.so_far(incomplete & is_final), 1) & ~visits.is_first
    dropped = repeats | (needed & incomplete & ~np.roll(repeats, -1))
    if scheme.origin is not None:  # a last visit that is left alone starts the gap from the origin
        dropped |= incomplete & (np.bincount(visits.person, ~dropped)[visits.person] == 1)
    if not dropped.any():
        return panel, []
    if dropped[needed].all():
        raise BayespanelError(f"{panel.source}: no visit has all of {listing(columns)}.")

    # A dropped visit is noted on the last one kept, unless it was watched and showed that nothing had changed.
    is_quiet = is_timed & (visits.state == np.roll(visits.state, 1)) & (visits.skipped == 0)
    follows_a_kept_visit = dropped & ~repeats & visits.so_far(~dropped)
    telling = np.flatnonzero(follows_a_kept_visit & ~is_quiet)
    skipped = visits.skipped.copy()
    last_kept = latest_marked(~dropped)
    skipped[last_kept[telling]] = visits.row[telling]

    remark = f"Visits left out for a missing covariate: {dropped.sum()} (rows {rows_at(panel, dropped)})."
    inside = np.flatnonzero(follows_a_kept_visit & ~visits.is_last)
    for name in columns:
        codes = pd.factorize(panel.column(name))[0]
        changes = (codes[inside] >= 0) & (codes[inside] != codes[last_kept[inside]])
        if count := int(changes.sum()):
            remark += f" In {count} of them {name!r} changes; its earlier value stands in, which weakens its effect."
    return _keep(replace(panel, visits=replace(visits, skipped=skipped)), ~dropped), [remark]


def refuse_lost_meaning(observed: Observed) -> None:
    """Refuse exact times, and spells that begin at the first visit, where a visit that they rest on is left out."""
    visits, source, scheme = observed.visits, observed.panel.source, observed.scheme
    watched = np.zeros(visits.time.size, bool)  # the time after the visit; after the last, as the time before it
    watched[visits.starts] = observed.gap_held
    watched_before = np.roll(watched, 1) & ~visits.is_first
    watched |= visits.is_last & (watched_before | (scheme.exact_times is True))
    is_open = ~observed.is_absorbing_label[visits.state]
    if (rows := visits.skipped[watched & is_open]).any():
        raise BayespanelError(
            f"{source}: rows {listing(rows[rows > 0])} lack a state or a covariate, within follow-up that is exactly "
            "timed. Left out, they would hide a change or the end of follow-up. Fill them in (if nothing changed, "
            "with the state before), or delete those rows or people."
        )
    late = visits.time[visits.is_first] > visits.entry
    if scheme.spells_begin_at_entry and late.any():
        raise BayespanelError(
            f"{source}: the first spell begins at the first visit, but that visit is left out for the people "
            f"{listing(map(repr, visits.ids[late]), 5)}. "
            + scheme.remedies(
                "Fill it in or delete it",
                start="read a missing result with keep_untested=True, or set start='equilibrium'",
            )
        )


def losses_in_reading(observed: Observed, used: Sequence[str]) -> list[str]:
    """Remarks on what rows without a result would have told this model. ``used`` are its covariates."""
    panel, visits, found = observed.panel, observed.visits, []
    for name in used:
        if rows := panel.lost_values.get(str(panel.column(name).name)):
            in_formula = ", and use it in formula, not by" if name in observed.strata else ""
            found.append(
                f"The covariate {name!r} changes in {len(rows):,} rows that were left out for having no result (rows "
                f"{listing(rows, 5)}). Its earlier value stands in, which weakens its effect. Read the data with "
                f"keep_untested=True{in_formula}."
            )
    last = visits.skipped[visits.is_last & ~observed.is_final_label[visits.state]]
    if observed.scheme.exact_entry and last.any():
        found.append(
            f"Rows without a result (such as {listing(last[last > 0], 5)}) end some people's follow-up. If they show "
            f"that those people had not yet entered {listing(observed.scheme.exact_entry)}, leaving them out "
            "overstates its rate: read the data with keep_untested=True. If they had dropped out, the fit is right."
        )
    return found
