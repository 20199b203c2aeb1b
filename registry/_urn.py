"""Whether a prior on partitions is of Gibbs type, worked out from its `Mixing.log_partition`."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from factormix.core import Mixing, State
from factormix.core.engine import mixing_states

_ROWS, _DRAWS = 6, 5


def partition_shapes(rows: int, largest: int | None = None) -> Iterator[tuple[int, ...]]:
    """Every list of falling cluster sizes."""
    if rows == 0:
        yield ()
    for first in range(min(rows, largest or rows), 0, -1):
        yield from ((first, *rest) for rest in partition_shapes(rows - first, first))


def count_ways(shape: tuple[int, ...]) -> int:
    """How many partitions have these sizes."""
    repeats = [*shape, *Counter(shape).values()]
    return math.factorial(sum(shape)) // math.prod(map(math.factorial, repeats))


def urn_agrees(mixing: Mixing, state: State) -> bool:
    """Whether the seating rule gives every partition of the state's rows its probability."""
    shapes = list(partition_shapes(len(state.labels)))
    ways = np.array(list(map(count_ways, shapes)))
    try:
        discount, log_open = mixing.urn(state, len(state.labels))
    except (ValueError, ZeroDivisionError):
        return False
    seated = ways * [
        math.exp(log_open[1 : len(shape)].sum())
        * math.prod(m - discount for size in shape for m in range(1, size))
        for shape in shapes
    ]
    exact = ways * np.exp([mixing.log_partition(state, np.array(shape)) for shape in shapes])
    return bool(np.allclose(seated / seated.sum(), exact / exact.sum(), rtol=0, atol=1e-6))


def is_gibbs_type(mixing: Mixing) -> bool:
    """A part that writes its own `Mixing.urn` says that it is; the testing kit checks that."""
    if type(mixing).urn is not Mixing.urn:
        return True
    return all(urn_agrees(mixing, state) for state in mixing_states(mixing, _ROWS, _DRAWS))
