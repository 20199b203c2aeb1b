"""Files are written whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path

from ._errors import FactormixError


@contextlib.contextmanager
def whole_file(path: str | os.PathLike[str], *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a temporary path; once the block ends well, it takes the place of ``path``."""
    path = Path(path)
    if not overwrite and path.exists():
        raise FactormixError(f"{path} exists. Choose another name, or ask to overwrite it.")
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        partial.touch()
        yield partial
        with partial.open("r+b") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise FactormixError(
            f"Cannot write {path}: {reason}. Any earlier version of it is intact. "
            "Free some space or choose a folder that exists and is writable."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
