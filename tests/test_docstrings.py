"""Every public callable says what it takes and what it gives, and has an example that the tests run."""

import doctest
import functools
import inspect
import re
from pathlib import Path

import pytest

import bayespanel as bp
from tests.interface import exported, instances

PACKAGE = Path(bp.__file__).parent
MADE_BY_THE_PACKAGE = (bp.Fit, bp.MleFit, bp.Panel)  # nobody calls these classes, so they list no arguments
STARS = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}


def public_members():
    """Each public member's full name, its object and its own name."""
    for value in instances():
        for name in dir(value):
            if not name.startswith("_"):
                yield f"{type(value).__name__}.{name}", value, name


def public_callables():
    """By name. Methods are bound, so that their signatures have only what a user gives."""
    found = {name: item for name, item in exported().items() if callable(item) and not is_exception(item)}
    members = {full: getattr(value, name) for full, value, name in public_members()}
    return found | {full: member for full, member in members.items() if inspect.ismethod(member)}


def is_exception(item):
    return inspect.isclass(item) and issubclass(item, Exception)


def own_docstring(item):
    return inspect.cleandoc(item.__doc__ or "")


def sections(docstring):
    """The text under each underlined heading."""
    _, *parts = re.split(r"^([A-Z][A-Za-z ]+)\n-{3,}\n", docstring, flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """The names in a section that have an indented description beneath them."""
    entries = re.findall(r"^(\S.*)\n +\S", section, flags=re.M)
    return [name.strip() for entry in entries for name in entry.split(",")]


def example_of(docstring):
    return tuple(step.source for step in doctest.DocTestParser().get_examples(docstring))


def faults(item):
    parts = sections(own_docstring(item))
    if item not in MADE_BY_THE_PACKAGE:
        taken = [STARS.get(each.kind, "") + name for name, each in inspect.signature(item).parameters.items()]
        listed = described(parts.get("Parameters", ""))
        if missing := [name for name in taken if name not in listed]:
            yield f"Parameters lacks {', '.join(missing)}"
        if extra := [name for name in listed if name not in taken or listed.count(name) > 1]:
            yield f"Parameters has too many: {', '.join(extra)}"
    if not inspect.isclass(item) and not described(parts.get("Returns", "")):
        yield "no Returns"
    if not example_of(parts.get("Examples", "")):
        yield "no example"


def test_every_public_callable_has_parameters_returns_and_an_example():
    found = [f"{name}: {fault}" for name, item in public_callables().items() for fault in faults(item)]
    assert not found, "\n".join(found)


def test_every_public_attribute_is_described():
    """A property has its own docstring. Any other attribute is listed in that of its class."""
    found = []
    for full, value, name in public_members():
        member, parts = inspect.getattr_static(type(value), name, None), sections(own_docstring(type(value)))
        is_listed = name in described(parts.get("Attributes", "")) + described(parts.get("Parameters", ""))
        has_docstring = isinstance(member, property | functools.cached_property) and member.__doc__
        if not (is_listed or has_docstring or inspect.ismethod(getattr(value, name))):
            found.append(full)
    assert not found, "\n".join(found)


def examples_that_run(session):
    """Those that pytest collects from the package, as it is configured, and of which it skips no step."""
    for path in PACKAGE.rglob("*.py"):
        if ">>>" in path.read_text(encoding="utf-8"):
            for module in session.ihook.pytest_collect_file(file_path=path, parent=session):
                tests = [item.dtest for item in module.collect() if isinstance(item, pytest.DoctestItem)]
                whole = [test for test in tests if not any(step.options.get(doctest.SKIP) for step in test.examples)]
                yield from (example_of(test.docstring) for test in whole)


def test_every_example_is_run(request):
    assert PACKAGE.name in request.config.getini("testpaths")
    run = set(examples_that_run(request.session))
    examples = {name: example_of(own_docstring(item)) for name, item in public_callables().items()}
    not_run = [name for name, example in examples.items() if example and example not in run]
    assert not not_run, "\n".join(not_run)


def test_what_counts_as_a_fault():
    def function(a, b, *, c=1, **options):
        """Do something.

        Parameters
        ----------
        a, d
            Described.
        b
        **options
            Described.
        """

    assert list(faults(function)) == ["Parameters lacks b, c", "Parameters has too many: d", "no Returns", "no example"]
