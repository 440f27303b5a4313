"""Files packed with gzip, bzip2 or xz, as R's are."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable
from typing import Any

from bayespanel.io.formats import sizes

_PACKERS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
}


def packer_of(data: bytes) -> str | None:
    """The program that packed these bytes, if any did."""
    return next((packer for packer, (start, _) in _PACKERS.items() if re.match(start, data)), None)


def unpacked(data: bytes, packer: str, source: str) -> bytes:
    """Measure first, a piece at a time, so that a file past the limit takes no memory."""
    opened, size = _PACKERS[packer][1], 0
    with opened(io.BytesIO(data)) as file:
        while piece := file.read(1 << 24):
            size += len(piece)
            sizes.check_unpacked(size, source)
    with opened(io.BytesIO(data)) as file:
        return file.read(size)
