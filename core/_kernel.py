"""How kernels are compiled, and how they receive randomness."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.typed import List

Array: TypeAlias = np.ndarray[Any, Any]
Rngs: TypeAlias = Sequence[np.random.Generator]
_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def kernel(function: _Function) -> _Function:
    """Compile a module-level function with numba on first use, and cache it on disk.

    Keep a sum out of a loop that also writes to an array. Such a loop is vectorised or not by
    where its arrays lie in memory, so the last bits of the sum could differ from run to run.
    """
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No source file, or no writable folder: compile in each process.
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def generator(seed: int, *stream: int) -> np.random.Generator:
    """An independent stream spawned from a seed, on the fastest of NumPy's bit generators."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


@kernel
def hold(rng: np.random.Generator) -> Rngs:
    """Wrap a generator in a typed list, which enters a kernel ten times faster than it does."""
    held = List()
    held.append(rng)
    return held


def is_compiled(function: object) -> bool:
    return isinstance(function, numba.core.dispatcher.Dispatcher)


def entry_point(function: Any, arguments: Sequence[Any]) -> Callable[..., Any]:
    """A kernel's machine code for these arguments, to be called with no more type checks."""
    return function.compile(tuple(function.typeof_pyval(value) for value in arguments))
