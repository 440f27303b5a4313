"""Whether the output that a page shows is what was printed."""

import re
from decimal import Decimal

_NUMBER = r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
_TOKEN = re.compile(rf"{_NUMBER}|\w+|\S")
_RULE = re.compile(r"^[-=─━ ]+$", re.M)  # its length follows the widths of the numbers


def agrees(shown, printed, tolerance=0.0):
    """Spacing does not count, and ``...`` in ``shown`` stands for any text.

    A number with decimals may be one off in its last digit. Any number may be off by the share ``tolerance``.
    """
    pieces, tokens = [_tokens(piece) for piece in shown.split("...")], _tokens(printed)

    def fits(piece, at):
        there = tokens[at : at + len(piece)]
        return len(there) == len(piece) and all(_same(a, b, tolerance) for a, b in zip(piece, there, strict=True))

    if len(pieces) == 1:
        return len(pieces[0]) == len(tokens) and fits(pieces[0], 0)
    first, *middle, last = pieces
    at, end = len(first), len(tokens) - len(last)
    for piece in middle:
        at = next((start for start in range(at, end) if fits(piece, start)), len(tokens) + 1) + len(piece)
    return at <= end and fits(first, 0) and fits(last, end)


def _tokens(text):
    return _TOKEN.findall(_RULE.sub("", text))


def _same(shown, printed, tolerance):
    if not (re.fullmatch(_NUMBER, shown) and re.fullmatch(_NUMBER, printed)):
        return shown == printed
    ours, theirs = (Decimal(text.replace(",", "")) for text in (shown, printed))
    last_digit = Decimal(1).scaleb(ours.as_tuple().exponent) if "." in shown else 0
    return abs(ours - theirs) <= last_digit + Decimal(tolerance) * abs(ours)
