"""The API reference: pages in ``docs/reference/``, written from the docstrings before each build.

Names come from ``__all__`` and members from ``__dir__``, so a new one appears by itself. A class that is not exported
gets a page if a public callable returns it.
"""

import dataclasses
import inspect
import shutil
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from contents import toctree
from sphinx.application import Sphinx
from sphinx.ext.napoleon import Config, NumpyDocstring
from sphinx.util import logging
from sphinx.util.inspect import stringify_signature

import bayespanel as bp
from bayespanel import validation

_STYLE = Config(napoleon_use_param=False, napoleon_use_rtype=False, napoleon_use_ivar=True)


def _is_a_result(item: Any) -> bool:
    """A class of ours whose members are public. Those of ``core``, such as a prior, are only passed back in."""
    module = item.__module__ if inspect.isclass(item) else ""
    return module.startswith("bayespanel.") and not module.startswith("bayespanel.core.")


def _exported(module: ModuleType, is_wanted: Callable[[Any], bool]) -> dict[str, Any]:
    return {name: getattr(module, name) for name in module.__all__ if is_wanted(getattr(module, name))}


def _members(cls: type) -> dict[str, Any]:
    """The methods and properties that ``dir`` lists on an instance. Fields are left to the class's own docstring."""
    if issubclass(cls, BaseException):
        return {}
    blank = object.__new__(cls)
    found = {name: inspect.getattr_static(cls, name, None) for name in dir(blank) if not name.startswith("_")}
    fields = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return {name: item for name, item in found.items() if name not in fields and hasattr(item, "__get__")}


def _returned_classes(functions: list[Any], known: set[type]) -> Iterator[type]:
    for function in functions:
        result = inspect.signature(function).return_annotation
        if _is_a_result(result) and result not in known:
            known.add(result)
            yield result
            yield from _returned_classes(_methods(result), known)


def _methods(cls: type) -> list[Any]:
    return [item for item in _members(cls).values() if inspect.isfunction(item)]


def _signature(item: Any, *, is_method: bool = False) -> str:
    if inspect.isclass(item) and issubclass(item, BaseException):
        return ""
    signature = inspect.signature(item)
    shown = signature.replace(parameters=list(signature.parameters.values())[is_method:])
    return stringify_signature(shown, show_return_annotation=False, unqualified_typehints=True)


def _entry(kind: str, heading: str, item: Any, inner: str = "") -> str:
    docstring = inspect.getdoc(item) or ""
    if not docstring:
        logging.getLogger(__name__).warning("%s is public, and has no docstring.", heading.partition("(")[0])
    body = f"{NumpyDocstring(docstring, _STYLE)}\n\n{inner}"
    return f".. py:{kind}:: {heading}\n\n{textwrap.indent(body, '   ')}\n"


def _page(title: str, entries: list[str]) -> str:
    return "\n".join([title, "=" * len(title), "", ".. highlight:: pycon", "", *entries])


def _functions_page(title: str, prefix: str, module: ModuleType) -> str:
    functions = _exported(module, inspect.isfunction)
    return _page(title, [_entry("function", f"{prefix}.{name}{_signature(f)}", f) for name, f in functions.items()])


def _class_page(name: str, cls: type, *, is_made_by_users: bool) -> str:
    members = [
        _entry("method", member + _signature(item, is_method=True), item)
        if inspect.isfunction(item)
        else _entry("property", member, item)
        for member, item in _members(cls).items()
    ]
    return _page(name, [_entry("class", name + _signature(cls) * is_made_by_users, cls, "\n".join(members))])


def pages() -> dict[str, str]:
    """Each page's text by its title: functions, exported classes, classes that are only returned, and modules."""
    classes = _exported(bp, inspect.isclass)
    modules = {f"bp.{name}": module for name, module in _exported(bp, inspect.ismodule).items()}
    modules["bayespanel.validation"] = validation

    callables = [f for module in (bp, *modules.values()) for f in _exported(module, inspect.isfunction).values()]
    callables += [method for cls in classes.values() for method in _methods(cls)]
    returned = list(_returned_classes(callables, set()))
    texts = [
        _functions_page("Functions", "bp", bp),
        *(_class_page(f"bp.{name}", cls, is_made_by_users=cls not in returned) for name, cls in classes.items()),
        *(_class_page(cls.__name__, cls, is_made_by_users=False) for cls in returned if cls not in classes.values()),
        *(_functions_page(name, name, module) for name, module in modules.items()),
    ]
    return {text.partition("\n")[0]: text for text in texts}


def setup(app: Sphinx) -> dict[str, bool]:
    folder, by_title = Path(app.confdir, "reference"), pages()
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for title, page in by_title.items():
        (folder / f"{title}.rst").write_text(page, encoding="utf-8")

    def list_pages(app: Sphinx, name: str, source: list[str]) -> None:
        if name == "docs/reference":
            source[0] += toctree([f"reference/{title}" for title in by_title], hidden=False)

    app.connect("source-read", list_pages)
    return {"parallel_read_safe": True}
