"""Where the bundled data and analyses are."""

from pathlib import Path


def bundled(folder: str) -> Path:
    """The folder ``data`` or ``models``: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "bundled" / folder
    return installed if installed.is_dir() else package.parent / folder
