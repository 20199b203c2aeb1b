"""How kernels are compiled, and how they receive randomness."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numba.typed import List

Array: TypeAlias = np.ndarray[Any, Any]
Rngs: TypeAlias = Sequence[np.random.Generator]
_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. Infinities and NaN keep their meaning.
_FAST_MATH = {"contract", "reassoc", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH, "no_cfunc_wrapper": True}


@functools.cache
def _pipeline() -> Any:
    """numba's own, if a release has moved the names that ours builds on."""
    try:
        from ._linking import WithOwnCallees
    except ImportError:
        return None
    return WithOwnCallees


def kernel(function: _Function) -> _Function:
    """Compile a module-level function with numba on first use, and cache it on disk.

    Keep a sum out of a loop that also writes to an array. Such a loop is vectorised or not by
    where its arrays lie in memory, so the last bits of the sum could differ from run to run.
    """
    compiled: Any = numba.njit(pipeline_class=_pipeline(), **_OPTIONS)(function)
    # With no source file, no writable folder or another numba, it is compiled in each process.
    with contextlib.suppress(Exception):
        from ._cache import KernelCache

        if is_compiled(compiled):
            options = sorted(_FAST_MATH | _OPTIONS.keys()), _pipeline()
            compiled._cache = KernelCache(function, repr(options))
    return cast(_Function, compiled)


def is_compiled(function: object) -> bool:
    return isinstance(function, numba.core.dispatcher.Dispatcher)


def generator(seed: int, *stream: int) -> np.random.Generator:
    """An independent stream spawned from a seed, on the fastest of NumPy's bit generators."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=stream)))


@intrinsic
def _uncounted(typing_context: Any, rng: Any) -> Any:
    """The same generator, to which numba counts no references: that costs as much as a draw."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fields = context.make_helper(builder, rng, values[0])
        fields.meminfo = fields.meminfo.type(None)
        return fields._getvalue()

    return rng(rng), generate


@kernel
def _listed(rng: np.random.Generator) -> Any:
    held = List()
    held.append(_uncounted(rng))
    return held


def hold(rng: np.random.Generator) -> Rngs:
    """Wrap a generator in a typed list, which enters a kernel ten times faster than it does."""
    if not is_compiled(_listed):
        return [rng]
    held = _listed(rng)
    held.owner = rng  # It keeps the generator alive.
    return held


def needs_compiling(function: Any, arguments: Sequence[Any]) -> bool:
    """Whether this is a kernel that is not ready for these arguments, but could be cached."""
    holds = getattr(getattr(function, "_cache", None), "holds", None)
    if not (is_compiled(function) and holds):
        return False
    signature = _signature(function, arguments)
    return signature not in function.overloads and not holds(signature, function.targetctx)


_ARRAY_TYPES: dict[Any, Any] = {}


def _signature(function: Any, arguments: Sequence[Any]) -> tuple[Any, ...]:
    """numba is slow to type an array, and a search binds thousands."""
    types = []
    for value in arguments:
        if type(value) is not np.ndarray:
            types.append(function.typeof_pyval(value))
            continue
        if (key := (value.dtype, value.ndim, value.flags.num)) not in _ARRAY_TYPES:
            _ARRAY_TYPES[key] = function.typeof_pyval(value)
        types.append(_ARRAY_TYPES[key])
    return tuple(types)


def entry_point(function: Any, arguments: Sequence[Any]) -> Callable[..., Any]:
    """A kernel's machine code for these arguments, to be called with no more type checks."""
    signature = _signature(function, arguments)
    ready = function.overloads.get(signature)
    return ready.entry_point if ready else function.compile(signature)


def parameter_names(function: Any) -> tuple[str, ...]:
    source = getattr(function, "py_func", function)
    return _names(source) if inspect.isfunction(source) else _names.__wrapped__(source)


@functools.lru_cache(1024)
def _names(function: Any) -> tuple[str, ...]:
    return tuple(inspect.signature(function).parameters)
