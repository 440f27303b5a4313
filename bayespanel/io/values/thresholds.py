"""From measurements to negative and positive: ``threshold`` for titres, and ``positive_below`` for Ct values."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayespanel.errors import BayespanelError, listing
from bayespanel.io import headers
from bayespanel.io.cells import Column, Floats, Mask, cell_text
from bayespanel.io.options import Options
from bayespanel.io.sheet import Sheet, counted
from bayespanel.io.values.labels import DASHES, code_table, coded, codes_of_words, has_plus, matching, state_key
from bayespanel.io.values.numerals import numbers
from bayespanel.io.values.ordering import natural
from bayespanel.panel.states import TWO_STATES, polarity
from bayespanel.panel.visits import ABOVE, AT_LEAST, AT_MOST, BELOW

_NEGATIVE, _POSITIVE, _MISSING, _UNDECIDED = range(4)  # what a cell says; _UNDECIDED is for the cut-off to settle
_NO_AMPLIFICATION = r"undet(?:ermined|ected|ectable)?\.?|no[ _-]?(?:c[tqp]|amp(?:lification)?\.?)|not detected"
_BLANK = "blank"  # the code of an empty cell
_LOWEST_CT = 10


def measurements(sheet: Sheet, column: Column) -> tuple[Floats, NDArray[np.int64]]:
    """By text: its number, and its key in `LIMIT_SIGNS` or 0. Titres may be written 1:40, <20 or >2560."""
    bare = pc.replace_substring_regex(column.texts, r"^(?:[<>]=?|[≤≥])? ?(?:1 ?[:/] ?)?", "")
    signs = {BELOW: "<[^=].*", AT_MOST: "(?:<=|≤).*", AT_LEAST: "(?:>=|≥).*", ABOVE: ">[^=].*"}
    beyond = np.select([column.matches(pattern) for pattern in signs.values()], list(signs), 0)
    return numbers(sheet, replace(column, texts=bare)), beyond


def cutoffs(sheet: Sheet, options: Options, group: Column | None) -> Floats | None:
    """By row, its cut-off, if the options give one. ``group`` holds the labels that a mapping refers to."""
    name = options.cutoff_option
    if name is None:
        return None
    given = getattr(options, name)
    if isinstance(given, str):
        column = sheet.column(given)
        values, words = numbers(sheet, column)[column.codes], f"the value in {column.name!r}"
    elif isinstance(given, dict):
        values = _by_group(sheet, name, given, group)
        words = f"its group's value ({listing((f'{label} {value:g}' for label, value in given.items()), 50)})"
    else:
        values, words = np.full(len(sheet.rows), float(given)), f"{given:g}"
    sheet.notes["threshold"] = f"positive at {words} and above" if name == "threshold" else f"positive below {words}"
    return values


def _by_group(sheet: Sheet, option: str, given: Mapping[Any, float], group: Column | None) -> Floats:
    if group is None:
        raise BayespanelError(
            f"{sheet.source}: {option} has a value for each strain, but no column is read as the strain. Give it in "
            'subject, as in subject=["id", "antigen"], or give one number, or the column that holds the numbers.'
        )
    sheet.forbid(~group.filled, group, f"so {option} has no value for it", "Fill it in, or list the row in skip_rows.")
    table = {cell_text(label): value for label, value in given.items()}
    keys = {label: matching(label, table) or _spelt_alike(label, table) for label in group.texts.to_pylist()}
    if lacking := natural(label for label, found in keys.items() if len(found) != 1):
        raise BayespanelError(
            f"{sheet.source}: {option} needs one value for each {group.name}, and has "
            f"{'several' if keys[lacking[0]] else 'none'} for {listing(map(repr, lacking))}; it lists "
            f"{listing(map(repr, table))}. List each once, or leave it out of the data."
        )
    return np.array([table[found[0]] for found in keys.values()], float)[group.codes]


def _spelt_alike(label: str, keys: Iterable[str]) -> list[str]:
    """The keys that fit a label as a pattern of columns would.

    >>> _spelt_alike("Ct 6A", ["ct_6a", "ct_6B"])
    ['ct_6a']
    """
    return [key for key in keys if headers.pattern_regex(key).fullmatch(label)]


def by_cutoff(sheet: Sheet, column: Column, cutoff: Floats, options: Options) -> Column:
    """The column as negative and positive, and empty where the result is missing."""
    value, beyond = measurements(sheet, column)
    is_ct = options.cutoff_option == "positive_below"
    verdict = _in_words(column, np.isnan(value))
    result, value, beyond = verdict[column.codes], value[column.codes], beyond[column.codes]
    declared = _declared(column, options)
    if is_ct:
        result = _with_ct_words(sheet, column, result, declared == _UNDECIDED)
    result = np.where(declared == _UNDECIDED, result, declared)
    needs_cutoff = result == _UNDECIDED
    if isinstance(source := getattr(options, str(options.cutoff_option)), str):
        remedy = "Give each row that has a measurement its number."
        sheet.forbid(needs_cutoff & np.isnan(cutoff), sheet.column(source), "where a cut-off is needed", remedy)
    if is_ct:
        sheet.forbid(
            needs_cutoff & (value <= 0) & (cutoff > 0),
            column,
            "which would count as positive, though it often stands for no amplification or no test",
            'Say what it means, as in codes={"0": "negative"} or codes={"0": "missing"}.',
        )

    is_low = np.where(beyond == BELOW, value <= cutoff, value < cutoff) & (beyond <= 0)
    is_high = (value >= cutoff) & (beyond >= 0)
    unplaced = needs_cutoff & ~is_low & ~is_high
    sheet.forbid(
        unplaced,
        column,
        f"which cannot be placed above or below the threshold of {cutoff[unplaced.argmax()]:g}",
        f'Correct it, or give its state, as in codes={{"{column.text(int(unplaced.argmax()))[:60]}": "negative"}}. '
        "If it is no result, list it in the option missing.",
    )
    is_positive = is_low if is_ct else is_high
    result = np.where(needs_cutoff, np.where(is_positive, _POSITIVE, _NEGATIVE), result)
    if is_ct:
        _query_missing(sheet, column, (result == _MISSING) & (declared == _UNDECIDED), (result == _NEGATIVE).any())
    return Column.encoded(column.name, result, pa.array([*TWO_STATES, ""]))


def _in_words(column: Column, is_text: Mask) -> NDArray[np.int64]:
    """By text: what it says without a cut-off."""
    verdict = np.where(column.is_missing, _MISSING, _UNDECIDED)
    texts = column.texts.filter(pa.array(is_text)).to_pylist()
    dash = False if has_plus(texts) else None
    for place, text in zip(np.flatnonzero(is_text), texts, strict=True):
        sign = dash if text in DASHES else polarity(state_key(text))
        if sign is not None:
            verdict[place] = _POSITIVE if sign else _NEGATIVE
    return verdict


def _declared(column: Column, options: Options) -> NDArray[np.int64]:
    """By row: what the options ``codes`` and ``missing`` say of it."""
    table = [("" if code.casefold() == _BLANK else code, state) for code, state in code_table(options.codes or {})]
    if stray := [state for _, state in table if state and polarity(state) is None]:
        raise BayespanelError(
            f"With {options.cutoff_option}, codes can give negative, positive or missing, not {stray[0]!r}."
        )
    verdicts: dict[str | None, int] = {state: _POSITIVE if polarity(state) else _NEGATIVE for _, state in table}
    verdicts |= {"": _MISSING, None: _UNDECIDED}
    by_text = np.array([verdicts[coded(text, table)] if table else _UNDECIDED for text in column.texts.to_pylist()])
    for place, code in codes_of_words(column).items():
        if by_text[place] == _UNDECIDED:
            by_text[place] = verdicts[coded(code, table)]
    was_emptied = (column.written or column).filled & ~column.filled
    return np.where(was_emptied, _MISSING, by_text[column.codes])


def _with_ct_words(sheet: Sheet, column: Column, result: NDArray[np.int64], is_undeclared: Mask) -> NDArray[np.int64]:
    """By row: the results, with an instrument's words for no amplification as negative."""
    rows = column.matches(_NO_AMPLIFICATION)[column.codes] & is_undeclared
    if rows.any():
        sheet.cautions.append(
            f"Taken as negative: {counted(column.tally(rows))}. If that means a failed test, list it in missing."
        )
    return np.where(rows, _NEGATIVE, result)


def _query_missing(sheet: Sheet, column: Column, rows: Mask, has_negatives: bool) -> None:
    """Instruments also write no amplification as an empty cell, N/A or NaN."""
    if not rows.any():
        return
    code = f'codes={{"{column.text(int(rows.argmax())) or _BLANK}": "negative"}}'
    if not has_negatives:
        problem = "and no result is negative, so this may mean no amplification rather than no test"
        sheet.forbid(rows, column, problem, f'Say which: give {code}, or the same with "missing".')
    sheet.cautions.append(
        f"Taken as not tested: {counted(column.tally(rows))}. If that means no amplification, give {code}."
    )


def caution_on_ct(sheet: Sheet, names: Sequence[str], options: Options) -> None:
    """Point out columns named like Ct values, in which low is positive, that are about to be read otherwise."""
    if options.positive_below is not None or (options.codes is not None and options.threshold is None):
        return
    for column in (sheet.column(name) for name in names if {"ct", "cq"} & set(headers.words(name))):
        if options.threshold is not None:
            how = "threshold makes the high ones positive"
        elif (measurements(sheet, column)[0] > _LOWEST_CT).any():
            how = "each number is read as a state of its own"
        else:
            continue
        sheet.cautions.append(
            f"{column.name!r} is named like Ct values, of which the low ones are positive, but {how}. "
            "If they are Ct values, give positive_below=40, or the assay's own cut-off."
        )
        return
