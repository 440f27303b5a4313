"""The package's error and warning classes, and the wording that their messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class BayespanelError(ValueError):
    """Bad data, options or files. The message names the place and the remedy."""


class BayespanelWarning(UserWarning):
    """A result that needs care. The message names what is affected and the remedy."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, cutting a long list short.

    >>> listing(range(5), most=3)
    '0, 1, 2 and 2 more'
    """
    texts = [str(item) for item in items]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"


def unknown(what: str, name: object, valid: Iterable[object]) -> BayespanelError:
    """The error for a name that is not among the valid ones, with the nearest as a suggestion.

    >>> print(unknown("option", "cutz", ["cuts", "formula"]))
    Unknown option 'cutz'. Did you mean 'cuts'? Choose from: 'cuts', 'formula'.
    """
    names = [str(item) for item in valid]
    folded = {item.casefold(): item for item in names}
    close = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.6)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    choices = f"Choose from: {listing(map(repr, names), 30)}." if names else "There are none to choose from."
    return BayespanelError(f"Unknown {what} {name!r}.{hint} {choices}")


@contextmanager
def naming(place: str) -> Iterator[None]:
    """Start the message of any error with the place that it is about."""
    try:
        yield
    except BayespanelError as error:
        raise (BayespanelError(f"{place}: {error}") if place else error) from None
