"""Warnings that put every estimate in doubt, and so come before all others. A saved fit holds only their text."""

from collections.abc import Iterable

FAR_TOO_LONG = "The steps along the curves are far too long"


def is_grave(warning: str) -> bool:
    return warning.startswith(FAR_TOO_LONG)


def gravest_first(warnings: Iterable[str]) -> list[str]:
    return sorted(warnings, key=lambda warning: not is_grave(warning))
