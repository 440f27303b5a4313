"""The pieces that a page is made of."""

import base64
import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayespanel.errors import BayespanelError, BayespanelWarning
from bayespanel.panel.text import clean

_FORMATS = {"r_hat": "{:.3f}", "ess": "{:,.0f}"}
_MOST_ROWS, _OPEN_ROWS = 2000, 40
_PIXELS_AN_INCH = 110


@dataclass(frozen=True)
class Block:
    """``kind`` names its macro in the page's template."""

    kind: str
    content: Any
    caption: str = ""


def text(words: str) -> Block:
    return Block("text", words)


def table(frame: pd.DataFrame, caption: str, *, is_folded: bool = False) -> Block:
    """As text, without its empty columns, and cut to a length that a browser can take. A long one starts folded."""
    filled = [name for name in frame if name == "estimate" or frame[name].replace("", np.nan).notna().any()]
    shown = frame[filled].head(_MOST_ROWS)
    content = {
        "names": filled,
        "numeric": [pd.api.types.is_numeric_dtype(shown[name]) for name in filled],
        "rows": list(zip(*([_cell(value, name) for value in shown[name]] for name in filled), strict=True)),
        "more": len(frame) - len(shown),
        "is_open": len(shown) <= _OPEN_ROWS and not is_folded,
    }
    return Block("table", content, caption)


def _cell(value: Any, column: str) -> str:
    if pd.isna(value):
        return "none" if column == "estimate" else ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if column == "p_value":
        return "<0.001" if value < 0.001 else f"{value:.3f}"
    if isinstance(value, float):
        form = _FORMATS.get(column, "{:,.0f}" if 1e3 <= abs(value) < 1e9 else "{:.3g}")
        return form.format(value).replace("inf", "∞")
    return clean(str(value))


def image(draw: Callable[[], Figure], caption: str) -> Block:
    """A plot as SVG, or the reason why there is none."""
    buffer = io.BytesIO()
    # The browser sets the text, so a letter that Matplotlib's font lacks does no harm.
    with warnings.catch_warnings(), mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayespanel"}):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        warnings.filterwarnings("ignore", category=BayespanelWarning)  # the page has the fit's warnings
        try:
            figure = draw()
        except BayespanelError as error:
            return text(f"Not drawn: {caption}. {error}")
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    width = round(figure.get_figwidth() * _PIXELS_AN_INCH)
    return Block("image", {"data": base64.b64encode(buffer.getvalue()).decode(), "width": width}, caption)
