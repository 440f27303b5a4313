"""The data sets that ship with the package. Their sources are in ``data/README.md``."""

from bayespanel.io.catalogue import DATA_SETS, data_set
from bayespanel.io.reader import read
from bayespanel.panel.panel import Panel

__all__ = ["load", "names"]


def names() -> list[str]:
    """The names that `load` takes.

    Examples
    --------
    >>> names()[0]
    'garki_baseline'
    """
    return list(DATA_SETS)


def load(name: str) -> Panel:
    """Load a bundled data set.

    Parameters
    ----------
    name : str
        One of `names`.

    Examples
    --------
    >>> load("uttar_pradesh").states
    ('negative', 'positive', 'lost')
    """
    path, reading = data_set(name)
    return read(path, **reading)
