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
from numba.extending import intrinsic

from bayespanel.kernels import tape
from bayespanel.kernels.compiling import Ints, Reals, callback, inner
from bayespanel.kernels.likelihood import closed_form, general

_DOUBLES = types.CPointer(types.double)
_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_EXPAND = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)
_CODE, _BLOCKS, _OUTPUTS, _INTS, _CONSTANTS, _REALS, _SLOTS = range(7)


@intrinsic
def _pointer(_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@inner
def _ints(table: Ints, name: int) -> Ints:
    return numba.carray(_pointer(table[name, 0]), table[name, 1], np.int64)


@inner
def _reals(table: Ints, name: int) -> Reals:
    return numba.carray(_pointer(table[name, 0]), table[name, 1], np.float64)


@inner
def _before(table: Ints, x: Reals) -> tuple[Reals, Reals]:
    slots, outputs = table[_SLOTS, 1], _ints(table, _OUTPUTS)
    values, slopes, out = np.empty(slots), np.empty((2, slots)), np.empty(outputs.size)
    tape.run(_ints(table, _CODE), x, _reals(table, _CONSTANTS), values, slopes)
    for at in range(outputs.size):
        out[at] = values[outputs[at]]
    return out, slopes


@inner
def _after(table: Ints, slopes: Reals, out_bar: Reals, value: float, grad: Reals) -> int:
    outputs, bar = _ints(table, _OUTPUTS), np.zeros(slopes.shape[1])
    for at in range(outputs.size):
        bar[outputs[at]] += out_bar[at] if at else 1.0
    tape.pull_back(_ints(table, _CODE), _ints(table, _BLOCKS), slopes, bar)
    finite = math.isfinite(value)
    for at in range(grad.size):
        grad[at] = bar[at]
        finite &= math.isfinite(bar[at])
    return 0 if finite else 4  # a positive code makes nutpie reject the point and go on


def _closed_form_density(size: int, x: Any, grad: Any, value: Any, data: Any) -> int:
    table = numba.carray(data, (7, 2), np.int64)
    out, slopes = _before(table, numba.carray(x, size))
    bar = np.empty(out.size)
    value[0] = out[0] + closed_form(out[1:], _ints(table, _INTS), _reals(table, _REALS), bar[1:], out[:0])
    return _after(table, slopes, bar, value[0], numba.carray(grad, size))


def _general_density(size: int, x: Any, grad: Any, value: Any, data: Any) -> int:
    table = numba.carray(data, (7, 2), np.int64)
    out, slopes = _before(table, numba.carray(x, size))
    bar = np.empty(out.size)
    value[0] = out[0] + general(out[1:], _ints(table, _INTS), _reals(table, _REALS), bar[1:], out[:0])
    return _after(table, slopes, bar, value[0], numba.carray(grad, size))


def _identity(size: int, _expanded: int, x: Any, out: Any, _data: Any) -> int:
    for at in range(size):
        out[at] = x[at]
    return 0


@cache
def identity() -> Any:
    """The C function by which nutpie records a draw."""
    return callback(_EXPAND, _identity)


@cache
def _compiled(is_closed_form: bool) -> tuple[Any, Any]:
    function = callback(_DENSITY, _closed_form_density if is_closed_form else _general_density)
    return function, ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)(
        function.address
    )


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
        self._arrays = (code, blocks, outputs, data[0], constants, data[1])  # the table points into these
        self.table = np.array(
            [*((array.ctypes.data, array.size) for array in self._arrays), (0, slots)], np.int64
        )
        self.function, self._call = _compiled(is_closed_form)

    def __call__(self, x: Reals) -> tuple[float, Reals]:
        """The log-density and its gradient; minus infinity and zeros where they are not finite."""
        buffer = np.empty(2 * x.size + 1)
        buffer[: x.size] = x
        at, step = buffer.ctypes.data, 8 * x.size
        if self._call(x.size, at, at + step, at + 2 * step, self.table.ctypes.data):
            return -math.inf, np.zeros(x.size)
        return float(buffer[-1]), buffer[x.size : -1]
