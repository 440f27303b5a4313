"""Rows of a serosurvey that count again the people of other rows: summed strata, and bands that overlap."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayespanel.io.cells import Column, Floats, Ints, Mask
from bayespanel.io.sheet import Sheet, row_list
from bayespanel.io.stray_rows import PERHAPS_TOTAL
from bayespanel.panel.distinct import firsts, row_codes
from bayespanel.panel.serosurvey import band_label

_WHOLE = rf"{PERHAPS_TOTAL}|national|nationwide|countrywide|(?:whole|entire) .*"
_FEWEST_PEOPLE = 20  # below which an ordinary stratum may equal the sum of others by chance
_MOST_LABELS = 1000  # beyond which a column holds measurements, not strata
_IF_DATA = 'if they are other people, give totals="keep"'


def summed_strata(sheet: Sheet, counts: Ints, labels: Sequence[Column], cells: Sequence[Ints], *, drop: bool) -> Mask:
    """By row: whether its label's counts are the sum of other labels', in each cell of one of the ``cells``.

    Unless the label says that it is a total, or ``drop`` does, that is an error.
    """
    marked = np.zeros(len(counts), bool)
    for column in (column for column in labels if 2 < len(column.texts) <= _MOST_LABELS):
        says_so, is_sum = column.matches(_WHOLE), np.zeros(len(column.texts), bool)
        for cell in cells:
            is_sum |= _summed_labels(counts * ~(marked | is_sum[column.codes])[:, None], column, cell, says_so)
        sheet.forbid(
            (is_sum & ~says_so & (not drop))[column.codes],
            column,
            "whose counts are the sum of those of other labels in that column",
            f'If such rows are subtotals, give totals="drop"; {_IF_DATA}.',
        )
        marked |= is_sum[column.codes]
        _caution_on_wholes(sheet, counts * ~marked[:, None], column, says_so & ~is_sum)
    return marked


def _summed_labels(counts: Ints, column: Column, cell: Ints, says_so: Mask) -> Mask:
    """By text: whether it is the sum of all the other labels, or of a run of them just before or after it."""
    in_file_order, occupied = pd.unique(column.codes), np.flatnonzero(counts.any(axis=1))
    counts, labels, cell = counts[occupied], column.codes[occupied], cell[occupied]
    is_sum = np.zeros(len(column.texts), bool)
    people = np.bincount(labels, counts.sum(axis=1), len(column.texts))

    def sums_others(label: int, cells: Ints, fewest_parts: int) -> bool:
        rows = np.flatnonzero(np.isin(cell, cells))
        by_label = np.zeros((len(is_sum), cells.size, 2), np.int64)
        np.add.at(by_label, (labels[rows], np.searchsorted(cells, cell[rows])), counts[rows])
        by_label[is_sum] = 0
        place = int(np.flatnonzero(in_file_order == label)[0])
        before, after = by_label[in_file_order[:place][::-1]], by_label[in_file_order[place + 1 :]]
        runs = (np.concatenate([before, after]), before, after)
        return any(_opens_with_sum(run, by_label[label], fewest_parts) for run in runs)

    for label in np.argsort(people).tolist():  # a total of subtotals comes after them
        rows = np.flatnonzero(labels == label)
        cells = np.unique(cell[rows])
        has_both_results = counts[rows].any(axis=0).all()
        is_beyond_chance = people[label] >= _FEWEST_PEOPLE and has_both_results and cells.size > 1
        if rows.size and (says_so[label] or is_beyond_chance):
            # A few cells rule out nearly every label, at little cost. Only one of the parts need have anyone in them.
            is_sum[label] = sums_others(label, cells[:3], 1) and sums_others(label, cells, 2)
    return is_sum


def _opens_with_sum(parts: Ints, total: Ints, fewest: int) -> bool:
    """Whether the first ``fewest`` or more of the ``parts`` that hold anyone add up to the ``total``."""
    running_sums = parts[parts.any(axis=(1, 2))].cumsum(axis=0)[fewest - 1 :]
    return bool((running_sums == total).all(axis=(1, 2)).any())


def _caution_on_wholes(sheet: Sheet, counts: Ints, column: Column, says_so: Mask) -> None:
    """Point out a label such as "National" that is large enough to hold all the others, but is not their sum."""
    for label in np.flatnonzero(says_so & ~column.among([""])):
        rows = column.codes == label
        if counts[~rows].any() and (counts[rows].sum(axis=0) >= counts[~rows].sum(axis=0)).all():
            sheet.cautions.append(
                f"{column.texts[label].as_py()!r} in {column.name!r} ({row_list(sheet.rows[rows])}) is read as data, "
                "since it is not the sum of the other rows. If it includes their people, they are counted twice: "
                f"list its rows in skip_rows; {_IF_DATA}."
            )


def summed_bands(sheet: Sheet, counts: Ints, survey: Ints, start: Floats, below: Floats) -> Mask:
    """By row: whether its band is made up of others of its survey, and its counts are their sum.

    The bands that still overlap are pointed out.
    """
    start, below = start.round(9), below.round(9)
    band = row_codes(survey, start, below)
    first = firsts(band)
    by_band = np.zeros((first.size, 2), np.int64)
    np.add.at(by_band, band, counts)
    marked = _sums_of_bands(by_band, survey[first], start[first], below[first])[band] & counts.any(axis=1)
    if (rows := np.flatnonzero(_overlapping(survey, start, below, counts.any(axis=1) & ~marked))).size:
        sheet.cautions.append(
            f"Age bands overlap within one survey, as {band_label(start[rows[0]], below[rows[0]])} does "
            f"({row_list(sheet.rows[rows])}). If they are cumulative or include subtotals, people are counted twice: "
            f"give each person one band, or list such rows in skip_rows; {_IF_DATA}."
        )
    return marked


def _sums_of_bands(counts: Ints, survey: Ints, start: Floats, below: Floats) -> Mask:
    """By distinct band: whether narrower ones reach both its ends, and add up to it."""
    is_sum = np.zeros(len(counts), bool)
    has_overlap = _overlapping(survey, start, below, counts.any(axis=1))
    for band in sorted(np.flatnonzero(has_overlap), key=lambda band: below[band] - start[band]):
        is_inside = (survey == survey[band]) & (start >= start[band]) & (below <= below[band]) & ~is_sum
        parts = np.setdiff1d(np.flatnonzero(is_inside), [band])
        is_spanned = start[band] in start[parts] and below[band] in below[parts]
        is_sum[band] = is_spanned and (counts[parts].sum(axis=0) == counts[band]).all()
    return is_sum


def _overlapping(survey: Ints, start: Floats, below: Floats, among: Mask) -> Mask:
    """By row: whether its band shares some ages with a different band of its survey."""
    band = row_codes(survey, start, below)
    rows = pd.DataFrame({"survey": survey, "start": start, "below": below}, index=band)[among & (start < below)]
    bands = rows[~rows.index.duplicated()].sort_values(["survey", "start", "below"])
    reached = bands.groupby("survey")["below"].cummax().groupby(bands["survey"]).shift()  # by the bands before
    next_start = bands.groupby("survey")["start"].shift(-1)
    return among & np.isin(band, bands.index[(bands["start"] < reached) | (next_start < bands["below"])])
