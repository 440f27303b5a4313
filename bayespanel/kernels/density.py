"""A log-density and its gradient as a C function, in the form that nutpie calls.

The density is a tape's first output, plus a likelihood kernel applied to the other outputs.
"""

import ctypes
import math
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

from bayespanel.kernels import likelihood, tape
from bayespanel.kernels.compiling import Ints, Reals, callback, inner
from bayespanel.kernels.layout import ARRAYS, DONE, GRAD, INTS, REALS, THETA, VALUE
from bayespanel.kernels.likelihood import OUT_OF_MEMORY
from bayespanel.kernels.pointers import call, ints_of, reals_of, table_of
from bayespanel.kernels.threads import SharedKernel

_DOUBLES = types.CPointer(types.double)
_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_EXPAND = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
# The table's rows. The last two hold the kernel's address and the number of slots, and whether a call has failed
# and whether the caller has asked all calls to stop.
_CODE, _BLOCKS, _OUTPUTS, _CONSTANTS, _INTS, _REALS, _SPRING, _REST, _FAILED = range(9)
# A spring pulls one slot of the tape towards a target, by taking stiffness * distance^2 / 2 from the density.
SLOT, TARGET, STIFFNESS, REACHED, HEIGHT = range(5)  # the last two are filled in: the slot, and the density without it
FINITE, _NOT_FINITE, FATAL = 0, 4, -1  # nutpie goes on from a point with a positive code, and stops at a negative


@inner
def _compute(x: Reals, grad: Reals, value: Reals, table: Ints) -> int:
    spring = reals_of(table, _SPRING)
    slots, code, outputs = table[_REST, 1], ints_of(table, _CODE), ints_of(table, _OUTPUTS)
    values, count = np.empty(tape.ROWS * slots), outputs.size - 1
    tape.run(code, x, reals_of(table, _CONSTANTS), values)
    passed, arrays = np.empty(2 * count + 1), np.zeros((ARRAYS, 2), np.int64)  # theta, its gradient and the value
    for at in range(count):
        passed[at] = values[outputs[at + 1]]
    for k in range(2):
        arrays[INTS, k], arrays[REALS, k] = table[_INTS, k], table[_REALS, k]
    arrays[THETA, 0], arrays[GRAD, 0] = passed.ctypes.data, passed[count:].ctypes.data
    arrays[THETA, 1] = arrays[GRAD, 1] = count
    arrays[VALUE, 0], arrays[VALUE, 1] = passed[2 * count :].ctypes.data, 1
    if call(table[_REST, 0], arrays.ctypes.data) != DONE:
        return FATAL
    value[0] = values[outputs[0]] + passed[2 * count]
    bar = np.zeros(slots)
    bar[outputs[0]] = 1.0
    if spring.size:
        slot = int(spring[SLOT])
        spring[REACHED], spring[HEIGHT] = values[slot], value[0]
        if spring[STIFFNESS]:
            distance = values[slot] - spring[TARGET]
            value[0] -= 0.5 * spring[STIFFNESS] * distance * distance
            bar[slot] -= spring[STIFFNESS] * distance
    for at in range(arrays[GRAD, 1]):  # Numba frees an array after its last use, which must follow the call
        bar[outputs[at + 1]] += passed[count + at]
    tape.pull_back(code, ints_of(table, _BLOCKS), values, bar)
    finite = math.isfinite(value[0])
    for at in range(x.size):
        grad[at] = bar[at]
        finite &= math.isfinite(bar[at])
    return FINITE if finite else _NOT_FINITE


def _density(size: int, x: Any, grad: Any, value: Any, data: Any) -> int:
    table = numba.carray(data, (_FAILED + 1, 2), np.int64)
    if table[_FAILED, 1]:
        value[0] = 0.0
        for at in range(size):
            value[0], grad[at] = value[0] - x[at] * x[at] / 2, -x[at]
        return FINITE
    try:
        code = _compute(numba.carray(x, size), numba.carray(grad, size), numba.carray(value, 1), table)
    except Exception:  # left alone, it would come out as 0, which means success
        code = FATAL
    if code == FATAL:
        table[_FAILED, 0] = 1
    return code


def _identity(size: int, _expanded: int, x: Any, out: Any, _data: Any) -> int:
    for at in range(size):
        out[at] = x[at]
    return 0


@cache
def identity() -> Any:
    """The C function by which nutpie records a draw."""
    return callback(_EXPAND, _identity)


@cache
def _compiled() -> tuple[Any, Any]:
    function = callback(_DENSITY, _density)
    return function, ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)(function.address)


class Density:
    """A tape joined to packed data. ``function`` and ``table`` are what nutpie needs."""

    def __init__(
        self,
        code: Ints,
        blocks: Ints,
        outputs: Ints,
        constants: Reals,
        slots: int,
        data: tuple[Ints, Reals],
        is_closed_form: bool,
    ) -> None:
        self._arrays = (code, blocks, outputs, constants, *data, np.zeros(0))
        self._kernel = SharedKernel(likelihood.compiled(is_closed_form), data[0])
        self.table = np.vstack([table_of(*self._arrays), (self._kernel.address, slots), (0, 0)])
        self._address = self.table.ctypes.data
        self.function, self._call = _compiled()

    def attach_spring(self) -> Reals:
        """A slack spring, whose entries the caller may then set."""
        self._spring = np.zeros(5)
        self.table[_SPRING] = table_of(self._spring)
        return self._spring

    def stop(self) -> None:
        """Become a standard normal, so that a draw in any thread ends at once. An error would make nutpie panic."""
        self.table[_FAILED, 1] = 1

    def raise_if_failed(self) -> None:
        if self.table[_FAILED, 0]:
            raise self._kernel.error or MemoryError(OUT_OF_MEMORY)

    def __call__(self, x: Reals) -> tuple[float, Reals]:
        """The log-density and its gradient; minus infinity and zeros where they are not finite."""
        buffer = np.empty(2 * x.size + 1)
        buffer[: x.size] = x
        at, step = buffer.ctypes.data, 8 * x.size
        if self._call(x.size, at, at + step, at + 2 * step, self._address):
            self.raise_if_failed()
            return -math.inf, np.zeros(x.size)
        return float(buffer[-1]), buffer[x.size : -1]
