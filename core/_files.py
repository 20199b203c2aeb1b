"""Files are written whole or not at all."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from pathlib import Path

from ._errors import FactormixError


@contextlib.contextmanager
def whole_file(path: str | os.PathLike[str], *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a temporary path; once the block ends well, it takes the place of ``path``.

    A file that is replaced keeps its mode and, where that is allowed, its owner. A symbolic link
    is followed, and a pipe or a device is written to as it is.
    """
    path = Path(path)
    if not overwrite and os.path.lexists(path) and not (path.is_char_device() or path.is_fifo()):
        raise FactormixError(
            f"{path} exists. Choose another name, or replace it: overwrite=True, or --overwrite."
        )
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:180]}.{secrets.token_hex(4)}.partial")
    try:
        old = path.stat() if path.exists() else None
        if old and not (stat.S_ISREG(old.st_mode) or stat.S_ISDIR(old.st_mode)):
            yield path
            return
        partial.touch(0o600 if old else 0o666)
        yield partial
        with partial.open("r+b") as written:
            os.fsync(written.fileno())
        if old:
            with contextlib.suppress(OSError, AttributeError):
                os.chown(partial, old.st_uid, old.st_gid)
            partial.chmod(stat.S_IMODE(old.st_mode))
        partial.replace(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise FactormixError(
            f"Cannot write {path}: {reason}. Any earlier version of it is intact. "
            "Free some space or choose a folder that exists and is writable."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
