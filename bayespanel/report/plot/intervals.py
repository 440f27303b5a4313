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
REACH, _OPEN_REACH = 30.0, 5.0
_PAD, _EDGE = 0.08, 0.025  # as shares of the axis


def _open_ends(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """By row: whether the data leave the lower end open, and the upper."""
    words = table.reindex(columns=["open_end"])["open_end"]
    return words.isin(["lower", "both"]).to_numpy(), words.isin(["upper", "both"]).to_numpy()


def _extent(values: np.ndarray) -> tuple[float, float] | None:
    finite = values[np.isfinite(values)]
    return (finite.min(), finite.max()) if finite.size else None


@dataclass(frozen=True)
class Scale:
    """The range of an axis of values."""

    low: float
    high: float
    log: bool
    upright: bool

    @classmethod
    def around(
        cls, table: pd.DataFrame, *, log: bool, upright: bool = False, null: float = np.nan, reach: float = REACH
    ) -> Self:
        """A range that holds a table's estimates and the ``null`` value, and follows its intervals part of the way.

        On a logarithmic axis it follows them to ``reach`` times beyond. An end that the data leave open, and an
        estimate that has one, are followed only a little beyond all that the data do hold.
        """
        values = table[VALUES].to_numpy(float)
        with np.errstate(all="ignore"):
            values, null = (np.log10(values), np.log10(null)) if log else (values, null)
        below, above = _open_ends(table)
        is_held = np.column_stack([~(below | above), ~below, ~above])
        low, high = _extent(np.append(values[is_held], null)) or _extent(values) or (0.0, 0.0)
        if log and (centre := _extent(np.append(values[is_held[:, 0], 0], null)) or _extent(values[:, 0])):
            low, high = np.clip([low, high], centre[0] - np.log10(reach), centre[1] + np.log10(reach))
        margin = np.log10(max(_OPEN_REACH, reach / REACH)) if log else high - low
        loose = values[~is_held & np.isfinite(values)]
        low, high = _extent(np.append(loose.clip(low - margin, high + margin) if margin else loose, [low, high])) or (
            0,
            0,
        )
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
        open_below, open_above = _open_ends(table)
        is_zero = below & (estimate == 0) & self.log
        special = {
            "zero": (is_zero, _EDGE, down, True),
            "infinite": (above & np.isinf(estimate), 1 - _EDGE, up, True),
            "estimate is lower still": (below & ~is_zero, _EDGE, down, True),
            "estimate is higher still": (above & ~np.isinf(estimate), 1 - _EDGE, up, True),
            "no estimate": (absent, _EDGE, "x", True),
            "interval runs lower": ((lower < self.low) & ~below & ~open_below, _EDGE, down, False),
            "interval runs higher": ((upper > self.high) & ~above & ~open_above, 1 - _EDGE, up, False),
        }
        edge = ax.get_xaxis_transform() if self.upright else ax.get_yaxis_transform()
        entries: dict[str, Artist] = {}
        for name, (chosen, place, shape, filled) in special.items():
            if chosen.any():
                mark: dict = {"marker": shape, "linestyle": "", "markersize": 5}
                mark |= {} if filled else {"markerfacecolor": "white"}
                points = self._xy(np.full(chosen.sum(), place), at[chosen])
                ax.plot(*points, color=colour, transform=edge, label=name, **mark)
                entries[name] = Line2D([], [], color=GREY, **mark)
        for end, limit, is_open, shape in (("lower", lower, open_below, down), ("upper", upper, open_above, up)):
            if (chosen := is_open & ~np.isnan(limit)).any():
                mark = {"marker": shape, "linestyle": "", "markersize": 5, "color": RED, "clip_on": False}
                points = self._xy(limit[chosen].clip(self.low, self.high), at[chosen])
                ax.plot(*points, label=f"open {end}", in_layout=False, **mark)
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
