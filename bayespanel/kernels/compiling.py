"""How kernels are compiled and cached.

Numba notices a change only in the file that defines a function, not in the functions that it calls. The
cache therefore lives in a folder named after the source of all the kernels, in the user's cache directory,
which also suits a read-only install.
"""

import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Ints = NDArray[np.int64]

SOURCE_HASH = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
).hexdigest()[:16]
_ROOT = os.environ.get("BAYESPANEL_CACHE") or platformdirs.user_cache_dir("bayespanel")


def _cached(decorate: Callable[[bool], Any]) -> Any:
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(Path(_ROOT) / SOURCE_HASH)
    try:
        return decorate(True)
    except RuntimeError:  # nowhere to write: compile in each process
        return decorate(False)
    finally:
        numba.config.CACHE_DIR = previous


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    return _cached(lambda cache: numba.njit(cache=cache, error_model="numpy", nogil=True, **options)(function))


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, in nopython mode."""
    return _jit(function, no_cfunc_wrapper=True)


def inner(function: Callable[..., Any]) -> Any:
    """Like `kernel`, for a function that only other kernels call. Sums may be reordered, to vectorise."""
    return _jit(function, no_cfunc_wrapper=True, no_cpython_wrapper=True, fastmath={"contract", "reassoc"})


def callback(signature: Any, function: Callable[..., Any], *, slow: bool = False) -> Any:
    """Compile now, to a C function. A ``slow`` one says so, unless it is in the cache."""
    if slow and not any((Path(_ROOT) / SOURCE_HASH).glob(f"*/*.{function.__name__}-*.nbi")):
        print("bayespanel: compiling its kernels. This takes about half a minute, once.", file=sys.stderr)
    return _cached(lambda cache: numba.cfunc(signature, cache=cache, error_model="numpy")(function))
