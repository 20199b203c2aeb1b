"""The disk cache of compiled kernels.

numba's own cache watches one source file, so it keeps old machine code when a kernel's callee or a
constant changes elsewhere. Here a kernel's key covers all that it reaches. Each entry is one file
with a checksum, and no trouble with a file can stop a fit: the kernel is then compiled afresh.
So it is if a release of numba has moved the private names that this file uses.

A wheel brings entries of its own. Their names hold the processor and the libraries' versions, so
anywhere else they are not found.
"""

import contextlib
import enum
import functools
import hashlib
import multiprocessing
import os
import pickle
import sys
import threading
import types
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache, NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.typing.templates import builtin_registry

from ._errors import FactormixError, warn
from ._files import any_length, whole_file

_TOOLS = repr((sys.version, numba.__version__, llvmlite.__version__, np.__version__))
_LIBRARIES = frozenset(["numba", "numpy", *sys.stdlib_module_names])  # Covered by _TOOLS.
_SHIPPED = Path(__file__).with_name("compiled")
_warned = threading.Event()


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _codes(constant)


def _is_library(value: Any) -> bool:
    return str(getattr(value, "__module__", "")).partition(".")[0] in _LIBRARIES


def _implementations(templates: Iterable[Any]) -> list[Any]:
    """Other people's, by ``@overload``."""
    functions = (getattr(template, "_overload_func", None) for template in templates)
    return [function for function in functions if function and not _is_library(function)]


def _overloads(function: Any) -> list[Any]:
    kinds = [kind for key, kind in builtin_registry.globals if key is function]
    return _implementations(each for kind in kinds for each in getattr(kind, "templates", ()))


def _method_overloads(names: set[str]) -> list[Any]:
    templates = builtin_registry.attributes
    return _implementations(each for each in templates if getattr(each, "_attr", 0) in names)


def _describe(value: Any, names: list[str], seen: set[int]) -> Iterator[str]:
    """Text that changes whenever the machine code made from ``value`` could."""
    yield repr(sorted(map(str, getattr(value, "targetoptions", ()))))
    if callable(value):
        yield from _describe(_overloads(value), names, seen)
    value = getattr(value, "py_func", None) or getattr(value, "__wrapped__", value)
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _describe(item, names, seen)
    elif isinstance(value, enum.Enum | enum.EnumMeta):
        kind = value if isinstance(value, enum.EnumMeta) else type(value)
        members: Any = kind.__members__
        yield repr(
            (
                getattr(value, "_name_", ""),
                [(name, member.value) for name, member in members.items()],
            )
        )
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, int | float | complex | str | bytes | np.generic | None):
        yield repr(value)
    elif isinstance(value, types.ModuleType):
        if value.__name__.partition(".")[0] not in _LIBRARIES:
            for name in names:
                rest = [other for other in names if other != name]
                yield from _describe(vars(value).get(name), rest, seen)
    elif isinstance(value, types.FunctionType) and id(value) not in seen:
        seen.add(id(value))
        if not _is_library(value):
            yield from _describe_function(value, seen)
    yield str(getattr(value, "__qualname__", ""))


def _describe_function(function: types.FunctionType, seen: set[int]) -> Iterator[str]:
    codes = list(_codes(function.__code__))
    names = [name for code in codes for name in code.co_names]
    yield repr(([code.co_code for code in codes], names, function.__code__.co_argcount))
    reached = [
        [code.co_consts for code in codes],
        function.__defaults__,
        [cell.cell_contents for cell in function.__closure__ or ()],
        [function.__globals__.get(name) for name in names],
        _method_overloads(set(names)),
    ]
    yield from _describe(reached, list(dict.fromkeys(names)), seen)


def _digest(*texts: str) -> str:
    return hashlib.sha256("\n".join(texts).encode()).hexdigest()[:16]


def _warn_once(reason: str) -> None:
    """Workers say nothing: their caller then compiles too, and meets the same trouble."""
    if _warned.is_set() or multiprocessing.current_process().name != "MainProcess":
        return
    _warned.set()
    with contextlib.suppress(Warning):
        warn(
            f"Compiled code cannot be kept ({reason}), so every run will compile it again. Set "
            "NUMBA_CACHE_DIR to a folder that is writable and has room."
        )


class KernelCache(NullCache):
    """Files are named by the kernel, then by all that it reaches, then by its argument types."""

    def __init__(self, function: Any, options: str) -> None:
        self._function, self._options = function, options
        self._source = Path(function.__code__.co_filename)
        self._stem = f"{self._source.stem}.{function.__name__}"
        self._stem += "-" + _digest(_TOOLS, function.__qualname__)[:6]

    @functools.cached_property
    def cache_path(self) -> str | None:
        """The first of numba's folders that is writable."""
        try:
            return FunctionCache(self._function).cache_path
        except RuntimeError:
            return None

    def _folders(self) -> Iterator[str | Path]:
        """Those to read. What an image's maker compiled serves users who cannot write there."""
        yield _SHIPPED
        if not numba.config.CACHE_DIR:
            yield self._source.with_name("__pycache__")
        if self.cache_path:
            yield self.cache_path

    def _name(self, signature: Any, codegen: Any) -> str:
        source = _digest(self._options, *_describe(self._function, [], set()))
        arguments = _digest(repr(list(map(str, signature))), repr(codegen.magic_tuple()))
        return f"{self._stem}.{source}.{arguments}.nbc"

    def _stored(self, signature: Any, codegen: Any) -> Iterator[Path]:
        name = self._name(signature, codegen)
        return filter(os.path.exists, (_path(folder, name) for folder in self._folders()))

    def holds(self, signature: Any, target_context: Any) -> bool:
        with contextlib.suppress(Exception):
            return any(self._stored(signature, target_context.codegen())) or not self.cache_path
        return True  # It cannot be cached, so nothing is gained by compiling it elsewhere.

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception):
            rtsys.initialize(target_context)  # The rest of a refresh only serves the compiler.
            for path in self._stored(sig, target_context.codegen()):
                if code := _intact(path):
                    return CompileResult._rebuild(target_context, *pickle.loads(code))
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            if self.cache_path is None:
                if self._source.is_file():  # One that was typed at a prompt is not to be kept.
                    _warn_once("no folder for it is writable")
            elif _can_be_loaded(data):
                path = _path(self.cache_path, self._name(sig, data.codegen))
                _store(path, dumps(data._reduce()))
                for old in path.parent.glob(f"{self._stem}.*.nbc"):
                    if old.suffixes[-3] != path.suffixes[-3]:
                        old.unlink()


def _can_be_loaded(data: CompileResult) -> bool:
    """Not if it holds an address in this process, as kernels that call each other in turn do."""
    names = (variable.name for variable in data.library._final_module.global_variables)
    is_recursive = any(name.startswith(".numba.unresolved") for name in names)
    return not (data.lifted or data.library.has_dynamic_globals or is_recursive)


def _path(folder: str | Path, name: str) -> Path:
    return Path(any_length(Path(folder, name).absolute()))


def _intact(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    return None


def _store(path: Path, code: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with whole_file(path) as partial:
            partial.write_bytes(hashlib.sha256(code).digest() + code)
    except (OSError, FactormixError) as error:
        if not os.path.exists(path):  # Otherwise another process was first, and is reading it.
            cause = error.__cause__ or error
            _warn_once(f"{path.parent}: {getattr(cause, 'strerror', cause)}")
        raise
