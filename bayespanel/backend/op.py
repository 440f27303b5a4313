"""The PyTensor Ops of the panel likelihood: in all, and person by person."""

from collections.abc import Sequence
from typing import Any

import llvmlite.binding
import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize

from bayespanel.errors import BayespanelError
from bayespanel.kernels import layout, likelihood
from bayespanel.kernels.cache import SOURCE_HASH
from bayespanel.kernels.layout import ARRAYS, DONE, GRAD, INTS, POINTWISE, REALS, THETA, VALUE
from bayespanel.kernels.likelihood import OUT_OF_MEMORY
from bayespanel.kernels.pointers import KERNEL_SIGNATURE


def _checked(size: int, theta: Any, ints: Any, reals: Any) -> list[Any]:
    """The kernel reads raw memory, so nothing of another type or length may reach it."""
    theta, ints, reals = map(pt.as_tensor_variable, (theta, ints, reals))
    if theta.type.shape not in ((size,), (None,)) or theta.dtype.startswith("complex"):
        raise BayespanelError(f"The likelihood takes a vector of {size} real numbers, not {theta.type}.")
    return [pt.specify_shape(theta.astype("float64"), size), ints.astype("int64"), reals.astype("float64")]


class PanelLogLikelihood(Op):
    """From ``theta``, which has ``size`` elements, and packed data to the log-likelihood and its gradient."""

    __props__ = ("is_closed_form", "size")

    def __init__(self, is_closed_form: bool, size: int) -> None:
        self.is_closed_form, self.size = is_closed_form, size

    def make_node(self, *inputs: Any) -> Any:
        return Apply(self, _checked(self.size, *inputs), [pt.dscalar(), pt.tensor(dtype="float64", shape=(self.size,))])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Any) -> None:
        value, grad = likelihood.evaluate(self.is_closed_form, inputs[0], (inputs[1], inputs[2]))
        outputs[0][0], outputs[1][0] = np.asarray(value), grad

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, True], [False, False], [False, False]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        data = [DisconnectedType()(), DisconnectedType()()]
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "It has first derivatives only."), *data]
        return [cotangents[0] * outputs[1], *data]


class PersonLogLikelihoods(Op):
    """The terms of a ``total``, which has so many ``units``. Their sum is rewritten to it, and so takes one pass.

    The last three inputs are constants: a unit and its person for each term, and how often each person is repeated.
    """

    __props__ = ("total", "units")

    def __init__(self, total: PanelLogLikelihood, units: int) -> None:
        self.total, self.units = total, units

    def make_node(self, *inputs: Any) -> Any:
        people = [pt.as_tensor_variable(array) for array in inputs[3:]]
        output = pt.tensor(dtype="float64", shape=(int(people[-1].data.sum()),))
        return Apply(self, [*_checked(self.total.size, *inputs[:3]), *people], [output])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Any) -> None:
        theta, ints, reals, unit, person, counts = inputs
        terms = np.full(self.units, -np.inf)
        likelihood.evaluate(self.total.is_closed_form, theta, (ints, reals), pointwise=terms)
        outputs[0][0] = np.repeat(np.bincount(person, terms[unit], counts.size), counts)

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True], *[[False]] * 5]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        """The gradient of the total, with the cotangents in place of the units' weights."""
        theta, reals = inputs[0], inputs[2]
        ints, unit, person, counts = (inputs[k].data for k in (1, 3, 4, 5))
        by_person = pt.zeros(counts.size)[np.repeat(np.arange(counts.size), counts)].inc(cotangents[0])
        weight = pt.zeros(self.units + 1)[unit].inc(by_person[person])  # the last is for empty lanes
        units, places = layout.term_weights(ints)
        reals = reals[places].set(weight[units]) if units.size else reals
        return [self.total.make_node(theta, ints, reals).outputs[1], *(DisconnectedType()() for _ in range(5))]


@register_canonicalize
@node_rewriter([Sum])
def _sum_in_one_pass(_: Any, node: Any) -> Any:
    terms = node.inputs[0].owner
    if terms is None or node.outputs[0].type != pt.dscalar:
        return None
    if terms.op == pt.add:  # outcomes add a part of their own
        is_ours = any(isinstance(getattr(part.owner, "op", None), PersonLogLikelihoods) for part in terms.inputs)
        are_alike = len({part.type for part in terms.inputs}) == 1
        return [pt.add(*(part.sum() for part in terms.inputs))] if is_ours and are_alike else None
    if not isinstance(terms.op, PersonLogLikelihoods):
        return None
    return terms.op.total.make_node(*terms.inputs[:3]).outputs[:1]


def _kernel_in_numba(is_closed_form: bool) -> tuple[Any, str]:
    # A named symbol lets PyTensor cache the graph, although the kernel's address differs in each process.
    name = f"bayespanel_{SOURCE_HASH}_{is_closed_form:d}"
    llvmlite.binding.add_symbol(name, likelihood.compiled(is_closed_form).address)
    kernel, rows = numba.types.ExternalFunction(name, KERNEL_SIGNATURE), ARRAYS

    @numba_njit
    def evaluate(theta: Any, ints: Any, reals: Any, terms: Any) -> Any:
        a, b, c = np.ascontiguousarray(theta), np.ascontiguousarray(ints), np.ascontiguousarray(reals)
        value, grad, table = np.empty(1), np.empty(a.size), np.zeros((rows, 2), np.int64)
        table[THETA, 0], table[INTS, 0], table[REALS, 0] = a.ctypes.data, b.ctypes.data, c.ctypes.data
        table[THETA, 1], table[INTS, 1], table[REALS, 1] = a.size, b.size, c.size
        table[VALUE, 0], table[VALUE, 1] = value.ctypes.data, 1
        table[GRAD, 0], table[GRAD, 1] = grad.ctypes.data, a.size
        table[POINTWISE, 0], table[POINTWISE, 1] = terms.ctypes.data, terms.size
        if kernel(table.ctypes.data) != DONE:
            raise MemoryError(OUT_OF_MEMORY)
        # Numba frees an array after its last use, so each is used again after the call.
        return np.asarray(value[0] + 0 * (a.size + b.size + c.size + terms.size + table.size)), grad

    return evaluate, name


@register_funcify_and_cache_key(PanelLogLikelihood)
def _total_in_numba(op: PanelLogLikelihood, node: Any, **_: Any) -> tuple[Any, str]:
    evaluate, name = _kernel_in_numba(op.is_closed_form)

    @numba_njit
    def total(theta: Any, ints: Any, reals: Any) -> Any:
        return evaluate(theta, ints, reals, np.empty(0))

    return total, f"{name}_total"


@register_funcify_and_cache_key(PersonLogLikelihoods)
def _terms_in_numba(op: PersonLogLikelihoods, node: Any, **_: Any) -> tuple[Any, str]:
    evaluate, name = _kernel_in_numba(op.total.is_closed_form)
    units = op.units

    @numba_njit
    def by_person(theta: Any, ints: Any, reals: Any, unit: Any, person: Any, counts: Any) -> Any:
        terms, sums = np.full(units, -np.inf), np.zeros(counts.size)
        evaluate(theta, ints, reals, terms)
        for k in range(unit.size):
            sums[person[k]] += terms[unit[k]]
        return np.repeat(sums, counts)

    return by_person, f"{name}_terms_{units}"
