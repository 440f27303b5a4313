"""How rates change from period to period, where each period does not simply have rates of its own."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayespanel.core.autodiff.expression import Expr, concatenate
from bayespanel.core.likelihood.binding import Binding
from bayespanel.core.parameters.labels import by_label
from bayespanel.core.parameters.priors import STANDARD_NORMAL, Prior
from bayespanel.core.parameters.ties import Element, Tying
from bayespanel.core.regression.effects import log_ratio_prior
from bayespanel.errors import BayespanelError, listing

_KEY = "period_ratio"
_SPREAD = 1.5  # of the default prior of a log ratio


def acting_cuts(binding: Binding, cuts: Sequence[Any] | Mapping[str, Sequence[Any]]) -> np.ndarray:
    """By cut and target: whether the rate changes there."""
    every, labels = binding.observed.periods.given, binding.targets.labels
    by_target = by_label(cuts, labels, "key in cuts")
    acts = [[cut in by_target.get(label, ()) for label in labels] for cut in every]
    return np.array(acts, bool).reshape(-1, len(labels))


def period_elements(binding: Binding, acts: np.ndarray) -> list[Element]:
    """The ratios that can be tied: one for each cut and each target at which it ``acts``."""
    later = binding.observed.periods.labels[1:]
    return [Element(binding.targets.labels[target], (later[k],)) for k, target in np.argwhere(acts)]


def _tying(binding: Binding, acts: np.ndarray) -> Tying:
    tying = binding.parameters.ties.of(_KEY, period_elements(binding, acts), signed=True)
    target = np.nonzero(acts)[1]
    leader = target[tying.leaders[tying.place]]
    if (differ := (acts[:, target] != acts[:, leader]).any(axis=0)).any():
        names = dict.fromkeys(binding.targets.labels[k] for k in (*leader[differ], *target[differ]))
        raise BayespanelError(f"shared['period_ratio'] ties {listing(names)}, so give them the same cuts.")
    return tying


def log_period_ratios(binding: Binding, acts: np.ndarray) -> Expr:
    """Declare the log of each period's rate over the first period's. The result is by stratum, period and target."""
    parameters = binding.parameters
    elements = period_elements(binding, acts)
    given = [parameters.find(_KEY, [each.member, *each.others]) for each in elements]
    free = parameters.declare_tied(
        f"log_{_KEY}",
        {"period_effect": [f"{each.others[0]}, {each.member}" for each in elements]},
        [prior and log_ratio_prior(prior, _KEY) for prior in given],
        lambda *_: Prior("normal", (0.0, _SPREAD)),
        _tying(binding, acts),
        key=_KEY,
        unit=np.array(_SPREAD),
    )
    # A period takes the ratio of the last cut that acted on the target, or else the zero that comes first.
    latest = np.maximum.accumulate(np.cumsum(acts).reshape(acts.shape) * acts, axis=0)
    return concatenate([np.zeros((parameters.strata, 1)), free])[:, np.pad(latest, ((1, 0), (0, 0)))]


def random_walk(binding: Binding, acts: np.ndarray, from_zero: np.ndarray) -> tuple[Expr, Expr]:
    """A walk by stratum, period and target, and the standard deviation of its steps.

    It has mean zero, which samples better, except for the targets at which it must start ``from_zero``.
    """
    parameters = binding.parameters
    later = binding.observed.periods.labels[1:]
    labels = binding.targets.labels
    tying, target = _tying(binding, acts), np.nonzero(acts)[1]
    if tying.across_strata or isinstance(parameters.ties.given.get(_KEY), Mapping):
        raise BayespanelError("With smooth=True, shared['period_ratio'] ties whole walks: give 'all' or lists.")
    leader = np.full(len(labels), target[0])
    sign = np.zeros(len(labels))
    leader[target] = target[tying.leaders[tying.place]]
    sign[target] = tying.sign
    walking, own = np.unique(leader, return_inverse=True)
    dims = {"walk_target": [labels[k] for k in walking]}
    sd = parameters.add("walk_spread", dims, Prior("halfnormal", (len(later) ** -0.5,)), key="walk_sd")
    z = parameters.declare(
        "walk_z", {"step": later} | dims, lambda *_: STANDARD_NORMAL, latent=True, spread="walk_spread"
    )
    steps = (z * sd[:, None])[:, :, own] * (acts * sign)
    levels = [steps[:, :1] * 0.0]
    for k in range(len(later)):
        levels.append(levels[-1] + steps[:, k : k + 1])
    share_after = np.arange(len(later), 0, -1) / (len(later) + 1)  # by step: the share of periods that it moves
    mean = (steps * share_after[:, None] * ~from_zero).sum(axis=1)
    return concatenate(levels, axis=1) - mean[:, None], sd[:, own] * np.abs(sign)
