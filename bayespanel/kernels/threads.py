"""Sharing the shards of a large likelihood among threads.

The shards' results are added in order, as the kernel itself adds them, so the number of threads changes no digit.
"""

import ctypes
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np

from bayespanel.kernels import layout
from bayespanel.kernels.compiling import Ints
from bayespanel.kernels.layout import ARRAYS, DONE, GRAD, INTS, REALS, VALUE

_ALLOWED: ContextVar[int | None] = ContextVar("threads", default=None)
_KERNEL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)


def cores() -> int:
    """How many may be used now. By default, all that the process has."""
    return _ALLOWED.get() or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


@contextmanager
def at_most(count: int | None) -> Iterator[None]:
    """For the likelihoods that are set up within."""
    token = _ALLOWED.set(count or _ALLOWED.get())
    try:
        yield
    finally:
        _ALLOWED.reset(token)


@cache
def _pool(_process: int) -> ThreadPoolExecutor:
    """A forked process needs its own."""
    return ThreadPoolExecutor(os.cpu_count(), "bayespanel")


def _array(address: int, size: int, kind: Any) -> np.ndarray:
    return np.frombuffer((ctypes.c_int64 * size).from_address(address), kind)


class SharedKernel:
    """Stands in for a kernel on the packed data ``ints``. It is called, or has an address, as the kernel does."""

    def __init__(self, kernel: Any, ints: Ints) -> None:
        shards = list(layout.shards(ints))
        self._kernel, self.address = kernel.ctypes, kernel.address
        self._threads = min(cores(), len(shards)) if shards[1:] else 1
        self.error: BaseException | None = None
        if self._threads > 1:
            self._spans = np.array([[(own.start, own.stop - own.start) for own in each] for each in shards])
            self._callback = _KERNEL(self._guarded)
            self.address = ctypes.cast(self._callback, ctypes.c_void_p).value

    def __call__(self, address: int) -> int:
        return self._shared(address) if self._threads > 1 else self._kernel(address)

    def _guarded(self, address: int) -> int:
        """No exception can pass through compiled code, so `error` keeps it for the caller of that."""
        try:
            return self._shared(address)
        except BaseException as error:
            self.error = error
            return 0

    def _shared(self, address: int) -> int:
        table = _array(address, 2 * ARRAYS, np.int64).reshape(ARRAYS, 2)
        tables, results = np.tile(table, (len(self._spans), 1, 1)), np.empty((len(self._spans), 1 + table[GRAD, 1]))
        for row, (start, size) in ((INTS, self._spans[:, 0].T), (REALS, self._spans[:, 1].T)):
            tables[:, row, 0], tables[:, row, 1] = table[row, 0] + 8 * start, size
        tables[:, VALUE, 0] = results.ctypes.data + results.strides[0] * np.arange(len(results))
        tables[:, GRAD, 0] = tables[:, VALUE, 0] + 8
        waiting = iter(range(tables.ctypes.data, tables.ctypes.data + tables.nbytes, tables.strides[0]))

        def work(_in_use: object) -> bool:
            return all(self._kernel(own) == DONE for own in waiting)

        helpers = [_pool(os.getpid()).submit(work, (tables, results)) for _ in range(self._threads - 1)]
        try:
            is_done = work(None)
        finally:  # the helpers write to the caller's arrays
            outcomes = [helper.cancel() or helper.result() for helper in helpers]
        total = np.add.accumulate(results)[-1]
        _array(int(table[VALUE, 0]), 1, float)[:] = total[0]
        _array(int(table[GRAD, 0]), total.size - 1, float)[:] = total[1:]
        return DONE if is_done and all(outcomes) else 0
