"""Passing arrays to C functions as a table of (address, size) rows.

A kernel that is called through its address is compiled once. Called by name, it would be linked into each
caller and optimised there again, which takes several seconds each time.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from bayespanel.kernels.compiling import Ints, Reals, inner

KERNEL_SIGNATURE = types.int64(types.intp)  # from the address of a table; 0 means that it failed


def table_of(*arrays: np.ndarray) -> Ints:
    """The caller must keep the arrays alive for as long as the table is used."""
    return np.array([(array.ctypes.data, array.size) for array in arrays], np.int64)


@intrinsic
def _pointer(_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


def _calling(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(ir.IntType(64), [argument.type for argument in arguments[1:]])
    return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])


@intrinsic
def call(_context: Any, function: Any, table: Any) -> Any:
    """Call the kernel at the address ``function``."""
    return types.int64(function, table), _calling


@intrinsic
def call_density(_context: Any, function: Any, size: Any, x: Any, grad: Any, value: Any, table: Any) -> Any:
    """Call the density at the address ``function``. The last four arguments are addresses too."""
    return types.int64(function, size, x, grad, value, table), _calling


@inner
def table_at(address: int, rows: int) -> Ints:
    return numba.carray(_pointer(address), (rows, 2), np.int64)


@inner
def ints_of(table: Ints, row: int) -> Ints:
    return numba.carray(_pointer(table[row, 0]), table[row, 1], np.int64)


@inner
def reals_of(table: Ints, row: int) -> Reals:
    return numba.carray(_pointer(table[row, 0]), table[row, 1], np.float64)
