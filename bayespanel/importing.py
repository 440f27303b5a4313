"""Keeping out of start-up the slow modules that a dependency imports, but does not use on our paths."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


class _StandIn(ModuleType):
    """Stands in for a module, which is imported when something is first asked of it."""

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        self.withdraw()
        return getattr(import_module(self.__name__), attribute)

    def _homes(self) -> Iterator[tuple[dict[str, Any], str]]:
        """Each dictionary in which Python keeps the module, with its key there."""
        package, _, own_name = self.__name__.rpartition(".")
        yield sys.modules, self.__name__
        if package:
            yield vars(import_module(package)), own_name

    def install(self) -> None:
        for home, key in list(self._homes()):
            home.setdefault(key, self)

    def withdraw(self) -> None:
        for home, key in self._homes():
            if home.get(key) is self:
                del home[key]


@contextmanager
def postponed(*names: str) -> Iterator[None]:
    """Within this, importing one of these modules gives a stand-in, unless it has been imported already."""
    stand_ins = [_StandIn(name) for name in names]
    for each in stand_ins:
        each.install()
    try:
        yield
    finally:
        for each in stand_ins:
            each.withdraw()
