"""The answer, and how far to trust it, as the text that opens a command's output."""

from collections.abc import Iterable, Sequence

import numpy as np

from bayespanel.cli import tables, terminal
from bayespanel.cli.advice import in_flags
from bayespanel.results.answer.trust import Verdict
from bayespanel.results.answer.words import Breakdown, Told

_MOST_STRATA, _MOST_LEVELS, _EXTREMES = 40, 16, 3  # rows of a table; and those kept at each end of a longer one


def section(title: str, *blocks: str) -> str:
    return f"{title}\n{'=' * len(title)}\n" + "\n\n".join(filter(None, blocks))


def lines(texts: Iterable[object]) -> str:
    return terminal.wrapped("\n".join(map(str, texts)))


def answer_as_text(said: Told, seasons: Sequence[str], breakdowns: Sequence[Breakdown]) -> str:
    blocks = [lines(said.statements), lines(map(in_flags, said.notes)), lines(map(in_flags, seasons))]
    return section("The answer", *blocks, *map(breakdown_as_text, breakdowns))


def trust_as_text(verdicts: Sequence[Verdict], assumptions: Sequence[str], ending: str = "") -> str:
    marked = [f"{'!' if each.is_doubt else '-'} {each.topic}: {in_flags(each.text)}" for each in verdicts]
    assumed = [f"- Assumed: {in_flags(text)}" for text in assumptions]
    return section("How far to trust it", lines([*marked, *assumed, *[f"- {ending}"] * bool(ending)]))


def breakdown_as_text(breakdown: Breakdown) -> str:
    """Of a long one, the rows with the lowest and the highest of the first measure."""
    table, title = breakdown.table, breakdown.title
    if len(table) > (_MOST_LEVELS if breakdown.by else _MOST_STRATA):
        kept = np.append(breakdown.rising[:_EXTREMES], breakdown.rising[-_EXTREMES:])
        title += f": the lowest and highest {_EXTREMES} of {len(table)}; --out writes them all"
        table = table.iloc[kept]
    return tables.in_parts(table, title, breakdown.labels, breakdown.spare)
