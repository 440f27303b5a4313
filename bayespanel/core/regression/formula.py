"""Formulas, read as data. formulae parses the text; nothing is looked up but columns and `TRANSFORMS`."""

import itertools
import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from bayespanel import limits
from bayespanel.errors import BayespanelError, unknown
from bayespanel.panel.data import CALENDAR

TRANSFORMS = {
    "log": (),
    "sqrt": (),
    "center": (),
    "scale": (),
    "C": ("ref",),
    "bs": ("df", "degree"),
    "poly": ("degree",),
    "cut": ("at",),
    "s": ("df",),
    "season": (),
}
MOST_HARMONICS = 6
_LEAST_DF = 4
_QUOTED = r"""`[^`]*`|['"][^'"]*['"]"""
_LIST = r"(?<=[,=])\s*(?:\[([^\]'\"]*)\]|c\(([^)'\"]*)\))"  # as an argument
_HELP = "Use columns joined by + : and *, (1|group), and " + ", ".join(f"{name}()" for name in TRANSFORMS) + "."


@dataclass(frozen=True)
class Factor:
    """A column, perhaps transformed."""

    column: str
    transform: str | None = None
    settings: tuple[tuple[str, Any], ...] = ()

    @property
    def is_curve(self) -> bool:
        return self.transform in ("s", "season")

    def __str__(self) -> str:
        if self.transform == "season":
            return "season"
        return self.column if self.transform in (None, "C") else f"{self.transform}({self.column})"


Term = tuple[Factor, ...]


@dataclass(frozen=True)
class Formula:
    """Terms, each a product of factors, and the columns that define groups with random intercepts."""

    terms: tuple[Term, ...]
    groupings: tuple[tuple[str, ...], ...]

    @property
    def curves(self) -> list[Factor]:
        return [term[0] for term in self.terms if term[0].is_curve]

    def refuse_curves(self, option: str, *, but: str = "") -> None:
        """Refuse ``s()`` and ``season()`` in this option, except for the one that ``but`` names."""
        for factor in self.curves:
            if factor.transform != but:
                remedy = "a column of seasons" if factor.transform == "season" else f"bs({factor.column})"
                raise BayespanelError(f"{option} cannot have {factor.transform}(). Use {remedy} there.")

    @property
    def columns(self) -> list[str]:
        names = [factor.column for term in self.terms for factor in term]
        return list(dict.fromkeys([*names, *(name for grouping in self.groupings for name in grouping)]))


@lru_cache(maxsize=256)
def parse(text: str) -> Formula:
    """Read a formula.

    >>> [":".join(map(str, term)) for term in parse("sex * log(age) + (1|village)").terms]
    ['sex', 'log(age)', 'sex:log(age)']
    """
    if text == "1":  # the default, for which formulae is not worth importing
        return Formula((), ())
    from formulae.parser import ParseError, Parser
    from formulae.scanner import ScanError, Scanner

    limits.check(len(text), limits.FORMULA_CHARACTERS, "characters in the formula", "Shorten it.")
    try:
        # formulae never returns from an open backtick, and stops without a word at text that it cannot use.
        if "`" in re.sub(_QUOTED, "", text):
            raise BayespanelError("a backtick is not closed.")
        parser = Parser(Scanner(_with_lists_quoted(re.sub(r"^\s*~", "", text))).scan(add_intercept=False))
        tree = parser.parse()
        if not parser.at_end():
            raise BayespanelError(f"{parser.peek().lexeme!r} is not joined to what is before it. {_HELP}")
        parts = _expand(tree)
        _check_curves([part for part in parts if part and isinstance(part[0], Factor)])
    except BayespanelError as error:
        raise BayespanelError(f"In the formula {text!r}: {error}") from None
    except (ParseError, ScanError, RecursionError, IndexError, ValueError) as error:
        raise BayespanelError(f"The formula {text!r} cannot be read ({error}). {_HELP}") from None
    first_spellings: dict[frozenset[Any], tuple[Any, ...]] = {}  # since a:b and b:a are one term
    for part in filter(None, parts):
        first_spellings.setdefault(frozenset(part), part)
    parts = list(first_spellings.values())
    return Formula(
        tuple(sorted((part for part in parts if isinstance(part[0], Factor)), key=len)),
        tuple(part for part in parts if isinstance(part[0], str)),
    )


def _with_lists_quoted(text: str) -> str:
    """The text with each list, such as ``[5, 15]``, turned into a quoted text, because formulae has no lists."""
    return re.sub(
        f"{_QUOTED}|{_LIST}", lambda found: f"'{found[found.lastindex]}'" if found.lastindex else found[0], text
    )


def _check_curves(terms: list[Term]) -> None:
    for term in terms:
        for curve in (factor for factor in term if factor.is_curve):
            if len(term) > 1:
                raise BayespanelError(f"{curve.transform}() cannot be in an interaction. For a curve each, use by.")
            for (other,) in (own for own in terms if len(own) == 1 and own[0] != curve):
                if other.column == curve.column and other.transform not in ("cut", "C"):
                    raise BayespanelError(f"{curve.transform}() already covers {other}. Keep one of the two.")


def _expand(node: Any) -> list[tuple[Any, ...]]:
    """The terms under a node: tuples of factors, or of column names for a random intercept."""
    kind = type(node).__name__
    if kind == "Grouping":
        return _expand(node.expression)
    if kind == "Literal" and node.value == 1 and node.value is not True:
        return [()]
    if kind != "Binary":
        return [(_factor(node),)]
    operator = node.operator.lexeme
    left = _expand(node.left)
    right = _expand(node.right)
    if operator == "+":
        return left + right
    if not all(isinstance(factor, Factor) for term in left + right for factor in term):
        raise BayespanelError("a random intercept can only be added to the other terms.")
    if operator == "|":
        if left != [()]:
            raise BayespanelError("only random intercepts are offered. Write (1|group).")
        if not all(right) or any(factor.transform for term in right for factor in term):
            raise BayespanelError("name a plain column after (1|.")
        return [tuple(factor.column for factor in term) for term in right]
    if operator not in (":", "*", "/"):
        raise BayespanelError(f"{operator!r} is not offered. {_HELP}")
    limits.check(len(left) * len(right), limits.FORMULA_COLUMNS, "terms", "Use fewer interactions.")
    products = [tuple(dict.fromkeys(a + b)) for a, b in itertools.product(left, right)]
    return {":": [], "/": left, "*": left + right}[operator] + products


def _column(node: Any) -> str:
    if type(node).__name__ == "QuotedName":
        return str(node.expression.lexeme[1:-1])
    if type(node).__name__ == "Variable" and node.level is None:
        return str(node.name.lexeme)
    raise BayespanelError(f"a column name is needed; put one with spaces or signs in `backticks`. {_HELP}")


def _factor(node: Any) -> Factor:
    if type(node).__name__ != "Call":
        return Factor(_column(node))
    name = _column(node.callee)
    if name not in TRANSFORMS:
        raise unknown("transform", name, TRANSFORMS)
    if name == "season":
        return _season(node.args)
    settings = _settings(name, node.args)
    return Factor(_column(node.args[0]), name, tuple(sorted(settings.items())))


def _settings(name: str, arguments: list[Any]) -> dict[str, Any]:
    """A transform's settings, from the arguments that follow its column."""
    allowed, settings = TRANSFORMS[name], dict[str, Any]()
    if not 1 <= len(arguments) <= 1 + len(allowed):
        raise BayespanelError(f"write {name}({', '.join(['column', *allowed])}).")
    for position, argument in zip(allowed, arguments[1:], strict=False):
        named = type(argument).__name__ == "Assign"
        key, value = (_column(argument.name), argument.value) if named else (position, argument)
        if key not in allowed:
            raise unknown(f"argument of {name}()", key, allowed)
        if key in settings:
            raise BayespanelError(f"{key} is given twice in {name}().")
        if type(value).__name__ != "Literal":
            raise BayespanelError(f"{key} in {name}() must be a number, or text in quotes.")
        if key == "at":
            settings[key] = _breaks(value.value)
            continue
        if key != "ref" and not (type(value.value) is int and 1 <= value.value <= 30):
            raise BayespanelError(f"{key} in {name}() must be a whole number from 1 to 30.")
        settings[key] = value.value
    if name == "cut" and not settings:
        raise BayespanelError("write cut(column, [5, 15]), with the values at which new groups begin.")
    if name == "s" and settings.get("df", _LEAST_DF) < _LEAST_DF:
        raise BayespanelError(f"df in s() must be at least {_LEAST_DF}.")
    return settings


def _season(arguments: list[Any]) -> Factor:
    given = [
        each.value if type(each).__name__ == "Assign" and _column(each.name) == "k" else each for each in arguments
    ]
    count = getattr(given[0], "value", None) if given else 1
    if len(given) > 1 or type(count) is not int or not 1 <= count <= MOST_HARMONICS:
        raise BayespanelError(
            f"write season(1) for one peak a year, or up to season({MOST_HARMONICS}) for more detail. It takes the "
            "dates from the time column."
        )
    return Factor(CALENDAR, "season", (("k", count),))


def _breaks(text: Any) -> tuple[float, ...]:
    try:
        values = tuple(map(float, text.split(",")))
    except (ValueError, AttributeError):
        values = ()
    if not values or not all(map(math.isfinite, values)) or any(a >= b for a, b in itertools.pairwise(values)):
        raise BayespanelError(
            "cut() needs a list of rising numbers at which new groups begin, as in cut(age, [5, 15])."
        )
    return values
