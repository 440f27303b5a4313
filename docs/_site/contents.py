"""The site's side bar, made from the sections and links of ``index.md`` so that the order of pages has one home."""

import re

from sphinx.application import Sphinx

_NOTEBOOKS = re.compile(r"\[([^\]]+)\]\((?:\.\./)+notebooks/?\)")
_PAGE = re.compile(r"^(?:\||-) \[([^\]]+)\]\(([^)#]+)\.md\)", re.M)  # a link that begins a row or an item


def toctree(pages: list[str], caption: str = "", *, hidden: bool = True) -> str:
    options = [":glob:", ":titlesonly:"] + [":hidden:"] * hidden + [f":caption: {caption}"] * bool(caption)
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def _with_side_bar(index: str) -> str:
    top, *sections = re.split(r"^(?=## )", index, flags=re.M)
    for section in sections:
        heading = section.partition("\n")[0].removeprefix("## ")
        if _NOTEBOOKS.search(section):
            top += section + toctree(["/notebooks/*"], heading, hidden=False)
        else:
            top += section + toctree([f"{title} <{page}>" for title, page in _PAGE.findall(section)], heading)
    return top


def _prepare(app: Sphinx, name: str, source: list[str]) -> None:
    if name == app.config.root_doc:
        source[0] = _NOTEBOOKS.sub(r"\1", _with_side_bar(source[0]))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", _prepare)
    return {"parallel_read_safe": True}
