"""The package's error and warning classes, and the wording that their messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class BayespanelError(ValueError):
    """The error that is raised for bad data, options or files.

    Its message names the file, row or option at fault, and says how to put it right. It is a kind of ``ValueError``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> try:
    ...     bp.read("visits.csv", time_unit="fortnight")
    ... except bp.BayespanelError as error:
    ...     print(error)
    Unknown time unit 'fortnight'. Choose from: 'hour', 'day', 'week', 'month', 'year'.
    """


class BayespanelWarning(UserWarning):
    """The warning that is given when a result needs care.

    Its message names what is affected, and says what to do about it. It is a kind of ``UserWarning``, so Python's
    ``warnings`` module can record it, silence it or turn it into an error.

    Examples
    --------
    >>> import warnings
    >>> import bayespanel as bp
    >>> infants = bp.datasets.load("garki_infants_followup")
    >>> with warnings.catch_warnings(record=True, action="always", category=bp.BayespanelWarning) as caught:
    ...     rates = bp.classical.closed_form(infants)
    >>> print(caught[0].message)  # doctest: +ELLIPSIS
    No estimate exists in the data: the trace is 1 or less, ...
    """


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
