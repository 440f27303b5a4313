"""Rows that are not data: titles, blanks, notes, repeated headers and totals."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayespanel import limits
from bayespanel.errors import BayespanelError
from bayespanel.io.cells import Column, Mask
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet, row_list

TOTALS = "a totals row"
TOTAL = r"(?:grand |sub-? ?)?(?:totals?|totaux|totale|totaal|sum|summe|gesamt|overall)[:.]?"
# Labels that may as well be a stratum's, and so mark a total only when the counts add up.
PERHAPS_TOTAL = rf"(?:.* )?{TOTAL}(?: .*)?|all(?: .*)?|both(?: .*)?|combined|pooled|"


def note_rows_above(sheet: Sheet, above: Sequence[Sequence[str]], rows: Sequence[int], names: list[str]) -> None:
    """Record what is above the header. A row there that looks like data is listed as left out."""
    if any(map(any, above)):
        sheet.notes["header"] = f"row {sheet.header_row}; the rows above it are not read"
    full_width = max(sum(map(bool, names)), 3)
    like_data = [
        number
        for number, cells in zip(rows, above, strict=True)
        if sum(map(bool, cells)) >= full_width and any(cell[:1].isdigit() for cell in cells)
    ]
    if like_data:
        sheet.left_out.append((np.array(like_data), "above the header"))


def tidy(sheet: Sheet, options: Options) -> None:
    """Remove what is not part of the table, whatever its layout."""
    if options.skip_rows:
        if len(absent := np.setdiff1d(options.skip_rows, sheet.rows)):
            raise BayespanelError(
                f"{sheet.source}: skip_rows lists {row_list(absent)}, where there are no data. "
                "Number the rows as the file shows them."
            )
        sheet.drop(np.isin(sheet.rows, options.skip_rows), "listed in skip_rows")
    sheet.keep(_filled_cells(sheet) > 0)
    sheet.columns = [column for column in sheet.columns if column.name or column.filled.any()]
    sheet.require_rows()
    if sheet.header_row:
        _drop_headers_and_notes(sheet)
        sheet.require_rows()


def _filled_cells(sheet: Sheet) -> NDArray[np.int32]:
    count = np.zeros(len(sheet.rows), np.int32)
    for column in sheet.columns:
        count += column.filled
    return count


def _drop_headers_and_notes(sheet: Sheet) -> None:
    if any(name[:1].isalpha() for name in sheet.names):
        repeats = np.ones(len(sheet.rows), bool)
        for column in sheet.columns:
            if repeats.any():
                repeats &= column.among([column.name])[column.codes]
        sheet.drop(repeats, "repeats the header")
    if len(sheet.columns) < 3 or not len(sheet.rows):
        return
    alone = (_filled_cells(sheet) == 1) & sheet.columns[0].filled
    if alone[-1]:
        at_end = np.logical_and.accumulate(alone[::-1])[::-1]
        wordy = sheet.columns[0].matches(r".*\pL.* .*|.* .*\pL.*|```")[sheet.columns[0].codes]
        sheet.drop(at_end & wordy, "a note below the table")


def drop_visit_totals(sheet: Sheet, subject: Column | None, options: Options) -> None:
    """Leave out rows whose person is "Total", and a last row that alone says so in its first cell."""
    if options.totals == "keep":
        return
    marked = np.zeros(len(sheet.rows), bool)
    if subject is not None:
        marked |= subject.matches(r"(?:grand |sub-? ?)?totals?:?|.+ total")[subject.codes]
    first_of_last_row = next(column for column in sheet.columns if column.filled[-1])
    for column in filter(None, [subject, first_of_last_row]):
        says_total_once = column.matches(TOTAL) & (column.frequency == 1)
        marked[-1] |= says_total_once[column.codes[-1]]
    sheet.drop(marked, TOTALS)


def labelled_totals(labels: Sequence[Column], size: int, pattern: str = TOTAL) -> Mask:
    """By row: whether a label says "total", or fits another ``pattern``, in a column where some rows do not."""
    marked = np.zeros(size, bool)
    for column in labels:
        says = column.matches(pattern)
        if not says.all():
            marked |= says[column.codes]
    return marked


def summing_strata(counts: NDArray[np.int64], cell: NDArray[np.int64], labels: Sequence[Column]) -> Mask:
    """By row: whether it has a label such as "all" whose rows sum, in each ``cell``, to all the others."""
    marked = np.zeros(len(counts), bool)
    for column in labels:
        for label in np.flatnonzero(column.matches(PERHAPS_TOTAL))[:10]:
            rows = column.codes == label
            excess = np.zeros((cell.max() + 1, counts.shape[1]), np.int64)
            np.add.at(excess, cell, np.where(rows[:, None], counts, -counts))
            other_labels = np.unique(column.codes[counts.any(axis=1) & ~rows])
            if not excess.any() and len(other_labels) > 1:
                marked |= rows
    return marked


def summing_rows(sheet: Sheet, counts: NDArray[np.int64], labels: Sequence[Column], options: Options) -> Mask:
    """By row: whether its counts are the sum of the other rows, or of a run above it, and it is a total.

    A first or last row that adds up, but has an ordinary label, is an error until the user says what it is.
    """
    hinted = labelled_totals(labels, len(counts), PERHAPS_TOTAL)
    marked = summing_strata(counts, np.zeros(len(counts), np.int64), labels)
    run_start = 0
    for row in np.flatnonzero(hinted)[-limits.STRATA :].tolist():
        is_subtotal = _adds_up(counts[row], counts[run_start:row])
        marked[row] |= is_subtotal or _adds_up(counts[row], counts[:row][~marked[:row]])
        run_start = row + 1
    for row in (len(counts) - 1, 0):
        rest = ~marked & (np.arange(len(counts)) != row)
        if marked[row] or not _adds_up(counts[row], counts[rest]):
            continue
        if not hinted[row] and options.totals != "drop":
            raise BayespanelError(
                f"{sheet.source}, row {sheet.rows[row]}: its counts are the sum of the other rows. "
                'If it is a totals row, give totals="drop"; if it is data, give totals="keep".'
            )
        marked[row] = True
    return marked


def _adds_up(total: NDArray[np.int64], parts: NDArray[np.int64]) -> bool:
    """Whether the parts, of which two or more hold anyone, sum to the total."""
    return bool(parts.any(axis=1).sum() > 1 and (parts.sum(axis=0) == total).all())
