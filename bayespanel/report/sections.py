"""What the report says about a fit, section by section."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayespanel import classical
from bayespanel.errors import BayespanelError, BayespanelWarning
from bayespanel.report import plot
from bayespanel.report.blocks import Block, image, table, text
from bayespanel.report.plot import estimates, priors
from bayespanel.report.prior_table import prior_table
from bayespanel.results.answer import trust
from bayespanel.results.answer.levels import period_name
from bayespanel.results.answer.words import Breakdown, breakdowns, told
from bayespanel.results.coefficients import without_spline_coefficients
from bayespanel.results.curves import curves_of, numeric_covariates, seasons_in_words
from bayespanel.results.diagnostics import ESS_LIMIT, R_HAT_LIMIT
from bayespanel.results.fit import Fit
from bayespanel.results.mle_fit import MleFit
from bayespanel.results.severity import Kind

_MOST_STRATA, _MOST_CURVES = 150, 12  # past these, plots of rows and plots of panels are left out
_REPLICATED_VISITS = 2_000_000  # replicates times visits
_QUANTITIES = ("rate", "shape", "sensitivity", "specificity", "hazard_ratio")


class Sections:
    """``checked`` is the table of checks, if they are wanted. ``reword`` is for advice."""

    def __init__(
        self, fit: Fit | MleFit, time_unit: str | None, checked: pd.DataFrame | None, reword: Callable[[str], str]
    ) -> None:
        self._fit, self._checked, self._reword = fit, checked, reword
        self._chosen_unit, self._said = time_unit, told(fit, time_unit)
        self._unit, self._strata = self._said.unit, len(fit.bound.observed.strata)
        self._has_converted = time_unit is None and self._unit != fit.time_unit  # unasked
        self._verdicts = [each._replace(text=reword(each.text)) for each in trust.verdicts(fit, self._said, checked)]

    def by_heading(self) -> dict[str, list[Block]]:
        """Those that apply."""
        found = {
            "The answer": self._answer(),
            "How far to trust it": self._trust(),
            "The model against the data": self._against_the_data(),
            "The parameters": self._parameters(),
            "Model and priors" if isinstance(self._fit, Fit) else "Model": self._model(),
            "Data as read": self._data(),
        }
        return {heading: blocks for heading, lazy in found.items() if (blocks := list(lazy))}

    def _answer(self) -> Iterator[Block]:
        fit, unit = self._fit, self._unit
        yield Block("statements", self._said.statements)
        if doubts := [each for each in self._verdicts if each.is_doubt]:
            yield Block("caution", doubts[0].text)
        yield text(" ".join(map(self._reword, self._said.notes)))
        yield from map(text, map(self._reword, seasons_in_words(fit)))
        along = [*curves_of(fit), *numeric_covariates(fit)]
        for name in dict.fromkeys(along):
            yield self._image(partial(plot.rate_curve, fit, name, time_unit=unit), f"Rates by {name}", _MOST_CURVES)
        for breakdown in breakdowns(fit, self._said):
            yield from self._breakdown(breakdown, has_curve=breakdown.by in along)

    def _breakdown(self, breakdown: Breakdown, has_curve: bool) -> Iterator[Block]:
        fit, unit, caption = self._fit, self._unit, breakdown.title
        if breakdown.by == period_name(fit) and fit.bound.observed.periods.given and self._strata <= _MOST_CURVES:
            yield image(partial(plot.rates_over_time, fit, time_unit=unit), "Rates in each period")
        elif not has_curve:
            yield self._image(partial(plot.answer, fit, by=breakdown.by, time_unit=self._chosen_unit), caption)
            caption = f"{caption}, in figures"
        yield table(breakdown.table, caption)

    def _trust(self) -> Iterator[Block]:
        fit, kinds = self._fit, trust.all_warnings(self._fit, self._checked)
        yield Block("verdicts", self._verdicts)
        if serious := [self._reword(warning) for warning, kind in kinds.items() if kind != Kind.HOUSEKEEPING]:
            yield Block("warnings", serious)
        if fit.assumptions:
            yield Block("bullets", list(map(self._reword, fit.assumptions)), "Assumptions that were chosen for you")
        yield text(self._reword(trust.RIVALS))
        if routine := [self._reword(warning) for warning, kind in kinds.items() if kind == Kind.HOUSEKEEPING]:
            yield Block("bullets", routine, "Data that were not used")
        yield from self._identification()

    def _identification(self) -> Iterator[Block]:
        fit = self._fit
        if isinstance(fit, Fit) and fit.bound.prior_driven and not fit.estimates.has_own_priors:
            found = fit.identification(time_unit=self._unit)
            yield text(
                "These data cannot identify incidence by themselves. The limit columns give the posterior that "
                "infinite data would leave, and sampling_share is the part of the variance of log incidence that they "
                "would remove. The rest comes from the priors."
            )
            yield self._image(partial(priors.draw_identification, fit, found), "Incidence now, and with infinite data")
            yield table(found, "Identification")

    def _against_the_data(self) -> Iterator[Block]:
        fit, observed = self._fit, self._fit.bound.observed
        if self._checked is not None:
            yield table(self._checked.drop(columns="advice"), "Checks of the fit")
        if observed.is_serosurvey:
            yield self._image(partial(plot.seroprevalence, fit), "Seroprevalence by age", _MOST_CURVES)
        if fit.bound.observation.outcomes.measurements:
            yield image(partial(plot.outcomes, fit), "Each outcome, and what the fit expects from each state")
        elif self._checked is not None and not observed.is_serosurvey:
            yield from self._replicates()
        if self._has_tables_to_embed():
            caption = "Observed tables; a Markov chain can give only those above the diagonal"
            yield image(partial(plot.embeddability, fit.panel, by=fit.by), caption)

    def _replicates(self) -> Iterator[Block]:
        """These show where a model misses. Whether it does is for the checks to say, so they carry no p-value."""
        fit, observed = self._fit, self._fit.bound.observed
        replicates = int(np.clip(_REPLICATED_VISITS // observed.visits.time.size, 40, 200))
        try:
            with warnings.catch_warnings(
                action="ignore", category=BayespanelWarning
            ):  # the table says what is untested
                check = fit.predictive_check(replicates=replicates)
        except BayespanelError:  # there are no gaps that it could check
            return
        if fit.panel.layout == "visits" and not observed.gap_held.any():
            draw = partial(plot.prevalence, fit, replicates=replicates)
            yield self._image(draw, "Prevalence, observed and fitted", _MOST_CURVES)
        if self._checked is not None and (self._checked["verdict"] != "cannot test").any():
            caption = f"Counts against {replicates} simulations of the fit; by chance, 1 in 20 is outside its bar"
            yield self._image(lambda: _untitled(plot.check(check)), caption)

    def _has_tables_to_embed(self) -> bool:
        """Whether the data are two surveys of two states, with a point to draw."""
        fit, observed = self._fit, self._fit.bound.observed
        is_special = fit.panel.outcomes or observed.is_serosurvey or fit.bound.process.treatment
        is_two_waves = np.bincount(observed.visits.person).max() <= 2 and not observed.gap_held.any()
        if (
            is_special
            or not is_two_waves
            or not len(fit.panel.states) == len(fit.states) == len(observed.graph.pairs) == 2
        ):
            return False
        try:
            return bool((classical.embeddability(fit.panel, by=fit.by)["decision"] != "undefined").any())
        except BayespanelError:
            return False

    def _parameters(self) -> Iterator[Block]:
        fit, unit = self._fit, self._unit
        summary, hidden = without_spline_coefficients(fit.summary(time_unit=unit))
        yield text(" ".join(filter(None, [*self._meaning(summary), hidden])))
        yield table(summary, "Estimates" + f" (rates are for {fit.baseline})" * bool(fit.baseline))
        if self._has_converted:
            in_own_unit, _ = without_spline_coefficients(fit.summary())
            yield table(in_own_unit, f"The estimates with time in {fit.time_unit}s, as in the data", is_folded=True)
        if fit.model.kind == "two-species":
            yield self._image(partial(plot.rates, fit, time_unit=unit), "Every transition")
        if summary["quantity"].isin(estimates.RATIOS).any():
            yield self._image(partial(plot.hazard_ratios, fit), "Ratios; 1 means no effect")
        if summary["quantity"].isin(["shape", "phase_ratio"]).any() and not fit.bound.predictor.design.courses:
            draw = partial(plot.hazards, fit, time_unit=unit)
            yield self._image(draw, "Hazard by time spent in the state", _MOST_CURVES)
        yield text(_diagnostics(fit))

    def _meaning(self, summary: pd.DataFrame) -> Iterator[str]:
        is_posterior = isinstance(self._fit, Fit)
        if is_posterior:
            yield "The intervals are equal-tailed."
        else:
            yield "The intervals are by the delta method or the profile likelihood."
        if not is_posterior and (summary["status"] != "ok").any():
            yield "The status “boundary” marks an estimate at a limit, and “none” one that is not finite and unique."
        yield f"Rates are per {self._unit}, for each person in the starting state."
        if self._fit.bound.observed.sampling:
            yield "The intervals allow for the weights and clusters of the sample."
            yield "This is a pseudo-posterior: the draws were scaled to do so." * is_posterior
        if summary["open_end"].notna().any():
            yield "Where open_end is filled in, the data set no limit at that end of the interval."

    def _model(self) -> Iterator[Block]:
        fit, unit = self._fit, self._unit
        if not (fit.estimates.has_own_priors and fit.bound.prior_driven):  # whose words are about its priors
            yield text(fit.model.in_words())
        if fit.by:
            yield text(f"The data are split by {', '.join(fit.by)} into {self._strata} strata.")
        yield Block("code", repr(fit.model))
        yield image(partial(plot.diagram, fit, time_unit=unit), "States and transitions")
        if fit.estimates.has_own_priors:
            return
        stated = prior_table(fit, unit)
        if isinstance(fit, Fit):
            reported = set(without_spline_coefficients(fit.summary())[0]["quantity"])
            shown = [name for name in _QUANTITIES if name in reported] if self._strata == 1 else "rate"
            yield table(stated, "Priors, and the range that holds 95% of each")
            if self._has_converted and stated["unit"].notna().any():
                caption = f"The priors with time in {fit.time_unit}s, as they are written"
                yield table(prior_table(fit, fit.time_unit), caption, is_folded=True)
            draw = partial(plot.prior_posterior, fit, quantities=shown, time_unit=unit)
            yield self._image(draw, "Prior and posterior; where they agree, the data said little")
        elif (is_fixed := stated["prior"].str.startswith("fixed")).any():
            fixed = stated[is_fixed].drop(columns="prior").rename(columns={"median": "value"})
            yield table(fixed, "Parameters held fixed")

    def _data(self) -> Iterator[Block]:
        yield Block("code", self._fit.panel.describe())

    def _image(self, draw: Callable[[], Figure], caption: str, most: int | None = None) -> Block:
        """Of a plot that grows with the strata. ``most`` is its own limit on them."""
        if self._strata > (most := most or _MOST_STRATA):
            return text(f"Not drawn, with more than {most} strata: {caption}.")
        return image(draw, caption)


def _untitled(figure: Figure) -> Figure:
    figure.suptitle("")
    return figure


def _diagnostics(fit: Fit | MleFit) -> str:
    if isinstance(fit, MleFit):
        counts = fit.summary()["status"].value_counts()
        return (
            f"The log-likelihood is {fit.log_likelihood:.3f} with {fit.parameter_count} parameters, and AIC is "
            f"{fit.aic:.3f}. Of {counts.sum()} estimates, {counts.get('boundary', 0)} are at a boundary and "
            f"{counts.get('none', 0)} do not exist."
        )
    if fit.method == "laplace":
        return f"There are {np.prod(fit.estimates.shape):,} draws from an approximation, so R-hat and ESS do not apply."
    summary, (chains, draws) = fit.summary(), fit.estimates.shape
    r_hat, ess = summary["r_hat"].max(), summary["ess"].min()
    words = f"The sampler kept {draws:,} draws in each of {chains} chains, and {fit.divergences} diverged."
    words += f" The largest R-hat is {r_hat:.3f} (at most {R_HAT_LIMIT} is good)." * bool(r_hat > 0)
    return words + f" The smallest effective sample size is {ess:,.0f} (at least {ESS_LIMIT} is good)." * bool(ess > 0)
