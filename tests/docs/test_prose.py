"""What the pages name exists: the targets of links, commands and flags, and the messages that they quote."""

import ast
import re
from functools import cache

import pytest
import typer

from bayespanel.cli.commands import app
from tests.docs.pages import PAGES, ROOT, examples, name_of, prose, text_of

each_page = pytest.mark.parametrize("page", PAGES, ids=name_of)


@cache
def flags_by_command():
    commands = typer.main.get_command(app).commands
    return {name: {"--help", *(flag for p in each.params for flag in p.opts)} for name, each in commands.items()}


@cache
def messages():
    """Every string in the package but its docstrings, in lower case. The fields of an f-string are empty braces."""
    found = []
    for path in (ROOT / "bayespanel").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(text_of(path))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.JoinedStr):
                found.append("".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values))
            elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
                found.append(node.value)
    return [text.lower() for text in found]


def is_a_message(quoted):
    pattern = re.compile(".*".join(re.escape(part.strip()) for part in quoted.lower().split("…")))
    return any(pattern.search(message) for message in messages())


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(text_of(page))):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), flags=re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@each_page
def test_commands_take_the_flags_shown(page):
    in_blocks = [command for example in examples(text_of(page)) for command in example.commands()]
    in_prose = [span.split() for span in re.findall(r"`bayespanel ([a-z][^`]*)`", prose(text_of(page)))]
    for name, *words in in_blocks + in_prose:
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= flags_by_command()[name]


@each_page
def test_flags_in_the_prose_exist(page):
    of_scripts = {flag for path in (ROOT / "scripts").glob("*.py") for flag in re.findall(r"--[\w-]+", text_of(path))}
    spans = re.findall(r"`(--[a-z][^`]*)`", prose(text_of(page)))
    named = {flag for span in spans for flag in re.findall(r"--[a-z][\w-]*", span)}
    assert named <= {"--version"}.union(of_scripts, *flags_by_command().values())


@each_page
def test_quoted_messages_are_in_the_source(page):
    assert [quoted for quoted in re.findall(r"“([^”]+)”", prose(text_of(page))) if not is_a_message(quoted)] == []


def test_every_warning_in_the_tables_is_quoted():
    tables = re.findall(r"^\| The warning says .*\n.*\n((?:\|.*\n)+)", text_of(ROOT / "docs" / "warnings.md"), re.M)
    rows = "".join(tables).splitlines()
    assert len(rows) > 30
    assert [row for row in rows if not row.startswith("| “")] == []


def test_a_message_that_is_not_in_the_source_is_noticed():
    assert is_a_message("covers only … months")
    assert not is_a_message("covers only … fortnights")
    assert not is_a_message("Names load on first use")  # a docstring
