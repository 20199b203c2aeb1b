"""Refusing at once what cannot fit in memory."""

import contextlib
from pathlib import Path

from ._errors import FactormixError

_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """Free bytes, within the limit of a container or a batch job."""
    import psutil

    free = psutil.virtual_memory().available
    for limit in _GROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            free = min(free, int(Path(limit).read_text()))
    return free


def require_memory(needed: float, what: str, advice: str) -> None:
    if needed > 2**26 and needed > (free := available_memory()):
        raise FactormixError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
            f"free. {advice}"
        )
