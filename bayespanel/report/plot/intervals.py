"""Points and intervals along one axis, with a visible mark for each value that the axis cannot hold."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bayespanel.report.plot.canvas import BLUE, GREY, RED, SMALL

VALUES = ["estimate", "lower", "upper"]
BAND = 0.2  # the opacity of an interval around a curve
_REACH = 1e4  # how far beyond the estimates a logarithmic axis follows an interval
_PAD, _EDGE = 0.08, 0.025  # as shares of the axis


@dataclass(frozen=True)
class Scale:
    """The range of an axis of values."""

    low: float
    high: float
    log: bool
    upright: bool

    @classmethod
    def around(cls, table: pd.DataFrame, *, log: bool, upright: bool = False, null: float = np.nan) -> Self:
        """A range that holds a table's `VALUES`, and the ``null`` value."""

        def usable(values: pd.DataFrame | pd.Series) -> np.ndarray:
            flat = np.append(values.to_numpy(float), null)
            flat = flat[np.isfinite(flat)]
            return np.log10(flat[flat > 0]) if log else flat

        points, centres = usable(table[VALUES]), usable(table["estimate"])
        if log and centres.size:
            points = points.clip(centres.min() - np.log10(_REACH), centres.max() + np.log10(_REACH))
        low, high = (points.min(), points.max()) if points.size else (0.0, 0.0)
        pad = _PAD * (high - low) if high - low > 1e-9 * abs(high) else 0.5
        ends = np.array([low - pad, high + pad])
        low, high = 10 ** ends.clip(-300, 300) if log else ends
        return cls(low, high, log, upright)

    def apply(self, ax: Axes) -> None:
        name, axis = ("y", ax.yaxis) if self.upright else ("x", ax.xaxis)
        ax.set(**{f"{name}scale": "log" if self.log else "linear", f"{name}lim": (self.low, self.high)})
        decades = np.log10(self.high) - np.log10(self.low) if self.log else 0.0
        if decades < 0.9:
            axis.set_major_locator(ticker.MaxNLocator(4))
        else:
            steps = (1.0, 2.0, 5.0) if decades < 1.7 else (1.0, 3.0) if decades < 2.4 else (1.0,)
            axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=5))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(ticker.NullLocator())
        axis.grid(color="#DDDDDD", linewidth=0.6)

    def draw(
        self, ax: Axes, at: np.ndarray, table: pd.DataFrame, colour: str, marker: str, width: float = 1.3
    ) -> dict[str, Artist]:
        """Draw each row at its place ``at`` on the other axis. Returns legend entries for the special marks."""
        estimate, lower, upper = table[VALUES].to_numpy(float).T
        lines = ax.vlines if self.upright else ax.hlines
        lines(at, *np.clip([lower, upper], self.low, self.high), color=colour, linewidth=width)
        down, up = "v^" if self.upright else "<>"
        below, above, absent = estimate < self.low, estimate > self.high, np.isnan(estimate)
        shown = ~(below | above | absent)
        ax.plot(*self._xy(estimate[shown], at[shown]), marker=marker, color=colour, linestyle="", markersize=3.6)
        special = {
            "zero": (below & self.log, _EDGE, down, True),
            "infinite": (above, 1 - _EDGE, up, True),
            "no estimate": (absent, _EDGE, "x", True),
            "interval runs lower": ((lower < self.low) & ~below, _EDGE, down, False),
            "interval runs higher": ((upper > self.high) & ~above, 1 - _EDGE, up, False),
        }
        open_end = table.reindex(columns=["open_end"])["open_end"].to_numpy(object)
        edge = ax.get_xaxis_transform() if self.upright else ax.get_yaxis_transform()
        entries: dict[str, Artist] = {}
        for name, (chosen, place, shape, filled) in special.items():
            if chosen.any():
                mark: dict = {"marker": shape, "linestyle": "", "markersize": 5}
                mark |= {} if filled else {"markerfacecolor": "white"}
                points = self._xy(np.full(chosen.sum(), place), at[chosen])
                ax.plot(*points, color=colour, transform=edge, label=name, **mark)
                entries[name] = Line2D([], [], color=GREY, **mark)
        for end, limit, shape in (("lower", lower, down), ("upper", upper, up)):
            if (
                chosen := ((open_end == end) | (open_end == "both")) & (self.low <= limit) & (limit <= self.high)
            ).any():
                mark = {
                    "marker": shape,
                    "linestyle": "",
                    "markersize": 5,
                    "markerfacecolor": RED,
                    "markeredgecolor": RED,
                }
                ax.plot(*self._xy(limit[chosen], at[chosen]), label=f"open {end}", **mark)
                entries[f"the data set no {end} limit"] = Line2D([], [], **mark)
        return entries

    def draw_curve(self, ax: Axes, x: pd.Series, table: pd.DataFrame) -> None:
        """On this scale, upright, with a band."""
        self.apply(ax)
        band = table[["lower", "upper"]].clip(self.low, self.high)
        ax.fill_between(x, band["lower"], band["upper"], color=BLUE, alpha=BAND, linewidth=0)
        ax.plot(x, table["estimate"], color=BLUE)
        if not table["estimate"].between(self.low, self.high).any():
            ax.text(0.5, 0.5, "no finite, positive estimate", ha="center", size=SMALL, transform=ax.transAxes)

    def _xy(self, values: np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (at, values) if self.upright else (values, at)


def key(colour: str, marker: str, width: float = 1.3) -> Line2D:
    """A series' sample in the legend."""
    return Line2D([], [], color=colour, marker=marker, markersize=4, linewidth=width)


def patch(colour: str) -> Patch:
    """A band's sample in the legend."""
    return Patch(color=colour, alpha=BAND, linewidth=0)


def dodges(count: int, room: float = 0.7) -> np.ndarray:
    """Offsets that set ``count`` series side by side."""
    return (np.arange(count) - (count - 1) / 2) * room / count
