"""Random variables whose draws come from the package's own simulators."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.graph import Constant
from pytensor.tensor.random.op import RandomVariable

from bayespanel.backend.derived import refuse_interventions
from bayespanel.backend.op import PanelLogLikelihood, PersonLogLikelihoods
from bayespanel.backend.tensors import tensor
from bayespanel.core.autodiff.expression import Expr, concatenate
from bayespanel.core.likelihood.bound_model import BoundModel
from bayespanel.core.likelihood.forward import ForwardLikelihood
from bayespanel.core.likelihood.people import People
from bayespanel.core.likelihood.spells import SpellLikelihood
from bayespanel.core.parameters.blocks import Block
from bayespanel.core.parameters.values import Values
from bayespanel.errors import BayespanelError

type Inputs = Mapping[Expr, Any]  # a tensor for each block's placeholder

# The simulators are NumPy, so there is nothing for Numba to compile and nothing for the user to do.
warnings.filterwarnings("ignore", "Numba will use object mode to run SimulatedRV")


class Law(ABC):
    """A distribution of arrays of one ``shape``, given some ``blocks``."""

    def __init__(self, title: str, blocks: Sequence[Block], shape: tuple[int, ...], dtype: str) -> None:
        self.title, self.blocks, self.shape, self.dtype = title, blocks, shape, dtype

    def __repr__(self) -> str:
        return self.title

    @property
    def batch(self) -> tuple[int, ...]:
        """The axis of independent values, if there are several."""
        return self.shape[:-1][:1]

    @abstractmethod
    def draw(self, given: Values, rng: np.random.Generator) -> np.ndarray: ...

    @abstractmethod
    def log_density(self, value: Any, given: Inputs) -> Any: ...

    @abstractmethod
    def typical(self, given: Inputs) -> Any:
        """A value with a finite density."""

    def variable(self, given: Inputs) -> Any:
        inputs = ",".join(f"(p{k})" for k in range(len(self.blocks)))
        signature = f"{inputs}->(n,m)" if len(self.shape) > 2 else f"{inputs}->(n)"
        op = SimulatedRV(name="bayespanel", signature=signature, dtype=self.dtype, law=self)
        parameters = (given[block.value].ravel() for block in self.blocks)
        return op(*parameters, size=self.batch, rng=pt.random.shared_rng(seed=None), return_next_rng=True)[1]

    def inputs(self, node_inputs: Sequence[Any]) -> dict[Expr, Any]:
        """Each block's tensor, from the inputs of the variable's node. Those start with the generator and the size."""
        return {block.value: value for block, value in zip(self.blocks, node_inputs[2:], strict=True)}


class SimulatedRV(RandomVariable):
    __props__ = (*RandomVariable.__props__, "law")

    def __init__(self, *, law: Law, **options: Any) -> None:
        super().__init__(**options)
        self.law, self._print_name = law, (law.title, rf"\operatorname{{{law.title}}}")

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> Any:
        return self.law.shape[len(self.law.batch) :]

    def rng_fn(self, rng: np.random.Generator, *arguments: Any, **_: Any) -> Any:
        *parameters, size = arguments
        if tuple(size or ()) != self.law.batch:
            raise BayespanelError(f"{self.law} has the shape of its data, and cannot be given another.")
        pairs = zip(self.law.blocks, parameters, strict=True)
        return self.law.draw({block.name: np.reshape(value, (1, *block.priors.shape)) for block, value in pairs}, rng)


@_logprob.register(SimulatedRV)
def _log_density(op: SimulatedRV, values: Sequence[Any], *inputs: Any, **_: Any) -> Any:
    return op.law.log_density(values[0], op.law.inputs(inputs))


@_support_point.register(SimulatedRV)
def _typical(op: SimulatedRV, _: Any, *inputs: Any) -> Any:
    return op.law.typical(op.law.inputs(inputs))


class Readings(Law):
    """Everyone's readings, with a log-density for each person."""

    def __init__(self, bound: BoundModel, title: str = "Panel") -> None:
        self.people = people = People(bound)
        super().__init__(title, list(bound.parameters.blocks.values()), people.shape, people.readings.dtype.name)

    def draw(self, given: Values, rng: np.random.Generator) -> np.ndarray:
        if not all(np.isfinite(values).all() for values in given.values()):
            raise BayespanelError(f"{self} cannot be drawn, because a parameter is out of its range. Bound its prior.")
        return self.people.replicate(given, rng)

    def typical(self, given: Inputs) -> Any:
        return pt.constant(self.people.readings)

    def log_density(self, value: Any, given: Inputs) -> Any:
        if not (isinstance(value, Constant) and np.array_equal(value.data, self.people.readings, equal_nan=True)):
            raise BayespanelError(f"{self} has a density only for its panel's readings. For others, read a new panel.")
        refuse_interventions(list(given.values()))
        likelihood, counts = self.people.bound.likelihood, self.people.counts
        units = likelihood.units

        def by_person(by_unit: Any) -> Any:
            sums = pt.zeros(counts.size)[units.person].inc(by_unit[units.unit])
            return sums[np.repeat(np.arange(counts.size), counts)]

        if isinstance(likelihood, SpellLikelihood):
            return by_person(tensor(likelihood.terms, given))
        assert isinstance(likelihood, ForwardLikelihood)
        parts = likelihood.total()
        op = PersonLogLikelihoods(PanelLogLikelihood(parts.is_closed_form, parts.theta.size), units.weight.size)
        if not (offsets := likelihood.vectors.offsets).size:
            return op(tensor(parts.theta, given), *parts.data, units.unit, units.person, counts)
        both, uses = tensor(concatenate([parts.theta, offsets]), given), likelihood.offset_counts.tocoo()
        unscaled = pt.zeros(units.weight.size)[uses.row].inc(both[parts.theta.size + uses.col] * uses.data)
        return op(both[: parts.theta.size], *parts.data, units.unit, units.person, counts) + by_person(unscaled)


def total_log_likelihood(bound: BoundModel, given: Inputs) -> Any:
    parts = bound.likelihood.total()
    if not parts.theta.size:
        return tensor(parts.direct, given)
    kernel = PanelLogLikelihood(parts.is_closed_form, parts.theta.size)
    return tensor(parts.direct, given) + kernel.make_node(tensor(parts.theta, given), *parts.data).outputs[0]
