"""A bound model as a PyMC model."""

from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from bayespanel import limits
from bayespanel.backend import derived, joint
from bayespanel.backend.given import fitted_to, refuse_other_order, refuse_wrong_labels, within
from bayespanel.backend.priors import random_variable
from bayespanel.backend.tensors import inputs_of, shaped, tensor
from bayespanel.backend.variables import Readings, total_log_likelihood
from bayespanel.core.autodiff.expression import Expr, placeholder
from bayespanel.core.likelihood import people
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.likelihood.labelling import Labelling
from bayespanel.core.parameters.blocks import Block
from bayespanel.errors import BayespanelError, unknown

_CENTRING = (
    " That is the rate at the covariates' means. To make it the reported baseline, also give the model any prior for "
    "'rate', which your tensor replaces."
)


def build(bound: BoundModel, given: Mapping[str, Any]) -> pm.Model:
    """In the model whose context this is, or else in a new one. ``given`` are tensors that replace parameters."""
    with pm.Model.get_context(error_if_none=False) or pm.Model() as model:
        _Builder(model, bound).add_all(given)
    return model


def check_names(bound: BoundModel, names: Sequence[str]) -> None:
    """Refuse any name that is not that of a parameter, and say which to give instead."""
    blocks, reported = list(bound.parameters.blocks.values()), Labelling(bound).derived
    for name in (name for name in names if name not in bound.parameters.blocks):
        if name in reported:
            behind = derived.parameters_behind(reported[name], blocks)
            centring = _CENTRING if "base_rate" in behind and bound.predictor.design.labels else ""
            raise BayespanelError(
                f"In this model {name!r} is derived from other parameters. Give {behind} instead.{centring}"
            )
        if keyed := [block.name for block in blocks if block.key == name]:
            raise BayespanelError(f"{name!r} is the name of a prior, and its parameter is {keyed[0]!r}. Give that.")
        raise unknown("parameter of this model", name, bound.parameters.blocks)


def add_dimension(model: pm.Model, name: str, labels: Sequence[Any]) -> str:
    """Add a dimension to the model, and give the name that it has there.

    Nested models share their dimensions, so a name that is taken by other labels gets its own model's prefix.
    """
    while name in model.dim_lengths and list(model.coords[name] or ()) != list(labels):
        if not model.prefix:
            refuse_other_order(model.coords[name] or (), labels, f"The PyMC model's dimension {name!r}")
        name = f"{name}_" if "::" in name or not model.prefix else model.name_for(name)
    model.add_coord(name, labels)
    return name


def observe(name: str, law: Readings, known: Mapping[Expr, Any]) -> Any:
    model = pm.modelcontext(None)
    dims = [add_dimension(model, dim, labels) for dim, labels in law.people.coords.items()]
    readings = law.people.readings  # as a constant, PyMC does not take a missing outcome for one to impute
    return model.register_rv(
        law.variable(known), name, observed=law.typical(known) if readings.ndim > 2 else readings, dims=dims
    )


class _Builder:
    def __init__(self, model: pm.Model, bound: BoundModel) -> None:
        self._model, self._bound, self._labels = model, bound, Labelling(bound)
        self._blocks, self._waiting = list(bound.parameters.blocks.values()), dict(self._labels.derived)
        self._dims = {dim: add_dimension(model, dim, labels) for dim, labels in self._labels.coords.items()}
        self._known: dict[Expr, Any] = {}

    def add_all(self, given: Mapping[str, Any]) -> None:
        for name in (*(block.name for block in self._blocks if block.name not in given), people.NAME, "log_likelihood"):
            if self._is_taken(name):
                raise BayespanelError(
                    f"The PyMC model already has a variable {name!r}. Pass it in parameters=, rename it, or build "
                    "within a nested pm.Model(name=...)."
                )
        together = [block for block in self._blocks if block.warp and block.groups and block.name not in given]
        for block in self._blocks:
            if block.name in given:
                self._replace(block, given[block.name])
            elif block not in together:
                self._declare(block)
        self._add_levers()
        if together:
            self._declare_jointly(together)
        self._add_other_quantities()
        total = total_log_likelihood(self._bound, self._known)
        # Weighted data have no distribution to draw from, and counts may be too large to lay out one by one.
        is_weighted = "weights" in self._bound.observed.panel.roles
        if is_weighted or people.People(self._bound).shape[0] > limits.SIMULATED_PEOPLE:
            pm.Potential("log_likelihood", total)
            return
        observe(people.NAME, Readings(self._bound), self._known)
        pm.Deterministic("log_likelihood", total)

    def _is_taken(self, name: str) -> bool:
        return self._model.name_for(name) in self._model.root.named_vars

    def _dims_of(self, name: str) -> tuple[str, ...] | None:
        return tuple(self._dims[dim] for dim in self._labels.dims[name]) or None

    def _name(self, name: str, value: Any) -> Any:
        return pm.Deterministic(name, shaped(value, self._labels.shape(name)), dims=self._dims_of(name))

    def _replace(self, block: Block, value: Any) -> None:
        name, shape, axes = block.name, self._labels.shape(block.name), self._labels.dims[block.name]
        domain = max(block.domain[0], block.limits[0]), min(block.domain[1], block.limits[1])
        refuse_wrong_labels(value, f"parameters[{name!r}]", [self._labels.coords[axis] for axis in axes])
        found = fitted_to(value, f"parameters[{name!r}]", shape, ", ".join(axes) or "one number", domain)
        if not self._is_taken(name):
            found = self._name(name, found)
        elif self._model[name] is not value:
            raise BayespanelError(f"The PyMC model has another variable named {name!r}. Rename that one.")
        self._known[block.value] = within(found, domain)

    def _declare(self, block: Block) -> None:
        name, shape = block.name, self._labels.shape(block.name)
        if len(block.groups) == 1 and block.groups[0].index.size == block.priors.size:
            self._known[block.value] = random_variable(name, block.groups[0], block, shape, self._dims_of(name))
            return
        parts = {
            placeholder(group.index.size): random_variable(f"{name}_{at}", group, block, group.index.shape, None)
            for at, group in enumerate(block.groups)
        }
        self._known[block.value] = self._name(name, tensor(block.scatter(list(parts), block.fixed), parts))

    def _declare_jointly(self, blocks: Sequence[Block]) -> None:
        law = joint.Joint(self._bound, blocks)
        variable = self._model.register_rv(
            law.variable(self._known), "components", default_transform=joint.Windows(law)
        )
        for block, value in zip(blocks, law.split(variable).values(), strict=True):
            self._known[block.value] = self._name(block.name, value)
        for block in blocks:
            free = pm.Deterministic(f"{block.name}_free", joint.coordinates(block, self._known))
            self._name_only(f"{block.name}_prior", joint.at_coordinates(block, free, self._known)[1])
        self._name_only("log_prior", law.log_prior(self._known))

    def _name_only(self, name: str, value: Any) -> None:
        """A part of the density that can be looked up, and is not computed for each draw."""
        self._model.add_named_variable(value.copy(self._model.name_for(name)))

    def _add_levers(self) -> None:
        """Name the quantities that stand for parameters one to one, so that the likelihood goes through them."""
        ready = {name: value for name, value in self._waiting.items() if inputs_of(value) <= set(self._known)}
        for name in sorted(ready, key=lambda name: len(inputs_of(ready[name]))):
            if not self._is_taken(name) and (levers := derived.levers(ready[name])):
                computed = shaped(tensor(self._waiting.pop(name), self._known), self._labels.shape(name))
                named = self._name(name, computed)
                for lever in levers:
                    old = shaped(self._known[lever.block], lever.block.shape)
                    self._known[lever.block] = lever.pulled(old, named, computed)

    def _add_other_quantities(self) -> None:
        carrier, settled = self._blocks[0].value, dict(self._known)
        for name, value in self._waiting.items():
            if not self._is_taken(name):
                computed = shaped(tensor(value, settled), self._labels.shape(name))
                behind = derived.parameters_behind(value, self._blocks)
                message = f"{name!r} is derived, so setting it does not change the model. Set {behind} instead."
                self._known[carrier] = derived.guarded(
                    self._known[carrier], self._name(name, computed), computed, message
                )
