"""What the report says about a fit, section by section."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayespanel.errors import BayespanelError, BayespanelWarning
from bayespanel.report import plot
from bayespanel.report.plot import estimates, priors
from bayespanel.results.checks import Check
from bayespanel.results.curves import curves_of, seasons_in_words
from bayespanel.results.diagnostics import ESS_LIMIT, R_HAT_LIMIT
from bayespanel.results.fit import Fit
from bayespanel.results.mle_fit import MleFit

_MOST_STRATA, _MOST_CURVES = 150, 12  # past these, plots of rows and plots of panels are left out
_REPLICATED_VISITS = 2_000_000  # replicates times visits
_QUANTITIES = ("rate", "shape", "sensitivity", "specificity", "hazard_ratio")


@dataclass(frozen=True)
class Block:
    """A ``text``, ``code``, ``table`` or ``image``."""

    kind: str
    content: Any
    caption: str = ""


def of(fit: Fit | MleFit, unit: str, checked: pd.DataFrame | None) -> dict[str, list[Block]]:
    """The sections that apply, by heading. ``checked`` is the table of checks, if they are wanted."""
    replicates = int(np.clip(_REPLICATED_VISITS // fit.bound.observed.visits.time.size, 40, 200))
    try:
        with warnings.catch_warnings(action="ignore", category=BayespanelWarning):  # the table says if it cannot test
            check = None if checked is None else fit.predictive_check(replicates=replicates)
    except BayespanelError:  # there are no gaps that it could check
        check = None
    found = {
        "Estimates": _estimates(fit, unit, checked),
        "Model and priors" if isinstance(fit, Fit) else "Model": _model(fit),
        "Identification": _identification(fit),
        "Diagnostics": _diagnostics(fit),
        "Checks of the fit": iter([] if checked is None else [Block("table", checked, "The data against replicates")]),
        "Predictive check": _checks(fit, check, replicates) if check else iter(()),
        "Data as read": _data(fit),
    }
    return {heading: blocks for heading, lazy in found.items() if (blocks := list(lazy))}


def _estimates(fit: Fit | MleFit, unit: str, checked: pd.DataFrame | None) -> Iterator[Block]:
    if checked is not None and (checked["verdict"] == "failed").any():
        yield Block("text", "⚠ The model fails a check below, so these estimates may mislead.")
    summary, has_cuts = fit.summary(time_unit=unit), bool(fit.bound.observed.periods.given)
    meaning = (
        "Estimates are posterior medians, with 95% equal-tailed intervals."
        if isinstance(fit, Fit)
        else "Estimates maximise the likelihood, with 95% intervals by the delta method or the profile likelihood. "
        "The status “boundary” marks "
        "an estimate at a limit, and “none” a quantity with no finite, unique estimate."
    )
    yield Block("text", f"{meaning} Rates are per {unit}, for each person in the starting state.")
    if fit.bound.observed.sampling:
        yield Block(
            "text",
            "The intervals allow for the weights and clusters of the sample."
            + " This is a pseudo-posterior: the draws were scaled to do so." * isinstance(fit, Fit),
        )
    if summary["open_end"].notna().any():
        yield Block("text", "Where open_end is filled in, the data set no limit at that end of the interval.")
    if has_cuts and _strata(fit) <= _MOST_CURVES:
        yield _image(fit, lambda: plot.rates_over_time(fit, time_unit=unit), "Rates in each period")
    elif not curves_of(fit) or _strata(fit) > _MOST_CURVES:
        yield _image(fit, lambda: plot.rates(fit, time_unit=unit), "Rates")
    yield from (Block("text", text) for text in seasons_in_words(fit))
    for along in curves_of(fit):
        yield _image(fit, partial(plot.rate_curve, fit, along, time_unit=unit), f"Rates by {along}", _MOST_CURVES)
    if fit.bound.observed.is_serosurvey:
        yield _image(fit, lambda: plot.seroprevalence(fit), "Seroprevalence by age, against the fit", _MOST_CURVES)
    if summary["quantity"].isin(estimates.RATIOS).any():
        yield _image(fit, lambda: plot.hazard_ratios(fit), "Ratios; 1 means no effect")
    if (summary["quantity"].isin(["shape", "phase_ratio"])).any():
        yield _image(fit, lambda: plot.hazards(fit, time_unit=unit), "Hazard by time spent in the state", _MOST_CURVES)
    if fit.bound.observation.outcomes.measurements:
        yield _image(fit, lambda: plot.outcomes(fit), "Each outcome, and what the fit expects from each state", np.inf)
    yield Block("table", summary, "All estimates" + f" (rates are for {fit.baseline})" * bool(fit.baseline))


def _model(fit: Fit | MleFit) -> Iterator[Block]:
    if not (fit.estimates.has_own_priors and fit.bound.prior_driven):  # whose words are about its priors
        yield Block("text", fit.model.in_words())
    if fit.by:
        yield Block("text", f"The data are split by {', '.join(fit.by)} into {_strata(fit)} strata.")
    yield Block("code", repr(fit.model))
    if fit.assumptions:
        yield Block("table", pd.DataFrame({"assumption": fit.assumptions}), "Assumptions that were chosen for you")
    yield _image(fit, lambda: plot.diagram(fit), "States and transitions", np.inf)
    table = fit.priors()
    if fit.estimates.has_own_priors:
        return
    if isinstance(fit, Fit):
        reported = {quantity.name for quantity in fit.bound.quantities}
        shown = [name for name in _QUANTITIES if name in reported] if _strata(fit) == 1 else "rate"
        yield Block("table", table, f"Priors, with time in {fit.time_unit}s")
        caption = "Prior and posterior; where they agree, the data said little"
        yield _image(fit, lambda: plot.prior_posterior(fit, quantities=shown), caption)
    elif (fixed := table["prior"].str.startswith("fixed")).any():
        yield Block("table", table[fixed], "Parameters held fixed")


def _identification(fit: Fit | MleFit) -> Iterator[Block]:
    if isinstance(fit, Fit) and fit.bound.prior_driven and not fit.estimates.has_own_priors:
        table = fit.identification()
        yield Block(
            "text",
            "These data cannot identify incidence by themselves. The limit columns give the posterior that infinite "
            "data would leave, and sampling_share is the part of the variance of log incidence that they would "
            "remove. The rest comes from the priors.",
        )
        yield _image(fit, lambda: priors.draw_identification(fit, table), "Incidence now, and with infinite data")
        yield Block("table", table, "Identification")


def _diagnostics(fit: Fit | MleFit) -> Iterator[Block]:
    if isinstance(fit, MleFit):
        counts = fit.summary()["status"].value_counts()
        words = (
            f"The log-likelihood is {fit.log_likelihood:.3f} with {fit.parameter_count} parameters, and AIC is "
            f"{fit.aic:.3f}. Of {counts.sum()} estimates, {counts.get('boundary', 0)} are at a boundary and "
            f"{counts.get('none', 0)} do not exist."
        )
    elif fit.method == "laplace":
        words = f"{np.prod(fit.estimates.shape):,} draws from an approximation, so R-hat and ESS do not apply."
    else:
        summary, (chains, draws) = fit.summary(), fit.estimates.shape
        r_hat, ess = summary["r_hat"].max(), summary["ess"].min()
        words = f"The sampler kept {draws:,} draws in each of {chains} chains, and {fit.divergences} diverged."
        words += f" The largest R-hat is {r_hat:.3f} (at most {R_HAT_LIMIT} is good)." * bool(r_hat > 0)
        words += f" The smallest effective sample size is {ess:,.0f} (at least {ESS_LIMIT} is good)." * bool(ess > 0)
    yield Block("text", words)


def _checks(fit: Fit | MleFit, result: Check, replicates: int) -> Iterator[Block]:
    observed = fit.bound.observed
    yield Block(
        "text",
        f"The fit was used to simulate the data {replicates} times. A share of {result.p_value:.3f} of those "
        "replicates fit as badly as the real data, by G². A share near 0 means misfit. A large share is weak support, "
        "since a model with a parameter for each proportion always fits.",
    )
    yield _image(fit, lambda: plot.check(result), "Transition counts against replicates")
    if fit.by:
        yield Block("table", result.strata, "The check in each stratum")
    if fit.panel.layout == "visits" and not observed.gap_held.any():
        caption = "Prevalence, observed and expected"
        yield _image(fit, lambda: plot.prevalence(fit, replicates=replicates), caption, _MOST_CURVES)


def _data(fit: Fit | MleFit) -> Iterator[Block]:
    yield Block("code", fit.panel.describe())
    if (
        len(fit.panel.states) == len(fit.states) == 2
        and not (fit.panel.outcomes or fit.bound.observed.is_serosurvey or fit.bound.process.treatment)
        and not fit.bound.observed.gap_held.any()
    ):
        caption = "Observed tables; a Markov chain can give only those above the diagonal"
        yield _image(fit, lambda: plot.embeddability(fit.panel, by=fit.by), caption, np.inf)


def _strata(fit: Fit | MleFit) -> int:
    return len(fit.bound.observed.strata)


def _image(fit: Fit | MleFit, draw: Callable[[], Figure], caption: str, most: float | None = None) -> Block:
    """A plot as SVG, or the reason why there is none. ``most`` is its own limit on strata."""
    if _strata(fit) > (most := most or _MOST_STRATA):
        return Block("text", f"Not drawn, with more than {most} strata: {caption}.")
    buffer = io.BytesIO()
    # The browser sets the text, so a letter that Matplotlib's font lacks does no harm.
    with warnings.catch_warnings(), mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayespanel"}):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        try:
            figure = draw()
        except BayespanelError as error:
            return Block("text", f"Not drawn: {caption}. {error}")
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    image = {"data": base64.b64encode(buffer.getvalue()).decode(), "width": round(figure.get_figwidth() * 110)}
    return Block("image", image, caption)
