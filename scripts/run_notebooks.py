"""Execute the notebooks, and store their output in them."""

import argparse
import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "notebooks"


def run(path: Path, *, store: bool) -> None:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=None, record_timing=False, coalesce_streams=True).execute(cwd=path.parent)
    if store:
        nbformat.write(notebook, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all of them")
    parser.add_argument("--quick", action="store_true", help="use few draws, and change no file")
    arguments = parser.parse_args()
    os.environ["BAYESPANEL_QUICK"] = "1" if arguments.quick else ""
    for path in arguments.notebooks or sorted(FOLDER.glob("*.ipynb")):
        print(path.name, flush=True)
        run(path, store=not arguments.quick)


if __name__ == "__main__":
    main()
