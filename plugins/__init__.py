"""The built-in parts. Each public module of a kind's folder is searched, so no list names them."""

import importlib
import inspect
import pkgutil
from typing import Any

from factormix.core import Constraint, Mixing, Placement, PostProcessor, Shrinkage
from factormix.registry import hookimpl


def _found(folder: str, kind: type) -> list[Any]:
    package = importlib.import_module(f"{__name__}.{folder}")
    names = [info.name for info in pkgutil.iter_modules(package.__path__) if info.name[0] != "_"]
    modules = [importlib.import_module(f"{package.__name__}.{name}") for name in names]
    return [
        part
        for module in modules
        for _, part in inspect.getmembers(module, inspect.isclass)
        if issubclass(part, kind) and "name" in vars(part)
    ]


@hookimpl
def factormix_placement() -> list[Any]:
    return _found("placements", Placement)


@hookimpl
def factormix_shrinkage() -> list[Any]:
    return _found("shrinkage", Shrinkage)


@hookimpl
def factormix_mixing() -> list[Any]:
    return _found("mixing", Mixing)


@hookimpl
def factormix_constraint() -> list[Any]:
    return _found("constraints", Constraint)


@hookimpl
def factormix_post() -> list[Any]:
    return _found("post", PostProcessor)
