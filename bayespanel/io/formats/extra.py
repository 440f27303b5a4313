"""The libraries that only some formats need."""

from importlib import import_module
from types import ModuleType

from bayespanel.errors import BayespanelError


def library(name: str, source: str, kind: str) -> ModuleType:
    """A module of the extra ``formats``."""
    try:
        return import_module(name)
    except ImportError:
        raise BayespanelError(
            f"{source} is {kind}, and reading it needs {name}. Install that with "
            'pip install "bayespanel[formats]" (in a clone, ".[formats]"), or export the data as CSV.'
        ) from None
