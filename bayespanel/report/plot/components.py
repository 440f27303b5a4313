"""Each outcome's values, under the fitted distribution in each state."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from bayespanel.core.observation.outcomes.measurement import Measurement
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Reals
from bayespanel.report.plot import canvas, marks
from bayespanel.results.binned import Bins
from bayespanel.results.result import Result

_BARS, _BAR = 32, "#D4D4D4"


def outcomes(fit: Result) -> Figure:
    """A histogram of each outcome, and the share that the fit expects in each bar from each state.

    All strata are together. Values beyond a limit of detection have a bar of their own, at the end.
    """
    bound, point = marks.require_fit(fit).bound, fit.estimates.central()
    if not (measurements := bound.observation.outcomes.measurements):
        raise BayespanelError("This fit has no outcomes. Read the data and make the model with outcomes=.")
    observed, true = bound.observed, bound.likelihood.filtered(bound.parameters.at(point))[0, :, 1]
    figure, axes = canvas.grid(len(measurements), 3, (3.6, 2.7) if len(measurements) > 1 else (5.0, 3.2))
    entries: dict[str, Artist] = {"observed": Patch(color=_BAR)}
    for ax, each in zip(axes, measurements, strict=True):
        y, side, _ = each.readings(observed)
        bins, weight = Bins(each, _edges(each, y, side)), observed.likelihood_weight * np.isfinite(y)
        seen, weight = bins.seen(observed), weight / weight.sum()
        by_level = true @ (each.level[:, None] == np.arange(len(each.labels)))
        expected = np.einsum("v,vl,vlb->lb", weight, by_level, bins.chances(bound, point, observed))
        entries |= _draw(ax, bins, weight @ (seen / seen.sum(axis=1, keepdims=True)), expected, side)
    canvas.legend(figure, entries)
    return figure


def _is_on_log_scale(each: Measurement) -> bool:
    return each.outcome.law.link == "log" and not each.outcome.law.is_discrete


def _edges(each: Measurement, y: Reals, side: np.ndarray) -> Reals:
    if each.outcome.categories:
        return np.arange(len(each.outcome.categories) - 1.0)
    low, high = np.nanquantile(y, [0.002, 0.998])
    low, high = (
        y[side < 0].max(initial=low if not (side < 0).any() else -np.inf),
        y[side > 0].min(initial=np.inf if (side > 0).any() else high),
    )
    if each.outcome.law.is_discrete:
        return np.arange(low, high + 1, (high - low) // _BARS + 1)[: None if (side > 0).any() or high == low else -1]
    values = np.unique(y[(y >= low) & (y <= high)])
    if values.size < _BARS:  # such as the steps of a dilution, each of which gets a bar
        middles = np.sqrt(values[1:] * values[:-1]) if _is_on_log_scale(each) else (values[1:] + values[:-1]) / 2
        return middles if middles.size else values
    return np.geomspace(low, high, _BARS) if _is_on_log_scale(each) else np.linspace(low, high, _BARS)


def _draw(ax: Axes, bins: Bins, seen: Reals, expected: Reals, side: np.ndarray) -> dict[str, Artist]:
    each, places, entries = bins.measurement, np.arange(seen.size), dict[str, Artist]()
    is_limit = ((places == 0) & (side < 0).any()) | ((places == places[-1]) & (side > 0).any())
    ax.bar(places, seen, 0.92, color=_BAR)
    if is_limit.any():
        entries["beyond a limit"] = ax.bar(
            places[is_limit], seen[is_limit], 0.92, color=_BAR, hatch="///", edgecolor="white"
        )[0]
    style = {"linestyle": "", "markersize": 6} if each.outcome.categories else {"markersize": 2.5}
    for k, label in enumerate(each.labels):
        colour, marker = canvas.look(k)
        (entries[f"expected from {label}"],) = ax.plot(places, expected[k], color=colour, marker=marker, **style)
    ax.hlines(expected.sum(axis=0), places - 0.46, places + 0.46, canvas.INK, linewidth=1)
    entries["expected in all"] = Line2D([], [], color=canvas.INK, linewidth=1)
    if each.outcome.categories:
        ax.set_xticks(places, [canvas.literal(label, 14) for label in each.outcome.categories])
    else:
        shown = np.arange(0, bins.edges.size, bins.edges.size // 7 + 1)
        is_whole = each.outcome.law.is_discrete and (np.diff(bins.edges) == 1).all()
        ax.set_xticks(shown + (0 if is_whole else 0.5), [f"{float(f'{edge:.3g}'):g}" for edge in bins.edges[shown]])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.label(ax, x=each.outcome.name + " (log scale)" * _is_on_log_scale(each), y="share of measurements")
    return entries
