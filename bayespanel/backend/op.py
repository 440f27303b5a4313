"""The PyTensor Op of the panel likelihood."""

from collections.abc import Sequence
from typing import Any

import llvmlite.binding
import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayespanel.kernels import likelihood
from bayespanel.kernels.cache import SOURCE_HASH
from bayespanel.kernels.likelihood import DONE, GRAD, INTS, OUT_OF_MEMORY, REALS, THETA, VALUE
from bayespanel.kernels.pointers import KERNEL_SIGNATURE


class PanelLogLikelihood(Op):
    """From ``theta`` and packed data to the log-likelihood and its gradient, in one pass."""

    __props__ = ("is_closed_form",)

    def __init__(self, is_closed_form: bool) -> None:
        self.is_closed_form = is_closed_form

    def make_node(self, *inputs: Any) -> Any:
        theta, ints, reals = map(pt.as_tensor_variable, inputs)
        return Apply(self, [theta, ints, reals], [pt.dscalar(), theta.type()])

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


@register_funcify_and_cache_key(PanelLogLikelihood)
def _in_numba(op: PanelLogLikelihood, node: Any, **_: Any) -> tuple[Any, str]:
    # A named symbol lets PyTensor cache the graph, although the kernel's address differs in each process.
    name = f"bayespanel_{SOURCE_HASH}_{op.is_closed_form:d}"
    llvmlite.binding.add_symbol(name, likelihood.compiled(op.is_closed_form).address)
    kernel, rows = numba.types.ExternalFunction(name, KERNEL_SIGNATURE), likelihood.ARRAYS

    @numba_njit
    def log_likelihood(theta: Any, ints: Any, reals: Any) -> Any:
        a, b, c = np.ascontiguousarray(theta), np.ascontiguousarray(ints), np.ascontiguousarray(reals)
        value, grad, table = np.empty(1), np.empty(a.size), np.zeros((rows, 2), np.int64)
        table[THETA, 0], table[INTS, 0], table[REALS, 0] = a.ctypes.data, b.ctypes.data, c.ctypes.data
        table[THETA, 1], table[INTS, 1], table[REALS, 1] = a.size, b.size, c.size
        table[VALUE, 0], table[VALUE, 1] = value.ctypes.data, 1
        table[GRAD, 0], table[GRAD, 1] = grad.ctypes.data, a.size
        if kernel(table.ctypes.data) != DONE:
            raise MemoryError(OUT_OF_MEMORY)
        # Numba frees an array after its last use, so each is used again after the call.
        return np.asarray(value[0] + 0 * (a.size + b.size + c.size + table.size)), grad

    return log_likelihood, name
