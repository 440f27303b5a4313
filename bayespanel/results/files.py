"""Writing a file so that a failure leaves what was there."""

import os
import secrets
from pathlib import Path

from bayespanel.errors import BayespanelError


def write_atomically(path: str | os.PathLike[str], content: bytes | memoryview) -> None:
    """Write beside ``path``, then rename."""
    path = Path(path)
    draft = path.parent / f".bayespanel-{secrets.token_hex(6)}.part"
    try:
        try:
            with open(draft, "xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise BayespanelError(
            f"Cannot write {path}: {error.strerror}. Nothing was changed; check that the folder exists and has space."
        ) from error
