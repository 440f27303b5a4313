"""The exact ages that bands span. That depends on the other bands of the file, even those in rows left out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayespanel.io.cells import Floats, Ints, Mask
from bayespanel.io.sheet import Sheet
from bayespanel.io.values.ages import WrittenAges
from bayespanel.panel.distinct import row_codes
from bayespanel.panel.serosurvey import band_label


@dataclass(frozen=True)
class FileAges:
    """Every row of the file that has an age."""

    ages: WrittenAges
    groupings: Sequence[Ints]  # by row, a code for its survey; then for ever wider groups, up to the whole file
    kept: NDArray[np.intp]  # by row of the sheet: its position here


def exact_bounds(sheet: Sheet, file: FileAges, unit: str, max_age: float | None) -> tuple[Floats, Floats]:
    """By row: the age at which its band starts, and the age that it stops short of. The rule is noted on the sheet."""
    ages, kept = file.ages, file.kept
    column, is_open = ages.column.take(kept), ages.is_open
    last = np.round(ages.high / ages.step, 9)  # as written
    is_fraction = (last % 1 > 0) & ~is_open
    ends_in_nines = (ages.form == "band") & np.isin(np.round(last % 1, 9), [0.9, 0.99, 0.999])  # 0-4.9, 5-9.9
    is_exact = np.isin(ages.form, ["below", "above"])
    # One fraction among the single ages, or among the ends of the bands, shows that none of them is rounded down.
    for has_form in (ages.form == "single", ages.form == "band"):
        if (has_form & is_fraction & ~ends_in_nines).any():
            is_exact |= has_form
    is_shared, is_mixed = _shares_its_end(file, (ages.form == "band") & ~is_exact & ~is_fraction)
    sheet.forbid(
        is_mixed[kept],
        column,
        "and another band starts at that same age, although other bands follow on as 5-9 and 10-14 do",
        "Write each band's last completed age; or its exact end, as in '0 to <1' or in a column age_below.",
    )
    is_completed = ~(is_exact | is_shared | is_open)
    below = np.where(is_completed, (np.floor(last) + 1) * ages.step, ages.high)
    is_whole_start = np.round(ages.low / ages.step, 9) % 1 == 0
    # ">60" starts at 61, unless another band stops short of 60.
    starts_one_later = (ages.form == "over") & is_whole_start & ~np.isin(ages.low.round(9), below.round(9))
    start = np.where(starts_one_later, ages.low + ages.step, ages.low)

    start, below = start[kept], below[kept]
    below[is_open[kept]] = _end_of_open_bands(sheet, ages.take(kept), start, max_age)
    rules = {
        f"whole numbers are completed {unit}s": is_completed[kept],
        "bands that touch stop short of their upper age": is_shared[kept],
        "ages are exact": is_exact[kept] & (not is_completed[kept].any()),
        "max_age closes the open band": is_open[kept],
    }
    is_band = ages.form[kept] == "band"
    clarity = np.where(is_band, 2, 1)  # a band shows a rule better than a single age does
    examples = {rule: int((rows * clarity).argmax()) for rule, rows in rules.items() if rows.any()}
    sheet.notes["ages"] = "; ".join(
        f"{rule}, so row {sheet.rows[at]} is {band_label(start[at], below[at])}" for rule, at in examples.items()
    )
    return start, below


def _shares_its_end(file: FileAges, is_whole_band: Mask) -> tuple[Mask, Mask]:
    """Tell bands that touch, as 0-5 and 5-10 do, from those that follow on, as 0-4 and 5-9 do.

    The first mask marks the rows in the touching style. The second marks those that touch although other bands of
    their group follow on, which is an error.

    Bands in months and bands in years are judged apart. A survey that does not show its style is judged together
    with the others of a wider group that do not; failing that, it takes the style that the group agrees on.
    """
    ages, unit = file.ages, pd.factorize(file.ages.step)[0]
    is_shared, is_completed, is_mixed = np.zeros((3, len(unit)), bool)
    for group in file.groupings:
        is_judged = is_shared | is_completed
        is_unjudged, kind = is_whole_band & ~is_judged, row_codes(group, unit)
        is_start = (ages.form != "over") & (is_unjudged | ~_anywhere_in(file.groupings[0], is_judged))
        starts = pd.MultiIndex.from_arrays([group, ages.low.round(9)])[is_start]
        at_end, after_end = (
            is_unjudged & pd.MultiIndex.from_arrays([group, age.round(9)]).isin(starts)
            for age in (ages.high, ages.high + ages.step)
        )
        touches, follows = at_end & ~after_end, after_end & ~at_end
        any_touch, any_follow = _anywhere_in(kind, touches), _anywhere_in(kind, follows)
        others_touch, others_follow = _anywhere_in(kind, is_shared), _anywhere_in(kind, is_completed)
        is_mixed |= touches & any_follow
        is_shared |= is_unjudged & ~any_follow & (any_touch | (others_touch & ~others_follow))
        is_completed |= is_unjudged & ~is_shared & (any_follow | others_follow)
    return is_shared, is_mixed


def _anywhere_in(group: Ints, rows: Mask) -> Mask:
    """By row: whether its group has one of these rows."""
    return np.isin(group, group[rows])


def _end_of_open_bands(sheet: Sheet, ages: WrittenAges, start: Floats, max_age: float | None) -> float:
    if max_age is None:
        remedy = "Give the oldest age that it holds with the option max_age, or write it in the file, as in 60-79."
        sheet.forbid(ages.is_open, ages.column, "so the band has no upper end, on which its mean age depends", remedy)
        return np.nan
    problem = f"and the band starts above max_age={max_age:g}"
    sheet.forbid(ages.is_open & (start > max_age), ages.column, problem, "Raise it.")
    return max_age + 1 if max_age % 1 == 0 else max_age  # a whole number is a completed age
