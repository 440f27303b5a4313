"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.ccallback import CFunc
from numpy.typing import NDArray

from bayespanel.kernels.cache import Cache

Reals = NDArray[np.float64]
Ints = NDArray[np.int64]


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(error_model="numpy", nogil=True, **options)(function)
    dispatcher._cache = Cache(function)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, in nopython mode."""
    return _jit(function, no_cfunc_wrapper=True)


def inner(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for a function that only other kernels call. Sums may be reordered, to vectorise."""
    return _jit(function, no_cfunc_wrapper=True, no_cpython_wrapper=True, fastmath={"contract", "reassoc"})


def inlined(function: Callable[..., Any]) -> Any:
    """Like `inner`, for a short step of a hot loop. It may not allocate, and so need not count references."""
    options = {"no_cfunc_wrapper": True, "no_cpython_wrapper": True, "fastmath": {"contract", "reassoc"}}
    return _jit(function, forceinline=True, _nrt=False, **options)


def exact(function: Callable[..., Any]) -> Any:
    """Like `inlined`, but with each sum in the order that is written."""
    return _jit(function, forceinline=True, _nrt=False, no_cfunc_wrapper=True, no_cpython_wrapper=True)


def callback(signature: Any, function: Callable[..., Any], *, slow: bool = False) -> Any:
    """Compile now, to a C function. It returns 0 if it raises. A ``slow`` one says so, unless it is in the cache."""
    notice = "bayespanel: compiling its kernels. This takes about a minute, once." if slow else ""
    compiled: Any = CFunc(function, (signature.args, signature.return_type), {}, {"error_model": "numpy"})
    compiled._cache = Cache(function, notice)
    compiled.compile()
    return compiled
