"""Plots. Each function returns a Matplotlib `Figure` that pyplot does not hold, so none needs closing.

A notebook shows the figure; elsewhere, call its ``savefig``. Intervals are 95%.
"""

from bayespanel.report.plot.answers import answer, exploration
from bayespanel.report.plot.checks import check
from bayespanel.report.plot.components import outcomes
from bayespanel.report.plot.curves import hazards, prevalence
from bayespanel.report.plot.estimates import hazard_ratios, rates
from bayespanel.report.plot.priors import identification, prior_posterior, prior_sets
from bayespanel.report.plot.ranks import calibration
from bayespanel.report.plot.smooth import rate_curve, seroprevalence
from bayespanel.report.plot.square import embeddability
from bayespanel.report.plot.states import diagram
from bayespanel.report.plot.trends import rates_over_time
from bayespanel.report.plot.varied import vary

__all__ = [
    "answer",
    "calibration",
    "check",
    "diagram",
    "embeddability",
    "exploration",
    "hazard_ratios",
    "hazards",
    "identification",
    "outcomes",
    "prevalence",
    "prior_posterior",
    "prior_sets",
    "rate_curve",
    "rates",
    "rates_over_time",
    "seroprevalence",
    "vary",
]
