"""Analysis: what to read, what to fit and how, with the rules by which flags change it."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from bayespanel import options
from bayespanel.errors import BayespanelError, BayespanelWarning, listing, naming, unknown
from bayespanel.families.model import Model
from bayespanel.families.registry import FAMILIES, make_model
from bayespanel.io.catalogue import data_set
from bayespanel.io.reader import read
from bayespanel.panel import units
from bayespanel.panel.data import by_names
from bayespanel.panel.panel import Panel

_SAMPLER: dict[str, Callable[[Any, str], Any]] = {
    "seed": lambda value, _: options.seed(value),
    "method": partial(options.choice, choices=("nuts", "laplace", "pymc")),
    **dict.fromkeys(("draws", "tune", "chains", "cores"), partial(options.whole, least=1)),
    "target_accept": lambda value, _: options.target_accept(value),
}
# Options that say the same thing in another way, so that giving the key withdraws them.
_DISPLACES = {
    "codes": ("threshold",),
    "threshold": ("codes", "positive_below"),
    "positive_below": ("threshold",),
    "strain_columns": ("state", "state_columns"),
    "state": ("state_columns", "strain_columns", "time_columns", "times", "covariate_columns"),
    "state_columns": ("state", "strain_columns", "time"),
    "times": ("time_columns",),
    "time_columns": ("times",),
}
_NUTS_ONLY = ("tune", "target_accept")


def checked_sampler(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The sampler's settings in their standard form, or an error that names the one at fault."""
    options.known_keys(settings, "key in [sampler]", _SAMPLER)
    return {name: _SAMPLER[name](value, name) for name, value in settings.items()}


@dataclass(frozen=True, kw_only=True)
class Analysis:
    """An analysis before any data are read.

    Attributes
    ----------
    name : str
        What messages call it; empty when there is no analysis file.
    file, dataset
        The data: a file, or the name of a bundled data set. With both, the file is read like that data set.
    reading, model_options, sampler : dict
        Options of `bayespanel.read`; of the model, with its ``kind``; and of `bayespanel.fit`.
    vary : dict
        For ``compare-priors``: a ``parameter``, its ``values``, and perhaps a ``conclusion``.
    """

    name: str = ""
    description: str = ""
    file: Path | None = None
    dataset: str | None = None
    by: tuple[str, ...] = ()
    reading: Mapping[str, Any] = field(default_factory=dict)
    model_options: Mapping[str, Any] = field(default_factory=dict)
    prior_sets: Mapping[str, Any] = field(default_factory=dict)
    sampler: Mapping[str, Any] = field(default_factory=dict)
    vary: Mapping[str, Any] = field(default_factory=dict)

    def on(self, file: Path) -> Self:
        """This analysis on another file."""
        return replace(self, file=file)

    def changed(
        self,
        *,
        by: Sequence[str] | None,
        reading: Mapping[str, Any],
        model_options: Mapping[str, Any],
        sampler: Mapping[str, Any],
    ) -> Self:
        """This analysis with flags laid over it. An option that is set to None is withdrawn."""
        kind = model_options.get("kind")
        kept = self if kind in (None, self.model_options.get("kind")) else self._for_family(kind)
        withdrawn = _NUTS_ONLY if sampler.get("method") == "laplace" else ()
        kept_settings = {name: value for name, value in self.sampler.items() if name not in withdrawn}
        return replace(
            kept,
            name=f"{self.name}, with the flags" if self.name and model_options else self.name,
            by=self.by if by is None else by_names(by),
            reading=_laid_over(self.reading, reading),
            model_options={**kept.model_options, **model_options},
            sampler=kept_settings | checked_sampler(sampler),
        )

    def panel(self) -> Panel:
        """Read the data."""
        if self.dataset is not None:
            path, reading = data_set(self.dataset)
            return read(self.file or path, **self._over_data_set(reading))
        if self.file is None:
            raise BayespanelError(f'{self.name} names no data. Add file = "..." under [data], or give --data.')
        modelled = self.model_options.get("outcomes")
        implied: dict[str, Any] = {"outcomes": list(modelled)} if isinstance(modelled, Mapping) else {}
        return read(self.file, **{**implied, **self.reading})

    def model(self, panel: Panel) -> Model:
        """The model. Without a ``kind`` it is a Markov chain, or for data on two species, their model."""
        settings = {name: value for name, value in self.model_options.items() if value is not None}
        with naming(self.name):
            kind = settings.pop("kind", "two-species" if panel.species else "markov")
            _refuse_foreign_options(kind, settings)
            model = make_model(kind, settings)
            for name, priors in self.prior_sets.items():
                with naming(f"[prior_sets.{name}]"):
                    model.with_priors(priors)
        return model

    def named_priors(self, model: Model, panel: Panel, names: Sequence[str] | None) -> dict[str, Any]:
        """The priors of each named set. By default the analysis's own sets, or if it has none, the family's."""
        typical_gap = float(np.median(model.bind(panel, self.by).observed.typical_gap))
        built_in = model.prior_sets(typical_gap)
        known = {"default": None, **built_in, **self.prior_sets}
        chosen = options.texts(names or list(self.prior_sets or built_in), "priors")
        return {name: known[options.choice(name, "prior set", known)] for name in chosen}

    def _over_data_set(self, own: dict[str, Any]) -> dict[str, Any]:
        """The reading options laid over the data set's ``own``."""
        if self.file is not None:
            own.pop("interval", None)  # a fact about that survey, not about how files are written
            if any(self.reading.get(name) for name in ("state", "state_columns", "strain_columns")):
                own.pop("species", None)
        elif (unit := own.get("time_unit")) and units.unit_name(self.reading.get("time_unit", unit)) != unit:
            raise BayespanelError(
                f"The times of {self.dataset} are in {unit}s, and time_unit would only relabel them. "
                "To show the rates in another unit, use --rates-per."
            )
        return _laid_over(own, self.reading)

    def _for_family(self, kind: str) -> Self:
        """This analysis without the options and priors that a family lacks."""
        own, prior_names = _option_names(kind), set(FAMILIES[kind].prior_names())
        if kind == "mixture":
            prior_names.add("base")  # one of its named sets, which may also be given in place of a table

        def suits(priors: Any) -> bool:
            return set(priors if isinstance(priors, Mapping) else ["base"]) <= prior_names

        unsuited = [
            name
            for name, value in self.model_options.items()
            if name != "kind" and (name not in own or (name == "priors" and not suits(value)))
        ]
        if unsuited:
            warnings.warn(
                f"{self.name}: left out, as not applying to a {kind} model: {listing(unsuited)}.",
                BayespanelWarning,
                stacklevel=3,
            )
        return replace(
            self,
            model_options={name: value for name, value in self.model_options.items() if name not in unsuited},
            prior_sets={name: priors for name, priors in self.prior_sets.items() if suits(priors)},
        )


def _option_names(kind: Any) -> list[str]:
    return [item.name for item in fields(FAMILIES[options.choice(kind, "model kind", FAMILIES)])]


def _refuse_foreign_options(kind: str, names: Iterable[str]) -> None:
    """Refuse an option that this kind of model lacks, naming any kinds that have it."""
    own = _option_names(kind)
    for name in names:
        if name in own:
            continue
        if others := [other for other in FAMILIES if name in _option_names(other)]:
            raise BayespanelError(
                f"The option {name} does not apply to a {kind} model. "
                f"Remove it, or choose the kind (--model) from: {listing(others)}."
            )
        raise unknown(f"option of a {kind} model", name, ["kind", *own])


def _laid_over(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The reading options with the changes, and without those that the changes displace."""
    withdrawn = {other for name in changes if changes[name] is not None for other in _DISPLACES.get(name, ())}
    return {name: value for name, value in base.items() if name not in withdrawn} | dict(changes)
