"""Bayesian incidence and recovery rates from panel surveys.

Names load on first use, so that ``import bayespanel`` and ``bayespanel --help`` are instant.
"""

from importlib import import_module
from typing import Any

from bayespanel._version import __version__ as __version__

_MODULES = {"classical": "classical", "datasets": "io.datasets", "plot": "report.plot"}
_OBJECTS = {
    "BayespanelError": "errors",
    "BayespanelWarning": "errors",
    "Panel": "panel.panel",
    "read": "io.reader",
    "between": "core.parameters.priors",
    "uniform": "core.parameters.priors",
    "Markov": "families.markov",
    "TwoSpecies": "families.two_species",
    "Mixture": "families.mixture.model",
    "SemiMarkov": "families.semi_markov.model",
    "PanelMarkov": "families.panel_markov",
    "from_pymc": "inference.through_pymc",
    "Fit": "results.fit",
    "MleFit": "results.mle_fit",
    "load": "results.loading",
    "compare": "results.comparison",
    "simulate": "results.simulation",
    "prior_predictive": "results.prior_predictive",
    "fit": "inference.posterior",
    "mle": "inference.maximum",
    "fit_many": "workflows.batch",
    "compare_priors": "workflows.prior_comparison",
    "explore": "workflows.exploring",
    "vary": "workflows.varying",
    "tipping_points": "results.tipping",
    "calibrate": "workflows.calibration",
    "plan": "workflows.planning",
    "write_report": "report.page",
}
__all__ = sorted([*_MODULES, *_OBJECTS])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"bayespanel.{_MODULES[name]}")
    if name in _OBJECTS:
        return getattr(import_module(f"bayespanel.{_OBJECTS[name]}"), name)
    raise AttributeError(f"module 'bayespanel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
