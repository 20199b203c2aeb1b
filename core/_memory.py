"""How much memory there is, and refusing at once what cannot fit in it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from ._errors import FactormixError

_PROCESS_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
_M_ARENA_MAX = -8  # As in malloc.h.


def _group_use(folder: Path, first_layout: bool) -> int:
    """By all of a group's processes, less the cached files that the kernel would give up."""
    with contextlib.suppress(OSError, ValueError):
        used = int(
            (folder / ("memory.usage_in_bytes" if first_layout else "memory.current")).read_text()
        )
        figures = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        prefix = "total_" if first_layout else ""
        return used - sum(
            int(figures.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive")
        )
    return 0


def _group_room(own_use: int) -> Iterator[int]:
    """In the process's own control group and those above it, in both of Linux's layouts."""
    lines = ["0::/", "0:memory:/"]
    with contextlib.suppress(OSError):
        lines += _PROCESS_GROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        top = _GROUPS / "memory" if controllers else _GROUPS
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            with contextlib.suppress(OSError, ValueError):
                limit = int((top / folder / name).read_text())
                yield limit - max(own_use, _group_use(top / folder, bool(controllers)))


def available_memory() -> int:
    """Free bytes, within the limits of a container, a batch job and ``ulimit``."""
    import psutil

    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available, *_group_room(used.rss)]
    with contextlib.suppress(ImportError):
        import resource

        data = getattr(used, "data", used.rss)
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, data)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                room.append(limit - taken)
    return max(min(room), 0)


def spare_address_space() -> None:
    """Under ``ulimit -v``, the 64 MB that glibc reserves for each thread count though unused."""
    with contextlib.suppress(ImportError, AttributeError, OSError):
        import ctypes
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def require_memory(needed: float, what: str, advice: str) -> None:
    if needed > 2**26 and needed > (free := available_memory()):
        raise FactormixError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is "
            f"free. {advice}"
        )
