"""A long expression as one PyTensor Op. Spelt out, a mixture's would take minutes to compile."""

from collections.abc import Sequence
from typing import Any

import llvmlite.binding
import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayespanel.core.autodiff.compiler import Program
from bayespanel.kernels import tape_call
from bayespanel.kernels.cache import SOURCE_HASH
from bayespanel.kernels.layout import DONE
from bayespanel.kernels.likelihood import OUT_OF_MEMORY
from bayespanel.kernels.pointers import KERNEL_SIGNATURE, table_of
from bayespanel.kernels.tape_call import BLOCKS, CODE, CONSTANTS, COTANGENT, OUTPUTS, RESULT, ROWS, SLOTS, X


def on_tape(program: Program, x: Any) -> Any:
    """The program's outputs, flat, at a vector whose length is static."""
    arrays = (np.zeros(0), program.code, program.blocks, program.outputs, program.constants)
    return Tape(program.slots, program.outputs.size)(x, *arrays)


class Tape(Op):
    """From the inputs of `tape_call`, in order, to a result of this ``size``."""

    __props__ = ("slots", "size")

    def __init__(self, slots: int, size: int) -> None:
        self.slots, self.size = slots, size

    def make_node(self, *inputs: Any) -> Any:
        kinds = ("float64", "float64", "int64", "int64", "int64", "float64")
        tensors = [pt.as_tensor_variable(value).astype(kind) for value, kind in zip(inputs, kinds, strict=True)]
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=(self.size,))])

    def perform(self, node: Any, inputs: Sequence[Any], outputs: Any) -> None:
        arrays = [*map(np.ascontiguousarray, inputs), np.empty(self.size)]
        table = np.vstack([table_of(*arrays), (self.slots, 0)])
        if tape_call.compiled().ctypes(table.ctypes.data) != DONE:
            raise MemoryError(OUT_OF_MEMORY)
        outputs[0][0] = arrays[RESULT]

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[True], [True], *[[False]] * 4]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        x, cotangent, *program = inputs
        rest = [DisconnectedType()() for _ in program]
        if cotangent.type.shape != (0,):
            second = [grad_not_implemented(self, k, inputs[k], "It has first derivatives only.") for k in (0, 1)]
            return [*second, *rest]
        return [Tape(self.slots, x.type.shape[0])(x, cotangents[0], *program), cotangent, *rest]


@register_funcify_and_cache_key(Tape)
def _in_numba(op: Tape, node: Any, **_: Any) -> tuple[Any, str]:
    name, slots, size = f"bayespanel_{SOURCE_HASH}_tape", op.slots, op.size
    llvmlite.binding.add_symbol(name, tape_call.compiled().address)
    run = numba.types.ExternalFunction(name, KERNEL_SIGNATURE)

    @numba_njit
    def evaluate(x: Any, cotangent: Any, code: Any, blocks: Any, outputs: Any, constants: Any) -> Any:
        a, b, result = np.ascontiguousarray(x), np.ascontiguousarray(cotangent), np.empty(size)
        table = np.zeros((ROWS, 2), np.int64)
        table[X, 0], table[COTANGENT, 0], table[RESULT, 0] = a.ctypes.data, b.ctypes.data, result.ctypes.data
        table[X, 1], table[COTANGENT, 1], table[RESULT, 1] = a.size, b.size, size
        table[CODE, 0], table[BLOCKS, 0], table[OUTPUTS, 0] = code.ctypes.data, blocks.ctypes.data, outputs.ctypes.data
        table[CODE, 1], table[BLOCKS, 1], table[OUTPUTS, 1] = code.size, blocks.size, outputs.size
        table[CONSTANTS, 0], table[CONSTANTS, 1], table[SLOTS, 0] = constants.ctypes.data, constants.size, slots
        if run(table.ctypes.data) != DONE:
            raise MemoryError(OUT_OF_MEMORY)
        # Numba frees an array after its last use, so each is used again after the call.
        in_use = a.size + b.size + code.size + blocks.size + outputs.size + constants.size + table.size
        return result[: size + 0 * in_use]

    return evaluate, f"{name}_{slots}_{size}"
