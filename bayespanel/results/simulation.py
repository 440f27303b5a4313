"""Simulated panels, from given parameters or from a fit."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayespanel import limits, options
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.observation.initial import INITIAL_PRIORS
from bayespanel.core.observation.outcomes.settings import Outcome
from bayespanel.core.process.paths import choose
from bayespanel.errors import BayespanelError, listing
from bayespanel.families.model import TWO_STATES, Model, require_model
from bayespanel.kernels.compiling import Ints
from bayespanel.panel import units
from bayespanel.panel.data import By
from bayespanel.panel.panel import Panel, require_panel
from bayespanel.panel.states import MEASURED
from bayespanel.panel.visits import Visits
from bayespanel.results.result import Result
from bayespanel.results.tabulation import shares_by_state


@options.strict
def simulate(
    source: Model | Result,
    *,
    rates: Mapping[str, float] | None = None,
    values: Mapping[str, Any] | None = None,
    people: int | None = None,
    times: ArrayLike | None = None,
    initial: Mapping[str, float] | None = None,
    covariates: pd.DataFrame | None = None,
    time_unit: str | None = None,
    like: Panel | None = None,
    by: By = None,
    seed: int | None = None,
) -> Panel:
    """Simulate a survey, from rates that you choose or from a fit.

    Parameters
    ----------
    source
        A model or a fit. A fit repeats its own survey, with one posterior draw or the maximum-likelihood estimate,
        and takes no other option but ``seed``.
    rates
        The true rate of each transition, per ``time_unit``, as in ``{"negative -> positive": 0.3, ...}``. This is
        short for ``values={"rate": rates}``.
    values
        A true value for every other parameter, named as in the model's priors, such as ``{"sensitivity": 0.8}``.
        Random effects are drawn for you.
    people
        The number of people. You may leave it out if ``times`` has a row for each person.
    times
        The times or dates of the visits: one list for everyone, or one row for each person.
    initial
        The share of people in each state at the first visit, as in ``{"positive": 0.2}``. By default the states
        that can be left have equal shares.
    covariates
        A DataFrame with one row for each person, or one for each visit.
    time_unit
        The unit of the times and rates, such as ``"day"``. By default it is days for dates, and otherwise unnamed.
    like
        A panel whose people, visits, covariates and first states are to be copied. It takes the place of ``people``,
        ``times``, ``initial``, ``covariates`` and ``time_unit``.
    by
        A column, or a list of columns, that divides the people into strata, as in ``bp.fit``.
    seed
        A whole number that fixes the random draws. By default each call gives a different survey.

    Returns
    -------
    Panel
        The simulated survey, ready to be fitted or turned into a table with ``to_frame()``.

    Examples
    --------
    >>> import bayespanel as bp
    >>> rates = {"negative -> positive": 0.3, "positive -> negative": 0.1}
    >>> survey = bp.simulate(bp.Markov(), rates=rates, people=50, times=[0, 1, 2], seed=1)
    >>> len(survey.to_frame())
    150
    """
    rng = options.generator(seed)
    layout = {"people": people, "times": times, "initial": initial, "covariates": covariates, "time_unit": time_unit}
    if isinstance(source, Result):
        others = {"rates": rates, "values": values, "like": like, "by": by}
        _refuse(layout | others, "a fit", "Pass a model with rates=")
        return source.bound.replicate(source.estimates.plausible(1, rng), rng)

    model = _without_unasked_effects(with_values(source, rates, values))
    start_values = set(values or ()) & set(INITIAL_PRIORS)
    first = None  # each person's first state, unless the model or the panel is to give it
    if like is not None:
        _refuse(layout, "like", "Leave it out")
    else:
        if start_values:
            _refuse({"initial": initial}, f"values for {listing(start_values)}", "Give the first states in one way")
        like, first = design(model, people, times, initial, covariates, time_unit, rng)
    bound = model.bind(require_panel(like), by)
    has_first_state_formula = getattr(model, "initial_formula", None) not in (None, "1")
    if start_values or (initial is None and has_first_state_formula):
        first = None
    _require_every_value(bound, needs_first_state=first is None)
    if first is not None:  # from positions among the panel's states to those among the model's
        first = np.array([bound.observed.graph.states.index(like.states[k]) for k in range(first.max() + 1)])[first]
    return bound.replicate(bound.draw_prior(1, rng), rng, first)


def _without_unasked_effects(model: Model) -> Model:
    """By default covariates bear on a hidden first state too. Nobody need give those effects unless they ask to."""
    is_default = "initial_formula" in model.offered() and "initial_formula" not in model.chosen_options()
    if is_default and set(model.given_priors()).isdisjoint(INITIAL_PRIORS[1:]):
        return replace(model, initial_formula="1")  # type: ignore[call-arg]
    return model


def _require_every_value(bound: BoundModel, *, needs_first_state: bool) -> None:
    unset = [
        f"{block.key or name} {', '.join(labels)}".strip()
        for name, block in bound.parameters.blocks.items()
        if not block.latent and (needs_first_state or block.key not in INITIAL_PRIORS)
        for labels, prior in zip(block.labels(), block.priors.flat, strict=False)
        if not prior.is_fixed
    ]
    if unset:
        raise BayespanelError(f"To simulate, give a number in rates= or values= for: {listing(unset)}.")


def with_values(model: Any, rates: Mapping[str, float] | None, values: Mapping[str, Any] | None) -> Model:
    """The model with parameters fixed at the given numbers."""
    given = options.table({} if values is None else values, "values")
    if rates is None:
        return require_model(model).with_priors(given)
    if "rate" in given:
        raise BayespanelError("Give the rates in rates= or in values=, not in both.")
    with_transitions = require_model(model).with_transitions(list(options.table(rates, "rates")))
    return with_transitions.with_priors(given | {"rate": rates})


def _refuse(given: Mapping[str, Any], beside: str, remedy: str) -> None:
    if names := [name for name, value in given.items() if value is not None]:
        raise BayespanelError(f"{listing(names)} cannot be used with {beside}. {remedy}.")


def design(
    model: Model,
    people: Any,
    times: Any,
    initial: Any,
    covariates: Any,
    time_unit: str | None,
    rng: np.random.Generator,
) -> tuple[Panel, np.ndarray]:
    """A panel in which everyone stays in their first state, and those states."""
    if times is None:
        raise BayespanelError("To simulate, give people= and times=, or like= a panel.")
    try:
        times, epoch, time_unit = _from_dates(times, time_unit)
        grid = np.array(times, float, ndmin=1)
    except (TypeError, ValueError):
        raise options.wrong("times", "a list of numbers or dates, or one such row for each person", times) from None
    people = options.whole(len(grid) if people is None and grid.ndim == 2 else people, "people", 1)
    limits.check(people * grid.shape[-1], limits.SIMULATED_PEOPLE * 10, "visits to simulate", "Ask for fewer.")
    has_right_shape = grid.size > 0 and grid.shape[:-1] in ((), (people,))
    if not has_right_shape or not np.isfinite(grid).all() or (np.diff(grid) <= 0).any():
        raise BayespanelError("times must be finite and rising: one list for everyone, or one row for each person.")
    grid = np.broadcast_to(grid, (people, grid.shape[-1]))
    states, starting, species = model.design_states()
    origin = getattr(model, "origin", None)
    if origin:
        _refuse({"initial": initial}, "origin", "Everyone starts in the origin state")
    default = {origin: 1.0} if origin else dict.fromkeys(starting, 1 / len(starting))
    first = choose(np.tile(shares_by_state(default if initial is None else initial, states), (people, 1)), rng)
    person = np.repeat(np.arange(people), grid.shape[1])
    visits = Visits(
        person=person,
        time=grid.ravel().copy(),
        state=first[person],
        row=np.arange(person.size) + 2,
        covariates=_by_visit(covariates, people, person),
        weight=np.ones(people, np.int64),
        ids=np.arange(1, people + 1).astype(str).astype(object),
    )
    labels = (*states, *(getattr(model, "state_sets", None) or ()))
    if outcomes := Outcome.each_of(getattr(model, "outcomes", None)):
        visits, labels = _with_outcomes(visits, outcomes, len(labels)), (*labels, MEASURED)
    panel = Panel(
        layout="visits",
        states=labels,
        time_unit=units.unit_name(time_unit or units.UNNAMED),
        source="simulated",
        species=species,
        visits=visits,
        roles={"subject": "id", "time": "time", "state": "state"},
        epoch=epoch,
        is_design=True,
    )
    return panel, first


def _by_visit(covariates: Any, people: int, person: Ints) -> pd.DataFrame:
    """The covariates with a row for each visit, as a panel holds them. ``person`` says whose each visit is."""
    frame = pd.DataFrame(index=range(person.size)) if covariates is None else pd.DataFrame(covariates)
    if len(frame) not in (people, person.size):
        raise BayespanelError(
            f"covariates has {len(frame)} rows, but needs one for each person ({people}) or visit ({person.size})."
        )
    frame = (frame.iloc[person] if len(frame) == people else frame).reset_index(drop=True)
    for name, column in frame.items():
        numeric = pd.api.types.is_numeric_dtype(column)
        frame[name] = column.astype(float) if numeric else column.astype("category").cat.rename_categories(str)
    return frame


def _from_dates(times: Any, time_unit: str | None) -> tuple[Any, str | None, str | None]:
    """Times since the first date, that date, and their unit. Numbers stay as they are."""
    given = np.array(times, ndmin=1)
    first = given.flat[0] if given.size else None
    is_date = isinstance(first, str | dt.date | np.datetime64) and "-" in str(first)[1:]
    if not is_date:
        return times, None, time_unit
    moments = given.astype("datetime64[s]")
    days, unit = (moments - moments.min()) / np.timedelta64(1, "D"), time_unit or "day"
    return days * units.length_of("day", unit), str(moments.min()), unit


def _with_outcomes(visits: Visits, outcomes: list[Outcome], label: int) -> Visits:
    """Every visit has every outcome, at a value that any law allows, and no state."""
    columns: dict[str, Any] = {}
    for each in outcomes:
        if each.family == "categorical" and not each.categories:
            raise BayespanelError(
                f"To simulate {each.name!r}, list its categories: {{'family': 'categorical', 'categories': [...]}}."
            )
        categories = each.categories or (TWO_STATES if each.family == "binary" else ())
        value = np.full(visits.time.size, 0.0 if each.law.is_discrete else 0.5)
        columns[each.name] = pd.Categorical.from_codes(value.astype(int), pd.Index(categories)) if categories else value
    beyond = np.zeros((visits.time.size, len(outcomes)), np.int8)
    return replace(visits, state=np.full(visits.time.size, label), outcomes=pd.DataFrame(columns), beyond=beyond)
