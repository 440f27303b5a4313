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
from bayespanel.kernels.compiling import Ints, Reals, callback
from bayespanel.kernels.likelihood import ARRAYS, GRAD, INTS, REALS, THETA
from bayespanel.kernels.pointers import call, ints_of, reals_of, table_of

_DOUBLES = types.CPointer(types.double)
_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_EXPAND = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
# The table's rows. The last holds the kernel's address and the number of slots.
_CODE, _BLOCKS, _OUTPUTS, _CONSTANTS, _INTS, _REALS, _REST = range(7)


def _density(size: int, x: Any, grad: Any, value: Any, data: Any) -> int:
    table = numba.carray(data, (_REST + 1, 2), np.int64)
    slots, code, outputs = table[_REST, 1], ints_of(table, _CODE), ints_of(table, _OUTPUTS)
    values, slopes, count = np.empty(slots), np.empty((2, slots)), outputs.size - 1
    tape.run(code, numba.carray(x, size), reals_of(table, _CONSTANTS), values, slopes)
    both, arrays = np.empty(2 * count), np.zeros((ARRAYS, 2), np.int64)  # theta, then its gradient
    for at in range(count):
        both[at] = values[outputs[at + 1]]
    for k in range(2):
        arrays[INTS, k], arrays[REALS, k] = table[_INTS, k], table[_REALS, k]
    arrays[THETA, 0], arrays[GRAD, 0] = both.ctypes.data, both[count:].ctypes.data
    arrays[THETA, 1] = arrays[GRAD, 1] = count
    value[0] = values[outputs[0]] + call(table[_REST, 0], arrays.ctypes.data)
    bar = np.zeros(slots)
    bar[outputs[0]] = 1.0
    for at in range(arrays[GRAD, 1]):  # Numba frees an array after its last use, which must follow the call
        bar[outputs[at + 1]] += both[count + at]
    tape.pull_back(code, ints_of(table, _BLOCKS), slopes, bar)
    finite = math.isfinite(value[0])
    for at in range(size):
        grad[at] = bar[at]
        finite &= math.isfinite(bar[at])
    return 0 if finite else 4  # a positive code makes nutpie reject the point and go on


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
        self._arrays = (code, blocks, outputs, constants, *data)
        self.table = np.vstack([table_of(*self._arrays), (likelihood.compiled(is_closed_form).address, slots)])
        self._address = self.table.ctypes.data
        self.function, self._call = _compiled()

    def __call__(self, x: Reals) -> tuple[float, Reals]:
        """The log-density and its gradient; minus infinity and zeros where they are not finite."""
        buffer = np.empty(2 * x.size + 1)
        buffer[: x.size] = x
        at, step = buffer.ctypes.data, 8 * x.size
        if self._call(x.size, at, at + step, at + 2 * step, self._address):
            return -math.inf, np.zeros(x.size)
        return float(buffer[-1]), buffer[x.size : -1]
