"""The PyTensor Op of the panel likelihood."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayespanel.kernels import likelihood
from bayespanel.kernels.compiling import SOURCE_HASH


class PanelLogLikelihood(Op):
    """From ``theta`` and packed data to the log-likelihood and its gradient, in one pass."""

    __props__ = ("is_closed_form",)

    def __init__(self, is_closed_form: bool) -> None:
        self.is_closed_form = is_closed_form

    @property
    def kernel(self) -> Any:
        return likelihood.closed_form if self.is_closed_form else likelihood.general

    def make_node(self, *inputs: Any) -> Any:
        theta, ints, reals = map(pt.as_tensor_variable, inputs)
        return Apply(self, [theta, ints, reals], [pt.dscalar(), theta.type()])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Any) -> None:
        grad = np.empty(inputs[0].size)
        outputs[0][0] = np.asarray(self.kernel(*(np.array(array) for array in inputs), grad, np.empty(0)))
        outputs[1][0] = grad

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True, True], [False, False], [False, False]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        data = [DisconnectedType()(), DisconnectedType()()]
        if not isinstance(cotangents[1].type, DisconnectedType):
            return [grad_not_implemented(self, 0, inputs[0], "It has first derivatives only."), *data]
        return [cotangents[0] * outputs[1], *data]


@register_funcify_and_cache_key(PanelLogLikelihood)
def _in_numba(op: PanelLogLikelihood, node: Any, **_: Any) -> tuple[Any, str]:
    kernel = op.kernel

    @numba_njit
    def log_likelihood(theta: Any, ints: Any, reals: Any) -> Any:
        grad = np.empty(theta.size)
        # Copies are writable and contiguous, which is the one signature that the cached kernel has.
        return np.asarray(kernel(theta.copy(), ints.copy(), reals.copy(), grad, np.empty(0))), grad

    return log_likelihood, f"bayespanel{SOURCE_HASH}{op.is_closed_form}"
