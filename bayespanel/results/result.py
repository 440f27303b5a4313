"""What posterior and maximum-likelihood fits share."""

from dataclasses import dataclass, field, fields
from functools import partial
from html import escape
from typing import Any

import pandas as pd

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.families.model import Model
from bayespanel.panel.panel import Panel
from bayespanel.results import curves, individuals, inspection, predictions, totals
from bayespanel.results.answer.table import answer
from bayespanel.results.answer.words import open_mark_in_words, told
from bayespanel.results.contrast import contrast
from bayespanel.results.estimates import Estimates
from bayespanel.results.fit_checks import checks
from bayespanel.results.prevalence import prevalence
from bayespanel.results.seroprevalence import seroprevalence
from bayespanel.results.severity import most_serious_first
from bayespanel.results.summary import data_limits, summary
from bayespanel.results.tables import text_frame

MOST_WARNINGS = 8  # that are issued or printed
_FIRST_CLASS: dict[Any, str] = {2: "class 1", "mover-stayer": "movers"}  # by the model's ``classes``
_INTERNAL = ("estimates", "bound", "title", "first_warnings", "penalty", "deviance")
_OWN_PRIORS = "The priors are your own, in a PyMC model. They may replace any that the model's options show."


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A model fitted to a panel. Its predictions and checks are functions of other modules, taken as methods."""

    model: Model
    panel: Panel
    by: tuple[str, ...]
    seed: int
    warnings: list[str] = field(default_factory=list)
    estimates: Estimates

    def __post_init__(self) -> None:
        object.__setattr__(self, "warnings", most_serious_first(self.warnings, self.panel))

    answer = answer
    summary = summary
    data_limits = data_limits
    rates = predictions.rates
    rate_curve = curves.rate_curve
    seasons = curves.seasons
    seroprevalence = seroprevalence
    transition_probabilities = predictions.transition_probabilities
    time_in_state = totals.time_in_state
    expected_entries = totals.expected_entries
    first_passage = totals.first_passage
    sojourn = predictions.sojourn
    hazard = predictions.hazard
    next_state = predictions.next_state
    equilibrium = predictions.equilibrium
    event_rates = predictions.event_rates
    contrast = contrast
    predictive_check = inspection.predictive_check
    markov_check = inspection.markov_check
    state_probabilities = individuals.state_probabilities
    likeliest_path = individuals.likeliest_path
    influence = individuals.influence
    prevalence = prevalence
    checks = checks

    @property
    def bound(self) -> BoundModel:
        return self.estimates.bound

    @property
    def title(self) -> str:
        return self.estimates.name

    @property
    def time_unit(self) -> str:
        """The data's unit of time, in which rates and durations are given unless you ask for another."""
        return self.panel.time_unit

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the model's states, in order."""
        return self.bound.observed.graph.states

    @property
    def baseline(self) -> str:
        """Whom the summary's ``rate`` rows describe, such as ``"bednet = no"``; empty if they describe everyone."""
        parts, periods = [self.bound.predictor.design.baseline()], self.bound.observed.periods
        if periods.given:
            clock = periods.name if periods.is_by_year else periods.clock or periods.name
            parts.append(f"{clock} {periods.labels[0]}")
        parts.append(_FIRST_CLASS.get(getattr(self.model, "classes", None), ""))
        return ", ".join(filter(None, parts))

    @property
    def assumptions(self) -> list[str]:
        """The assumptions that were chosen for you, as a list of sentences."""
        if not self.estimates.has_own_priors:
            return list(self.bound.assumptions)
        return [_OWN_PRIORS, *(text for text in self.bound.assumptions if not text.startswith("The priors"))]

    def priors(self) -> pd.DataFrame:
        """List the prior of every parameter, including those that were chosen for you.

        Returns
        -------
        pandas.DataFrame
            A row for each ``parameter`` and each transition or term that it is ``of``, with its ``prior`` in the
            data's time unit. ``stratum`` is ``"all"`` where every stratum has the same prior. A maximum-likelihood
            fit uses only the fixed values and hard ranges among these.

        Examples
        --------
        >>> import bayespanel as bp
        >>> fit = bp.mle(bp.Markov(priors={"rate": bp.uniform(0, 2)}), bp.datasets.load("simulated_cohort"))
        >>> fit.priors()
          parameter                    of stratum          prior
        0      rate  negative -> positive     all  Uniform(0, 2)
        1      rate  positive -> negative     all  Uniform(0, 2)
        """
        rows, stratum_names = [], self.bound.observed.stratum_names
        for name, block in self.bound.parameters.blocks.items():
            by_element = block.priors.reshape(1 if block.shared else len(block.priors), -1).T
            elements = [""] if block.latent else map(", ".join, block.labels())  # random effects share one row
            for element, by_stratum in zip(elements, by_element, strict=False):
                if self.estimates.has_own_priors:
                    rows.append((name, element, "all", "your own"))
                elif len(set(by_stratum)) == 1:
                    rows.append((name, element, "all", str(by_stratum[0])))
                else:
                    rows += [(name, element, stratum_names[s], str(prior)) for s, prior in enumerate(by_stratum)]
        return text_frame(rows, ["parameter", "of", "stratum", "prior"])

    def first_warnings(self) -> list[str]:
        more = len(self.warnings) - MOST_WARNINGS
        rest = [f"{more} more warnings are in the fit's .warnings."] if more > 0 else []
        return self.warnings[:MOST_WARNINGS] + rest

    def __repr__(self) -> str:
        table = self._shown().to_string(index=False, na_rep="", float_format="{:.4g}".format, max_rows=40)
        return "\n".join([*self._heading(), table, *(f"Warning: {text}" for text in self.first_warnings())])

    def _repr_html_(self) -> str:
        table = self._shown().to_html(index=False, na_rep="", float_format="{:.4g}".format, max_rows=40, border=0)
        heading = "<br>".join(map(escape, self._heading()))
        return f"<p>{heading}</p>{table}" + "".join(f"<p>⚠ {escape(text)}</p>" for text in self.first_warnings())

    def _shown(self) -> pd.DataFrame:
        return self.summary().dropna(axis=1, how="all")

    def _heading(self) -> list[str]:
        model = type(self.model).__name__ if self.estimates.has_own_priors else repr(self.model)
        lines = [f"{self.title}: {model} on {self.panel.source}"]
        lines += [*map(str, told(self).statements), *curves.seasons_in_words(self)]
        lines += [open_mark_in_words(self)] * bool(not self.by and self.answer()["open_end"].notna().any())
        lines += [f"Assumed: {text}" for text in self.assumptions]
        return lines + [f"Below, rates are for {self.baseline}."] * bool(self.baseline)

    def __dir__(self) -> list[str]:
        """Only the public members, so that completion in a notebook offers no others."""
        return [name for name in super().__dir__() if name not in _INTERNAL]

    def __getstate__(self) -> dict[str, Any]:
        """Without the bound model, which holds functions and is quick to make again."""
        own = {item.name: getattr(self, item.name) for item in fields(self)}
        kept = {item.name: getattr(self.estimates, item.name) for item in fields(self.estimates)}
        del kept["bound"]
        return own | {"estimates": partial(type(self.estimates), **kept)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        bound = state["model"].bind(state["panel"], state["by"])
        vars(self).update(state, estimates=state["estimates"](bound=bound))
