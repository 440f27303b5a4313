"""A tape as a C function of a table of arrays, for graphs that PyTensor compiles."""

from functools import cache
from typing import Any

import numpy as np

from bayespanel.kernels import tape
from bayespanel.kernels.compiling import callback
from bayespanel.kernels.layout import DONE
from bayespanel.kernels.pointers import KERNEL_SIGNATURE, ints_of, reals_of, table_at

# The table's rows. The last holds the number of slots.
X, COTANGENT, CODE, BLOCKS, OUTPUTS, CONSTANTS, RESULT, SLOTS = range(ROWS := 8)


def _run(address: int) -> int:
    """Fill in the outputs; or given their cotangent, the gradient."""
    table = table_at(address, ROWS)
    code, outputs, cotangent = ints_of(table, CODE), ints_of(table, OUTPUTS), reals_of(table, COTANGENT)
    values, result = np.empty(tape.ROWS * table[SLOTS, 0]), reals_of(table, RESULT)
    tape.run(code, reals_of(table, X), reals_of(table, CONSTANTS), values)
    if not cotangent.size:
        for at in range(result.size):
            result[at] = values[outputs[at]]
        return DONE
    bar = np.zeros(table[SLOTS, 0])
    for at in range(cotangent.size):
        bar[outputs[at]] += cotangent[at]
    tape.pull_back(code, ints_of(table, BLOCKS), values, bar)
    for at in range(result.size):
        result[at] = bar[at]
    return DONE


@cache
def compiled() -> Any:
    return callback(KERNEL_SIGNATURE, _run)
