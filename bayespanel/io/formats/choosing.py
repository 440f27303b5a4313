"""Which table to read, in a file that holds several."""

from collections.abc import Callable, Sequence

from bayespanel.errors import BayespanelError, listing, unknown
from bayespanel.io import headers
from bayespanel.io.options import Options


def asked_for(titles: Sequence[str], source: str, options: Options, kind: str) -> str:
    """The title that the option ``sheet`` gives, by name or by number."""
    wanted = str(options.sheet)
    by_name = [title for title in titles if title == wanted]
    by_name += [title for title in titles if title.strip().casefold() == wanted.strip().casefold()]
    by_number = [title for number, title in enumerate(titles, 1) if str(number) == wanted]
    found = by_name + by_number if isinstance(options.sheet, str) else by_number + by_name
    if not found:
        raise BayespanelError(f"{source}: {unknown(kind, options.sheet, titles)}")
    return found[0]


def chosen(
    titles: Sequence[str], head: Callable[[str], list[list[str]]], source: str, options: Options, kind: str
) -> str:
    """The title asked for, or else the only one whose first rows, which ``head`` gives, name columns of panel data."""
    if options.sheet is not None:
        return asked_for(titles, source, options, kind)
    tables = [title for title in titles if len(titles) == 1 or any(headers.recognised(head(title), options))]
    if len(tables) != 1:
        raise BayespanelError(
            f"{source} has several {kind}s that may hold the data: {listing(map(repr, tables or titles))}. "
            "Choose one with the option sheet."
        )
    return tables[0]
