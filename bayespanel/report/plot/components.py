"""Each outcome's values, under the fitted distribution in each state."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter

from bayespanel.core.observation.outcomes.measurement import Measurement
from bayespanel.errors import BayespanelError
from bayespanel.kernels.compiling import Reals
from bayespanel.report.plot import canvas, marks
from bayespanel.results.binned import Bins
from bayespanel.results.result import Result

_BARS, _BAR, _MOST_STRATA = 32, "#D4D4D4", 12


def outcomes(fit: Result) -> Figure:
    """A histogram of each outcome, and the share that the fit expects in each bar from each state.

    Parameters
    ----------
    fit
        A fit of a model with ``outcomes``.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each outcome and stratum; more than 12 strata are drawn together. The outer bars hold the tails,
        and any values beyond a limit of detection.

    Examples
    --------
    >>> import bayespanel as bp
    >>> model = bp.Markov(outcomes={"level": "normal"})
    >>> truth = {"rate": 0.3, "outcome_mean": {"negative": 0, "positive": 4}, "outcome_sd": 1, "initial": 0.5}
    >>> panel = bp.simulate(model, values=truth, people=60, times=[0, 1, 2], seed=1)
    >>> fit = bp.fit(model, panel, draws=50, tune=100, chains=1, seed=1, progress=False)
    >>> bp.plot.outcomes(fit).axes[0].get_xlabel()
    'level'
    """
    bound, point = marks.require_fit(fit).bound, fit.estimates.central()
    if not (measurements := bound.observation.outcomes.measurements):
        raise BayespanelError("This fit has no outcomes. Read the data and make the model with outcomes=.")
    observed, true = bound.observed, bound.likelihood.filtered(bound.parameters.at(point))[0, :, 1]
    strata = list(enumerate(observed.stratum_names)) if len(observed.strata) <= _MOST_STRATA else [(None, "")]
    panels = [(s, name, each) for s, name in strata for each in measurements]
    size = (5.0, 3.2) if len(panels) == 1 else (3.6, 2.7) if len(panels) < 4 else (2.8, 2.1)
    figure, axes = canvas.grid(len(panels), 3, size)
    entries: dict[str, Artist] = {"observed": Patch(color=_BAR)}
    for ax, (s, name, each) in zip(axes, panels, strict=True):
        y, side, _ = each.readings(observed)
        is_shown = np.isfinite(y) & (s is None or observed.stratum == s)
        if not is_shown.any():
            canvas.label(ax, title=name, x=f"no values of {each.outcome.name}")
            continue
        bins, weight = Bins(each, _edges(each, y[is_shown], side[is_shown])), observed.likelihood_weight * is_shown
        seen, weight = bins.seen(observed), weight / weight.sum()
        by_level = true @ (each.level[:, None] == np.arange(len(each.labels)))
        expected = np.einsum("v,vl,vlb->lb", weight, by_level, bins.chances(bound, point, observed))
        entries |= _draw(ax, bins, weight @ (seen / seen.sum(axis=1, keepdims=True)), expected, side[is_shown])
        ax.set_title(canvas.literal(name, 32, 2), fontsize=canvas.NORMAL)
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
    if each.outcome.dilutions:
        steps = np.unique(each.outcome.written(np.geomspace(low, high, 200) * 1.001))
        return steps if (side > 0).any() or steps.size == 1 else steps[:-1]
    values = np.unique(y[(y >= low) & (y <= high)])
    if values.size < _BARS:  # each gets a bar
        middles = np.sqrt(values[1:] * values[:-1]) if _is_on_log_scale(each) else (values[1:] + values[:-1]) / 2
        return middles if middles.size else values
    return np.geomspace(low, high, _BARS) if _is_on_log_scale(each) else np.linspace(low, high, _BARS)


def _draw(ax: Axes, bins: Bins, seen: Reals, expected: Reals, side: np.ndarray) -> dict[str, Artist]:
    each, places, entries = bins.measurement, np.arange(seen.size), dict[str, Artist]()
    is_limit = ((places == 0) & (side < 0).any()) | ((places == places[-1]) & (side > 0).any())
    is_tail = np.isin(places, (0, places[-1])) & ~is_limit & (not each.outcome.is_stepped)
    ax.bar(places, seen, 0.92, color=_BAR)
    for name, is_own, hatch in (("beyond a limit", is_limit, "///"), ("a whole tail", is_tail, "...")):
        if is_own.any():
            entries[name] = ax.bar(places[is_own], seen[is_own], 0.92, color=_BAR, hatch=hatch, edgecolor="white")[0]
    style = {"linestyle": "", "markersize": 6} if each.outcome.categories else {"markersize": 2.5}
    is_end = is_limit | is_tail
    for k, label in enumerate(each.labels):
        colour, marker = canvas.look(k)
        line = np.where(is_end, np.nan, expected[k])
        (entries[f"expected from {label}"],) = ax.plot(places, line, color=colour, marker=marker, **style)
        ax.scatter(places[is_end], expected[k][is_end], 10, color=colour, marker=marker, zorder=3)
    ax.hlines(expected.sum(axis=0), places - 0.46, places + 0.46, canvas.INK, linewidth=1)
    entries["expected in all"] = Line2D([], [], color=canvas.INK, linewidth=1)
    if each.outcome.categories:
        ax.set_xticks(places, [canvas.literal(label, 14) for label in each.outcome.categories])
    elif bins.edges.size == _BARS and not each.outcome.is_stepped:
        _round_ticks(ax, bins.edges, _is_on_log_scale(each))
    else:
        shown = np.arange(0, bins.edges.size, bins.edges.size // 7 + 1)
        edges = each.outcome.top(bins.edges[shown])
        is_whole = each.outcome.law.is_discrete and (np.diff(bins.edges) == 1).all()
        ax.set_xticks(shown + (0 if is_whole else 0.5), [f"{float(f'{edge:.3g}'):g}" for edge in edges])
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    canvas.label(ax, x=each.outcome.name + " (log scale)" * _is_on_log_scale(each), y="share of measurements")
    return entries


def _round_ticks(ax: Axes, edges: Reals, is_log: bool) -> None:
    """For evenly spaced edges, of which the first lies between the first two bars."""
    low, high = edges[[0, -1]]
    steps = (1, 2, 5) if high < 300 * low else (1,)
    locator = LogLocator(subs=steps, numticks=8) if is_log and high > 8 * low else MaxNLocator(6)
    ticks = np.array([tick for tick in locator.tick_values(low, high) if low <= tick <= high])
    line = np.log if is_log else np.asarray
    ax.set_xticks(np.interp(line(ticks), line(edges), np.arange(edges.size) + 0.5), [f"{tick:g}" for tick in ticks])
