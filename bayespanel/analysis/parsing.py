"""Reading an analysis file. It is data: nothing in it is run."""

import os
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from bayespanel import limits, options
from bayespanel.analysis.plan import Analysis, checked_sampler
from bayespanel.core.parameters.priors import overlay
from bayespanel.errors import BayespanelError, BayespanelWarning, naming
from bayespanel.io import datasets
from bayespanel.io import options as reading
from bayespanel.io.formats.decoding import to_utf8
from bayespanel.panel.data import by_names

MOST_BYTES = 1_000_000
MOST_LEVELS = 12
_TABLES = ("data", "model", "priors", "prior_sets", "sampler", "vary")
_REMEDIES = {
    r"[\xa0\u2000-\u200b\u202f]": "Retype the spaces in that line: one is not an ordinary space.",
    "[“”‘’„]": 'Type straight quotes (") in place of curly ones.',
    r'"[^"]*\\': "In a path, write / in place of each backslash.",
    r"^[^\"'=]*->": 'Put a transition in quotes: "1 -> 2".',
    r"\b(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
    r"=\s*(?!true|false)[A-Za-z]": "Put text in quotes.",
    r"=\s*-?\d+,\d": "Write numbers with a decimal point.",
}


def read_analysis(path: str | os.PathLike[str]) -> Analysis:
    """Read an analysis file, naming any key that is unknown or has the wrong type."""
    path = Path(path)
    text = _text(path)
    with naming(path.name):
        document = _document(text)
        options.known_keys(document, "table", (*_TABLES, "description"))
        tables = (options.table(document.get(name, {}), f"[{name}]") for name in _TABLES)
        data, model, priors, sets, sampler, vary = tables
        options.known_keys(vary, "key in [vary]", ("parameter", "values", "conclusion"))
        if vary and not {"parameter", "values"} <= set(vary):
            raise BayespanelError("[vary] needs both parameter and values.")
        options.known_keys(data, "key in [data]", ("file", "dataset", "by", *reading.NAMES))
        file, dataset, by = data.pop("file", None), data.pop("dataset", None), data.pop("by", None)
        if file is not None and dataset is not None:
            raise BayespanelError("[data] has both file and dataset. Give one.")
        reading.checked(data)
        description = document.get("description", "")
        return Analysis(
            name=path.name,
            description=description if description == "" else options.text(description, "description"),
            file=None if file is None else path.parent / os.path.expanduser(_file_name(file)),
            dataset=None if dataset is None else options.choice(dataset, "dataset", datasets.names()),
            by=by_names(by),
            reading=data,
            model_options=_with_priors(model, priors),
            prior_sets={name: options.table(table, f"[prior_sets.{name}]") for name, table in sets.items()},
            sampler=checked_sampler(sampler),
            vary=vary,
        )


def _text(path: Path) -> str:
    try:
        with open(path, "rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise BayespanelError(f"Cannot read the analysis file {path}: {error.strerror}.") from error
    limits.check(len(content), MOST_BYTES, f"bytes in {path.name}", "An analysis file names data, and holds none.")
    try:
        content, encoding, cautions = to_utf8(content, path.name, None)
    except BayespanelError as error:
        raise BayespanelError(f"{path.name} cannot be read as text. Save it as plain text, in UTF-8.") from error
    if cautions:
        warnings.warn(
            f"{path.name} is not UTF-8 and was read as {encoding}. If a name is misread, save it as UTF-8.",
            BayespanelWarning,
            stacklevel=3,
        )
    return content.decode()


def _document(text: str) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        line = line.strip()[:200]
        remedy = next((remedy for sign, remedy in _REMEDIES.items() if re.search(sign, line)), "")
        raise BayespanelError(f"This is not valid TOML: {error}, in {line!r}. {remedy}".strip()) from None
    _refuse_deep_nesting(document)
    return document


def _refuse_deep_nesting(document: dict[str, Any]) -> None:
    level: list[Any] = [document]
    for _ in range(MOST_LEVELS):
        nested = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in nested for item in items if isinstance(item, dict | list)]
    if level:
        raise BayespanelError(f"Tables and lists are nested more than {MOST_LEVELS} deep.")


def _file_name(value: Any) -> str:
    if "\0" in options.text(value, "file"):
        raise options.wrong("file", "a file's name", value)
    return value


def _with_priors(model: dict[str, Any], priors: dict[str, Any]) -> dict[str, Any]:
    """The model's options, with the table of priors laid over the set or table that they hold."""
    if not priors:
        return model
    own = model.get("priors", {})
    own_table = {"base": own} if isinstance(own, str) else options.table(own, "priors")
    return model | {"priors": overlay(own_table, priors)}
