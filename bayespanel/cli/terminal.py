"""Results go to stdout and all else to stderr, as plain text that cannot control the terminal."""

import os
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence

from bayespanel.cli.advice import in_flags
from bayespanel.errors import BayespanelError

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_OF_A_STRATUM = re.compile(r"((?:\[[^\]]*\] )?In )([^=:]+=[^:]*)(: .*)", re.DOTALL)
_MOST_WARNINGS, _MOST_PLACES = 10, 4


def printable(text: str) -> str:
    r"""Text with control characters spelt out, apart from line ends.

    >>> print(printable("a\x1b[2Jb"))
    a\x1b[2Jb
    """
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def width() -> int:
    return shutil.get_terminal_size((80, 24)).columns


def wrapped(text: str, indent: str = "  ") -> str:
    """Each line folded to the terminal's width, at spaces only."""
    folder = textwrap.TextWrapper(width(), subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
    return "\n".join(folder.fill(line) for line in printable(text).split("\n"))


def show(text: str) -> None:
    try:
        print(printable(text.rstrip("\n")), flush=True)
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python fails again as it exits
        if not isinstance(error, BrokenPipeError):  # a reader such as head has simply seen enough
            raise BayespanelError(f"Cannot write the results: {error.strerror}.") from error


def note(text: str) -> None:
    print(wrapped(text) if sys.stderr.isatty() else printable(text), file=sys.stderr, flush=True)


def advise(kind: str, message: str) -> None:
    """A warning or an error from the library."""
    note(f"{kind}: {in_flags(message)}")


def warn(messages: Sequence[str]) -> None:
    shown = _with_strata_merged(messages)
    for message in shown[:_MOST_WARNINGS]:
        advise("Warning", message)
    if len(shown) > _MOST_WARNINGS:
        note(f"There are {len(shown) - _MOST_WARNINGS} more warnings. --format json and --out keep them all.")


def _with_strata_merged(messages: Sequence[str]) -> list[str]:
    """Warnings that differ only in their stratum become one.

    >>> _with_strata_merged(["In a=1: it is slow.", "No.", "In a=2: it is slow."])
    ['In a=1; a=2: it is slow.', 'No.']
    """
    places: dict[tuple[str, str], list[str]] = {}
    for message in messages:
        found = _OF_A_STRATUM.fullmatch(message)
        opening, place, text = found.groups() if found else ("", "", message)
        places.setdefault((opening, text), []).append(place)
    merged = []
    for (opening, text), own in places.items():
        more = f"; and {len(own) - _MOST_PLACES} more strata" * (len(own) > _MOST_PLACES)
        merged.append(f"{opening}{'; '.join(own[:_MOST_PLACES])}{more}{text}")
    return merged
