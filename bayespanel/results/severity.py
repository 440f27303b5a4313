"""How serious each warning is. A saved fit holds only their text, so each kind is known by a phrase in it."""

from collections.abc import Iterable
from enum import IntEnum

from bayespanel.panel import left_out
from bayespanel.panel.panel import Panel

FAR_TOO_LONG = "The steps along the curves are far too long"


class Kind(IntEnum):
    """From the most serious to the least."""

    MEANINGLESS = 0  # every estimate is in doubt
    MISFIT = 1
    COMPUTATION = 2  # the sampler or the search may have failed
    CONFLICT = 3  # the model or its priors cannot give these data
    PRIOR = 4  # the prior, and not the data, sets an interval
    OTHER = 5
    HOUSEKEEPING = 6


PHRASES = {
    Kind.MEANINGLESS: (FAR_TOO_LONG, "so the fit means nothing"),
    Kind.MISFIT: ("The model does not fit",),
    Kind.COMPUTATION: (
        "chains have not mixed",
        "draws diverged",
        "exhausted the tree depth",
        "Laplace approximation failed",
        "Raise starts",
    ),
    Kind.CONFLICT: ("prior-data conflict", "no Markov chain gives", "outcomes hardly tell", "If the assay saturates"),
    Kind.PRIOR: (
        "data say little about",
        "data give no upper limit",
        "data give no lower limit",
        "the end of a hard range",
        "the prior narrows the interval",
        "no finite maximum-likelihood estimate",
        "estimate is on the boundary",
    ),
    Kind.HOUSEKEEPING: ("seen only once and give",),
}


def kind_of(warning: str) -> Kind:
    """
    >>> kind_of("In age=5: the data give no upper limit for rate a -> b.").name
    'PRIOR'
    """
    text = warning.casefold()
    known = (kind for kind, phrases in PHRASES.items() if any(phrase.casefold() in text for phrase in phrases))
    return next(known, Kind.OTHER)


def kinds_of(warnings: Iterable[str], panel: Panel) -> dict[str, Kind]:
    """By warning, the most serious first. A count of the rows that were left out is housekeeping."""
    routine = set(left_out.sentences(panel.left_out))
    kinds = {warning: Kind.HOUSEKEEPING if warning in routine else kind_of(warning) for warning in warnings}
    return dict(sorted(kinds.items(), key=lambda item: item[1]))


def most_serious_first(warnings: Iterable[str], panel: Panel) -> list[str]:
    return list(kinds_of(warnings, panel))
