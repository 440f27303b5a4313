"""Column names: which ones are recognised, and which row holds them."""

import re
from collections.abc import Sequence

from bayespanel.errors import BayespanelError
from bayespanel.io.options import Options, is_pattern
from bayespanel.panel.text import clean
from bayespanel.panel.units import DAYS, UNIT_OF_SPELLING

HEAD_ROWS = 200  # how far down a header is looked for
_LONGEST_NAME = 200  # characters

# The spellings that mean a unit in any name. Others, such as "mon" and "y", do so only after an age.
_UNIT_WORDS = {
    spelling: unit
    for spelling, unit in UNIT_OF_SPELLING.items()
    if spelling.removesuffix("s") in DAYS or spelling in ("hrs", "wks", "yrs")
}
_UNIT = f"({'|'.join(_UNIT_WORDS)})"
# For each role, patterns of name keys. A later pattern counts only when no column fits an earlier one.
_ROLES = {
    "subject": ["id|subject", "(subject|person|patient|participant|child|individual)(id)?|pid|ptnum"],
    "time": ["time|date", f"(visit|survey|sample)(date|time)|dateofvisit|datetime|time(in)?{_UNIT}", _UNIT],
    "state": ["state", "status|result"],
    "from": ["from(state)?"],
    "to": ["to(state)?"],
    "count": ["counts?", "n|freq|frequency|number"],
    "interval": [f"interval((in)?{_UNIT})?", f"gap((in)?{_UNIT})?"],
}
_KNOWN = re.compile("|".join(pattern for patterns in _ROLES.values() for pattern in patterns))

_IN_UNIT = f"((in)?(?P<unit>{'|'.join(UNIT_OF_SPELLING)}))?"
_LONE_D = re.compile(r"(?<![A-Za-z])[dD](?=\W*$)|(?<=[a-z])D$")  # as in "Age (d)" and "ageD"
_LOWEST, _HIGHEST = "(min|minimum|low|lower|lowest|from|start)", "(max|maximum|high|upper|highest|to|end)"


def _number_of(people: str) -> str:
    return f"((n|no|nr|num|number|total)(of)?)?({people})(n|count)?"


_POSITIVE, _NEGATIVE = _number_of("(sero-?|igg)?pos(itives?)?"), _number_of("(sero-?|igg)?neg(atives?)?")
_WITH_PERCENT = "(n,?%)?{}(,?(n|no)?,?%)?"  # "Positive, n (%)"

# These are everyday words, and states too, so they mark a header only when together they make a serosurvey.
_SEROSURVEY_ROLES = {
    "age": [f"age[sd]?{_IN_UNIT}"],
    "age band": [f"age-?(group|grp|band|class|range|category|cat)s?{_IN_UNIT}"],
    "lowest age": [f"(age-?{_LOWEST}|{_LOWEST}-?age){_IN_UNIT}"],
    "highest age": [f"(age-?{_HIGHEST}|{_HIGHEST}-?age){_IN_UNIT}"],
    "age below": [f"age-?below{_IN_UNIT}"],
    "examined": ["examined", _number_of("examined|tested"), _number_of("sampled?|samples|samplesize"), "n?tot(al)?|n"],
    "positive": ["positive", _POSITIVE, "counts", _WITH_PERCENT.format(_POSITIVE)],
    "positive of examined": [f"(n/n|{_POSITIVE}/({_number_of('examined|tested')}|total|n)|{_POSITIVE},?n/n)%?"],
    "negative": [_NEGATIVE, _WITH_PERCENT.format(_NEGATIVE)],
    "survey year": [
        "year",
        "(survey|study|sample|sampling)-?year|yearof(survey|study|sampling)|tsur",
        "((survey|sample|sampling)-?)?date|dateof(survey|sampling)",
    ],
}


def name_key(name: str) -> str:
    """What is left of a name when letter case and spacing are ignored.

    >>> name_key("Visit date") == name_key("visit_date")
    True
    """
    return re.sub(r"[\s_.()\[\]#]", "", clean(name).casefold())


def fitting(role: str, names: Sequence[str]) -> list[str]:
    """The names that plainly mean a role.

    >>> fitting("subject", ["ID", "patient", "age"])
    ['ID']
    """
    patterns, key = (_ROLES[role], name_key) if role in _ROLES else (_SEROSURVEY_ROLES[role], _serosurvey_key)
    for pattern in patterns:
        if found := [name for name in names if re.fullmatch(pattern, key(name))]:
            return found
    return []


def _serosurvey_key(name: str) -> str:
    """A key hides where words end, so a "d" for days is first spelt out, to tell it from the end of another word.

    >>> _serosurvey_key("Age (d)"), _serosurvey_key("Aged"), _serosurvey_key("age_sd")
    ('agedays', 'aged', 'agesd')
    """
    return name_key(_LONE_D.sub("days", name))


def is_serosurvey(names: Sequence[str]) -> bool:
    """Whether the names are those of an age, a number positive, and a number examined or negative.

    >>> is_serosurvey(["Age group", "No. tested", "Seropositive"]), is_serosurvey(["id", "age", "positive"])
    (True, False)
    """
    return not serosurvey_lacks(names)


def serosurvey_lacks(names: Sequence[str]) -> list[str]:
    """Which of "age", "positive" and "examined" the names do not give. Beside N, n is the number positive."""

    def has(*roles: str) -> bool:
        return any(fitting(role, names) for role in roles)

    has_both = has("positive of examined") or {"n", "N"} <= set(names)
    found = {
        "age": has("age", "age band") or (has("lowest age") and has("highest age", "age below")),
        "positive": has_both or has("positive"),
        "examined": has_both or has("examined", "negative"),
    }
    return [role for role, is_found in found.items() if not is_found]


def age_unit(name: str) -> str | None:
    """The unit in the name of a serosurvey's column of ages.

    >>> age_unit("Age (mo)"), age_unit("agemonths"), age_unit("age_band")
    ('month', 'month', None)
    """
    for role in ("age", "age band", "lowest age", "highest age", "age below"):
        if found := re.fullmatch(_SEROSURVEY_ROLES[role][0], _serosurvey_key(name)):
            return UNIT_OF_SPELLING.get(found["unit"])
    return None


def pattern_regex(pattern: str) -> re.Pattern[str]:
    """A pattern of column names, in any letter case and with any mark between words. Each wildcard is a group.

    >>> pattern_regex("pcr_*").fullmatch("PCR 12")[1]
    '12'
    """
    special = {"*": "(.*)", "?": "(.)"} | dict.fromkeys(" _.", "[ _.]")
    pieces = (special.get(letter) or re.escape(letter) for letter in re.sub(r"\*+", "*", clean(pattern)))
    return re.compile(f"^{''.join(pieces)}$", re.IGNORECASE)


def table_cell(name: str) -> tuple[int, int] | None:
    """The two states of a count column.

    >>> table_cell("N12"), table_cell("n10_2"), table_cell("n1")
    ((1, 2), (10, 2), None)
    """
    match = re.fullmatch(r"n[_ ]?(?:(\d)(\d)|(\d\d?)_(\d\d?))", name, re.IGNORECASE | re.ASCII)
    return (int(match[1] or match[3]), int(match[2] or match[4])) if match else None


def words(name: str) -> list[str]:
    """The words of a name.

    >>> words("ageInYears (1)")
    ['age', 'in', 'years']
    """
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def named_unit(name: str) -> str | None:
    """The time unit that a column is plainly named for.

    >>> named_unit("age_years"), named_unit("birthday")
    ('year', None)
    """
    found = {_UNIT_WORDS[word] for word in words(name) if word in _UNIT_WORDS}
    return found.pop() if len(found) == 1 else None


def recognised(head: Sequence[Sequence[str]], options: Options) -> list[int]:
    """By row: how many of its cells are known column names, or ones that the options give. One alone counts as 0."""
    wanted = {name_key(name) for name in options.column_names()} - {""}
    patterns = [pattern_regex(name) for name in options.column_names() if is_pattern(name) and name.strip("*?")]
    scores = []
    for row in head:
        names = [cell for cell in row if 0 < len(cell) < _LONGEST_NAME]
        by_key = {name_key(name): name for name in names}
        score = sum(bool(key in wanted or _KNOWN.fullmatch(key) or table_cell(name)) for key, name in by_key.items())
        score += sum(any(pattern.fullmatch(name) for pattern in patterns) for name in by_key.values())
        if any("age" in key for key in by_key) and is_serosurvey(names):
            score += sum(bool(fitting(role, names)) for role in _SEROSURVEY_ROLES)
        scores.append(score if score > 1 else 0)
    return scores


def find_header(head: Sequence[Sequence[str]], rows: Sequence[int], source: str, options: Options) -> int:
    """The position of the header among the first rows of a file, whose row numbers are ``rows``."""
    filled = [sum(map(bool, row)) for row in head]
    if not any(filled):
        raise BayespanelError(f"{source} is empty. Check that it is the right file, and was saved in full.")
    if options.header_row is not None:
        if options.header_row not in rows or not filled[rows.index(options.header_row)]:
            raise BayespanelError(
                f"{source}: header_row is {options.header_row}, but that row is empty or past the end. "
                "Give the row that holds the column names, counted from 1."
            )
        return rows.index(options.header_row)
    scores = recognised(head, options)
    if any(scores):
        return scores.index(max(scores))
    # The corner of a matrix may be empty, so its header can be one cell short.
    enough = max(max(filled) - 1, min(2, max(filled)))
    return next(position for position, size in enumerate(filled) if size >= enough)
