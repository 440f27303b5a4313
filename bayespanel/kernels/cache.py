"""Compiled kernels on disk, in a form that cannot give stale or damaged code.

Numba's own cache notices a change only in the file that defines a function, falls back to ``__pycache__``, and
numbers its files through an index on which processes can race. Here the folder is named after the source of all
the kernels, and each file is named after what it holds and opens with a checksum.
"""

import hashlib
import os
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from bayespanel.importing import postponed

_SOURCE = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
SOURCE_HASH = hashlib.sha256(_SOURCE).hexdigest()[:16]
_FOLDER = Path(os.environ.get("BAYESPANEL_CACHE") or platformdirs.user_cache_dir("bayespanel")) / SOURCE_HASH
_CHECKSUM_BYTES = 32
# Parts of the compiler that compiled code names, and does not use.
_ONLY_NAMED = ("numba.np.arrayobj", "numba.cpython.unicode", "numba.cpython.charseq")


class Cache(caching.NullCache):
    """For one function. Whatever cannot be read is compiled again, and whatever cannot be written stays in memory."""

    def __init__(self, function: Callable[..., Any], notice: str = "") -> None:
        self._name, self._notice = f"{function.__module__}.{function.__name__}", notice

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = repr((signature, codegen.magic_tuple(), numba.__version__, sys.implementation.cache_tag))
        return _FOLDER / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # all that compiled code needs of the compiler, which is slow to start
        with suppress(OSError):
            content = self._path(signature, context.codegen()).read_bytes()
            checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(code).digest() == checksum:
                with postponed(*_ONLY_NAMED):
                    return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        if self._notice:
            print(self._notice, file=sys.stderr)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        code, draft = serialize.dumps(result._reduce()), _FOLDER / f"{secrets.token_hex(8)}.part"
        with suppress(OSError):
            _FOLDER.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(self._path(signature, result.codegen))
            finally:
                draft.unlink(missing_ok=True)
