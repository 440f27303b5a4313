"""Results go to stdout and all else to stderr, as plain text that cannot control the terminal."""

import os
import re
import shutil
import sys
import textwrap
from collections.abc import Sequence

from bayespanel.cli.flags import flags_named_in
from bayespanel.errors import BayespanelError

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_MOST_WARNINGS = 20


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
    """A warning or an error, with the flags for any of the library's options that it recommends."""
    flags = flags_named_in(message)
    note(f"{kind}: {message}" + f" (On the command line: {', '.join(flags)}.)" * bool(flags))


def warn(messages: Sequence[str]) -> None:
    for message in messages[:_MOST_WARNINGS]:
        advise("Warning", message)
    if len(messages) > _MOST_WARNINGS:
        note(f"There are {len(messages) - _MOST_WARNINGS} more warnings. --format json and --out keep them all.")
