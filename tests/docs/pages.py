"""The README and the manual as examples to run. docs/writing.md has the conventions."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_BLOCK = re.compile(r"^(?:<!-- (?P<notes>[^\n]*) -->\n+)?```(?P<language>\w*)\n(?P<text>.*?)^```$", re.M | re.S)
_NOTE = re.compile(r"not run|with warnings|within (\d+)%")


@dataclass(frozen=True)
class Example:
    """A block of Python or shell commands, and the output that the page shows for it."""

    language: str
    code: str
    line: int
    shown: str | None = None
    is_run: bool = True
    with_warnings: bool = False
    tolerance: float = 0.0

    def commands(self):
        """The arguments of each ``bayespanel`` command."""
        lines = self.code.replace("\\\n", " ").splitlines() if self.language == "sh" else []
        return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("bayespanel ")]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    return page.read_text(encoding="utf-8")


def prose(text):
    """Without the blocks of code, and with each paragraph's lines joined."""
    return re.sub(r"(?<!\n)\n(?!\n)\s*", " ", _BLOCK.sub("", text))


def examples(text):
    blocks, found = list(_BLOCK.finditer(text)), []
    for block, after in zip(blocks, [*blocks[1:], None], strict=False):
        if block["language"] not in ("python", "sh"):
            continue
        is_output = after and after["language"] == "text" and not text[block.end() : after.start()].strip()
        line = text.count("\n", 0, block.start("text")) + 1
        options = _options(block["notes"]) | (_options(after["notes"]) if is_output else {})
        found.append(Example(block["language"], block["text"], line, after["text"] if is_output else None, **options))
    return found


def _options(notes):
    options = {}
    for note in notes.split(", ") if notes else ():
        known = _NOTE.fullmatch(note)
        assert known, f"Unknown note {note!r}. Write 'not run', 'with warnings' or such as 'within 10%'."
        if note == "not run":
            options["is_run"] = False
        elif note == "with warnings":
            options["with_warnings"] = True
        else:
            options["tolerance"] = int(known[1]) / 100
    return options
