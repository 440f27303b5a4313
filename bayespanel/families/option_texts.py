"""What each shared option means. It is written once, and added to the docstring of every family that takes it."""

import inspect
import re
from dataclasses import fields
from typing import Any

_SHARED = """
transitions
    The moves that can happen directly, such as ``["well -> ill", "ill -> well", "ill -> dead"]``. A state with no way
    out is final. By default the data must have two states, and people move both ways between them.
positive
    The state that means infected. It is needed only where the labels do not make that plain, and only with
    ``sensitivity``, ``specificity``, ``treated``, ``outcomes`` or ``lost``.
lost
    The state that means lost to follow-up. Loss is then a competing risk, with a rate from each state in which people
    are followed. If the transitions already include some to this state, no others are added.
formula
    Covariates and random intercepts of the rates, such as ``"sex + age + (1|village)"``. Give one text for all
    transitions, or a dict by transition. A covariate keeps its value from the start of each gap between visits, except
    that ``season(1)`` (a yearly cycle) and ``s(age)`` (a smooth curve) go on changing through the gap.
    ``cut(age, [5, 15])`` makes groups of a number. By default everyone has the same rates.
drop_incomplete
    Whether to leave out the visits that lack a covariate, and warn of it. By default a missing covariate is an error.
max_step
    The longest step, in the data's time unit, in which ``season()`` and ``s()`` are followed through a gap. Longer
    steps are quicker and less accurate. By default a fit shortens them until their error is negligible.
cuts
    The times or dates at which the rates change, in rising order, such as ``[5, 15]`` or ``["1972-06-01"]``. Between
    cuts the rates are constant. If only some transitions change, give a dict with a list for each of those.
clock
    What the cuts are measured on: ``"study"`` for the time since each person's first visit, ``"calendar"`` for the
    year in a serosurvey, or the name of a column such as age. By default it is the data's time column.
clock_unit
    The unit of the ``clock``, or of an age in ``s()``: ``"hour"``, ``"day"``, ``"week"``, ``"month"`` or ``"year"``.
    By default a clock is in the data's time unit.
smooth
    Whether each period's rates are drawn towards those of the period before, by a random walk on the log scale. Use it
    with many ``cuts``. By default each period has rates of its own.
effects_by_period
    Whether the hazard ratios in ``formula`` may differ between the periods that ``cuts`` make. By default they are the
    same in all.
treated
    A 0/1 column that marks the visits after which the person was treated, or ``"positive"`` if everyone who tested
    positive was. The rates are then incidence per time at risk, and natural clearance.
efficacy
    The chance that a dose clears the infection, as a number or a prior. By default it is 1. It needs ``treated``.
protection
    How long a dose keeps new infections off, in the data's time unit. By default it is 0. It needs ``treated``.
exact_entry
    The states whose every entry has a row at its exact time, such as ``["dead"]``. The state just before the entry
    is still unknown. By default every row is a visit, and changes happen at unknown times between visits.
entered
    A 0/1 column that marks the rows that are entries to a state of ``exact_entry``. It is needed only where that state
    can be left and entered again. By default a second row in the same state is a visit within the same stay.
exact_times
    ``True`` if every change of state has a row at the moment when it happened. If that holds only for some gaps, name
    a 0/1 column that marks the rows that end them. By default anything may have happened between two rows.
state_sets
    Labels in the data that mean "one of these states", such as ``{"alive": ["well", "ill"]}``. A label that is written
    as ``"well|ill"`` needs no entry.
origin
    The state that everyone was in at time 0, such as ``"negative"`` at birth when the times are ages. A single survey
    by age can then be fitted. By default follow-up starts at each person's first visit.
sensitivity
    The chance that the test is positive in an infected person, as a number or a prior. By default it is 1.
specificity
    The chance that the test is negative in an uninfected person, as a number or a prior. By default it is 1.
misclassification
    The errors that can happen in reading a state, for use in place of ``sensitivity`` and ``specificity``. Give a dict
    such as ``{"ill -> well": 0.1}``, whose keys run from the true state to the one that is read, and whose values are
    numbers or priors. In a plain list of such keys, each has the prior Beta(1, 9). By default no reading is wrong.
error_free
    A 0/1 column that marks the readings that are known to be right, where others may be wrong.
error_formula
    Covariates, taken at the visit, that multiply the odds of each error in reading the state. By default the errors
    are equally likely at every visit.
initial_formula
    Covariates of the true state at the first visit, where an imperfect test or a set of states hides it. By default
    that state depends on the terms of ``formula``, and on the period in which the person entered. ``"1"`` gives
    everyone in a stratum the same chances.
outcomes
    The distribution of each measurement that the data were read with, such as
    ``{"titre": "lognormal", "pcr": "binary"}``. The true state is then hidden, and shows in these measurements. The
    other families are categorical, normal, t, gamma, weibull, exponential, beta, poisson, negative-binomial, binomial
    and beta-binomial. In place of a family, a dict may give ``family`` with any of ``trials``, ``categories``,
    ``dilutions``, ``order`` and ``species``, which the manual's page on outcomes describes.
outcome_formula
    Covariates, taken at the visit, that move the typical value of a measurement in each state, such as ``"batch"``.
    Give one text for all the ``outcomes``, or a dict by outcome.
shared
    The parameters that are made equal, such as ``{"rate": [["mild -> dead", "severe -> dead"]]}`` or
    ``{"hazard_ratio": {"sex": "all"}}``. A minus sign before a label gives an effect the opposite sign. ``"strata"``
    gives a parameter one value in all the strata of ``by``. By default nothing is tied.
classes
    Kinds of people that the data do not label. ``2`` adds a second class with rates of its own, and ``"mover-stayer"``
    adds people who never change state. Both need several visits a person. By default there is one class.
legacy
    Whether to define the model as the first release did, before its corrections. ``bp.load`` sets it for the saved
    fits that need it. Leave it out of a new analysis.
"""
_ATTRIBUTES = """
Attributes
----------
kind
    The family's name in analysis files and saved fits, which is ``"{kind}"``. Each option is an attribute too. A model
    cannot be changed once it is made, and holds neither data nor results.
"""
_ENTRY = re.compile(r"^(\w[\w, ]*)\n(?:    .*\n)+", re.MULTILINE)  # the options' names, then their indented text
_PARAMETERS = re.compile(r"^Parameters\n-+\n(?:.+\n)+", re.MULTILINE)


def with_shared_options[Family: type[Any]](family: Family) -> Family:
    """Complete a family's docstring: its Parameters gain each option that it takes and does not describe itself."""
    docstring = inspect.cleandoc(family.__doc__ or "")
    section = _PARAMETERS.search(docstring)
    if section is None:  # python -OO has removed the docstring
        return family
    described = {name for names in _ENTRY.findall(section[0]) for name in names.split(", ")}
    missing = {item.name for item in fields(family)} - described
    added = "".join(entry[0] for entry in _ENTRY.finditer(_SHARED) if entry[1] in missing)
    before = docstring[: section.end()]
    after = docstring[section.end() :]
    family.__doc__ = before + added + _ATTRIBUTES.format(kind=family.kind) + after
    return family
