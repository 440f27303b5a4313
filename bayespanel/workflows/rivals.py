"""The rivals of a plain chain that some data allow, each of which gives up one of its assumptions."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.parameters.priors import uniform
from bayespanel.errors import BayespanelError, listing
from bayespanel.families.chain import ChainModel
from bayespanel.families.markov import Markov
from bayespanel.families.mixture.model import Mixture
from bayespanel.families.model import Model
from bayespanel.families.semi_markov.model import SemiMarkov
from bayespanel.panel import units
from bayespanel.panel.data import CALENDAR
from bayespanel.panel.panel import Panel
from bayespanel.panel.serosurvey import YEAR

PLAIN = "plain chain"
_SENSITIVITY, _SPECIFICITY = (0.5, 1.0), (0.9, 1.0)  # flat priors, so that within them the data decide
_LEAST_WITH_A_HISTORY = 10  # people with three visits or more
_LEAST_DAYS = 330  # of follow-up, for a season


class Rival(NamedTuple):
    name: str
    meaning: str  # what it allows that the plain chain does not
    model: Model


class _NotAllowed(Exception):
    """With the reason."""


type _Make = Callable[[ChainModel, BoundModel], Model]


def rivals_of(model: ChainModel, panel: Panel, bound: BoundModel) -> tuple[list[Rival], dict[str, str]]:
    """Those that can be fitted, the quickest first; and by name, why each of the others cannot."""
    found, skipped = [], {}
    for name, meaning, make in _candidates(bound):
        try:
            rival = make(model, bound)
            rival.bind(panel, list(bound.observed.strata))
        except (_NotAllowed, BayespanelError) as reason:
            skipped[name] = str(reason)
        else:
            found.append(Rival(name, meaning, rival))
    return found, skipped


def _candidates(bound: BoundModel) -> Iterator[tuple[str, str, _Make]]:
    accuracy = "sensitivity from {:.0%} to {:.0%}, and specificity from {:.0%} to {:.0%}"
    yield "imperfect test", f"Readings may be wrong: {accuracy.format(*_SENSITIVITY, *_SPECIFICITY)}.", _imperfect_test
    if bound.observed.is_serosurvey:
        if len(bound.observed.graph.pairs) == 2:
            yield "no reversion", "Antibodies last for life.", _without_reversion
        else:
            yield "reversion", "Antibodies may be lost.", _with_reversion
        yield "changing force", "The force of infection has changed over the years, or with age.", _changing_force
        return
    yield "seasons", "Rates rise and fall once a year.", _seasons
    if np.bincount(bound.observed.visits.person).max() <= 2:
        meaning = "People are of two kinds, one with fast turnover. Two surveys leave much of that to the priors."
        yield "mixture", meaning, _mixture
    else:
        yield "two classes", "People are of two kinds, with rates of their own.", _two_classes
    yield "sojourn law", "The chance of leaving a state depends on the time spent in it (Weibull).", _sojourn_law


def _require_histories(bound: BoundModel) -> None:
    visits = bound.observed.visits
    if (count := visits.weight[np.bincount(visits.person) > 2].sum()) < _LEAST_WITH_A_HISTORY:
        raise _NotAllowed(
            f"It needs at least {_LEAST_WITH_A_HISTORY} people with three visits or more, and the data have {count}."
        )


def _imperfect_test(model: ChainModel, bound: BoundModel) -> Model:
    observed = bound.observed
    if observed.scheme.has_errors or model.outcomes:
        raise _NotAllowed("The model allows for wrong readings already.")
    if model.exact_times:
        raise _NotAllowed("Every change is seen as it happens.")
    if isinstance(model, Markov) and len(observed.graph.live(model.lost)) != 2:
        raise _NotAllowed("With more than two states, only you can say which are mistaken for which.")
    if not observed.is_serosurvey:
        _require_histories(bound)
    return replace(model, sensitivity=uniform(*_SENSITIVITY), specificity=uniform(*_SPECIFICITY))


def _seasons(model: ChainModel, bound: BoundModel) -> Model:
    panel = bound.observed.panel
    if CALENDAR in bound.predictor.design.courses:
        raise _NotAllowed("The model has a season already.")
    if panel.epoch is None:
        raise _NotAllowed("The visits have no dates.")
    if (days := np.ptp(panel.visits.time) * units.length_of(panel.time_unit, "day")) < _LEAST_DAYS:
        raise _NotAllowed(f"The visits span {days:.0f} days, and a season needs about a year.")
    return _with_term(model, bound, "season(1)", bound.observed.graph.only(~bound.observed.is_loss).labels)


def _with_term(model: ChainModel, bound: BoundModel, term: str, moves: list[str]) -> Model:
    """With a term added to the formula of some transitions."""
    labels = bound.observed.graph.labels
    if not isinstance(model.formula, Mapping) and (moves == labels or not isinstance(model, Markov)):
        return replace(model, formula=" + ".join(filter(None, [model.formula, term])))
    own = dict(model.formula) if isinstance(model.formula, Mapping) else dict.fromkeys(labels, model.formula)
    own |= {move: " + ".join(filter(None, [own.get(move), term])) for move in moves}
    return replace(model, formula={move: text for move, text in own.items() if text})


def _two_classes(model: ChainModel, bound: BoundModel) -> Model:
    if model.classes:
        raise _NotAllowed("The model has classes already.")
    rates = (block for block in bound.parameters.blocks.values() if (block.key or block.name) in model.rate_priors())
    if any(block.fixed.any() for block in rates):
        raise _NotAllowed("It cannot keep a fixed rate, which would hold in only one class.")
    _require_histories(bound)
    return replace(model, classes=2)


def _mixture(model: ChainModel, bound: BoundModel) -> Model:
    observed = bound.observed
    if len(observed.graph.states) != 2 or len(observed.graph.pairs) != 2:
        raise _NotAllowed("It is for two states, with moves both ways.")
    kept = _options_for(Mixture, model, unshared=("formula", "priors"), unneeded=("transitions",))
    gaps = observed.typical_gap[observed.is_followed]
    return Mixture(**kept, reference_interval=float(np.median(gaps)) if np.ptp(gaps) else None)


def _sojourn_law(model: ChainModel, bound: BoundModel) -> Model:
    if not isinstance(model, Markov):
        raise _NotAllowed("It is for one infection at a time.")
    if model.exact_times is True:
        return SemiMarkov(**_options_for(SemiMarkov, model, unneeded=("exact_times",)), observation="exact")
    _require_histories(bound)
    return SemiMarkov(**_options_for(SemiMarkov, model))


def _options_for(
    family: type[Model], model: Model, *, unshared: tuple[str, ...] = (), unneeded: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The options that were set in ``model``, all of which the ``family`` must take with the same meaning."""
    usual = type(model)()
    given = {each.name: getattr(model, each.name) for each in fields(model) if each.name not in unneeded}
    given = {name: value for name, value in given.items() if value != getattr(usual, name)}
    if foreign := set(given) - ({each.name for each in fields(family)} - set(unshared)):
        raise _NotAllowed(f"It cannot keep the model's {listing(sorted(foreign))}.")
    return given


def _without_reversion(model: ChainModel, bound: BoundModel) -> Model:
    gain = _gain(bound)
    changes: dict[str, Any] = {"transitions": [gain]}
    if isinstance(model.formula, Mapping):
        changes["formula"] = model.formula.get(gain)
    return replace(model, **changes)


def _with_reversion(model: ChainModel, bound: BoundModel) -> Model:
    both_ways: dict[str, Any] = {"transitions": [_gain(bound), " -> ".join(bound.observed.panel.states[1::-1])]}
    return replace(model, **both_ways)


def _changing_force(model: ChainModel, bound: BoundModel) -> Model:
    if bound.observed.periods.given or bound.observed.periods.courses:
        raise _NotAllowed("The force of infection changes in the model already.")
    has_years = YEAR in bound.observed.visits.covariates
    return _with_term(model, bound, f"s({YEAR if has_years else 'age'})", [_gain(bound)])


def _gain(bound: BoundModel) -> str:
    """A serosurvey's transition from negative to positive."""
    return " -> ".join(bound.observed.panel.states[:2])
