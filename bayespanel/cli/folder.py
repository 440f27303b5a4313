"""The folder of ``--out``. A run's files replace the earlier ones as a set, or not at all."""

import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from bayespanel.cli import terminal
from bayespanel.cli.flags import Given
from bayespanel.errors import BayespanelError, listing
from bayespanel.results.files import write_atomically

Files = Mapping[str, str | Callable[[Path], object]]  # by name: the text, or a function that writes the file

ESTIMATES = (
    r"(estimates|answer|answer_by|identification|tipping_points)\.csv|fit\.nc|report\.html|(prior_sets|vary)\.png"
    r"|prior-set-\d+-\w*\.(nc|html)"
)
EXPLORATION = r"explore\.(csv|html)|model-[a-z-]+\.(nc|html)"
DESCRIPTION = r"description\.txt|transition_counts\.csv|embeddability\.csv"
VALIDATION = r"validation\.csv"


@dataclass(frozen=True)
class Folder:
    """Where results go. ``names`` is a pattern for all the files that make up one set of them."""

    path: Path
    names: str
    overwrite: bool

    @classmethod
    def checked(cls, given: Given, names: str, data: Path | None = None) -> "Folder | None":
        """The folder that the flags ask for, known to be writable and to hold nothing that must be kept."""
        if "out" not in given:
            if "overwrite" in given:
                raise BayespanelError("--overwrite has no effect without --out. Add that, or leave it out.")
            return None
        folder = cls(Path(os.path.expanduser(given["out"])), names, "overwrite" in given)
        with folder._staging() as staging:
            if data and any(path.resolve() == data.resolve() for path in folder._present()):
                raise BayespanelError(f"The results would replace the data, {data}. Choose another folder.")
            folder._replaceable()
            (staging / "trial").write_bytes(b"trial")
        return folder

    def write(self, files: Files) -> None:
        with self._staging() as staging:
            for name, content in files.items():
                if isinstance(content, str):
                    # The byte-order mark makes Excel read accents, and is left out where there are none.
                    marked = name.endswith(".csv") and not content.isascii()
                    write_atomically(staging / name, content.encode("utf-8-sig" if marked else "utf-8"))
                else:
                    content(staging / name)
            moves = [(path, staging / f"earlier-{path.name}") for path in self._replaceable()]
            _move_all(moves + [(staging / name, self.path / name) for name in files])
        terminal.note(f"Wrote {listing(files)} to {self.path}.")

    def _present(self) -> list[Path]:
        return sorted(path for path in self.path.iterdir() if re.fullmatch(self.names, path.name))

    def _replaceable(self) -> list[Path]:
        present = self._present()
        for path in filter(Path.is_dir, present):
            raise BayespanelError(f"{path} is a folder, where a file of results belongs. Choose another --out.")
        if present and not self.overwrite:
            raise BayespanelError(
                f"{self.path} already holds {listing(path.name for path in present)}. "
                "Choose another folder, or add --overwrite."
            )
        return present

    @contextmanager
    def _staging(self) -> Iterator[Path]:
        """A temporary folder inside this one. Any folder that was made for it and stays empty is removed."""
        new = [path for path in (self.path, *self.path.parents) if not os.path.lexists(path)]
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".bayespanel-", dir=self.path) as staging:
                yield Path(staging)
        except OSError as error:
            reason = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise BayespanelError(
                f"Cannot write to {self.path}: {reason}. Nothing was changed; free some space or choose another --out."
            ) from error
        finally:
            for path in new:
                with suppress(OSError):
                    path.rmdir()


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Rename each file, or after any failure or interruption, none."""
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(begun):
            if not os.path.lexists(source):
                os.replace(target, source)
        raise
