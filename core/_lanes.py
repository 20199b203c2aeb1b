"""Threads within one chain.

Large steps split their rows into lanes. The number of lanes depends on the data's size alone and
lanes draw no random numbers, so the result does not depend on how many threads run them.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_local = threading.local()


def count_lanes(n_rows: int, n_columns: int) -> int:
    """A power of two, up to 32, that leaves each lane at least 200,000 cells and 256 rows."""
    lanes = 1
    while lanes < 32 and n_rows * n_columns >= 400_000 * lanes and n_rows >= 512 * lanes:
        lanes *= 2
    return lanes


@contextlib.contextmanager
def lane_threads(count: int) -> Iterator[None]:
    """Let this thread's `in_lanes` calls use so many threads."""
    before = getattr(_local, "pool", None)
    with ThreadPoolExecutor(count) if count > 1 else contextlib.nullcontext() as _local.pool:
        try:
            yield
        finally:
            _local.pool = before


def in_lanes(function: Callable[..., Any], n_lanes: int, *arguments: Any) -> None:
    """Call ``function(lane, n_lanes, *arguments)`` for every lane."""
    pool = getattr(_local, "pool", None) if n_lanes > 1 else None
    if pool is None:
        for lane in range(n_lanes):
            function(lane, n_lanes, *arguments)
    else:
        for future in [pool.submit(function, i, n_lanes, *arguments) for i in range(n_lanes)]:
            future.result()
