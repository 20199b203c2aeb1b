"""The built-in parts. Each public module of a kind's folder is searched, so no list names them."""

import importlib
import inspect
import pkgutil
from typing import Any

from factormix import core
from factormix.registry import hookimpl


def _found(place: str, kind: type) -> list[Any]:
    modules = [importlib.import_module(f"{__name__}.{place}")]
    for info in pkgutil.iter_modules(getattr(modules[0], "__path__", [])):
        if info.name[0] != "_":
            modules.append(importlib.import_module(f"{__name__}.{place}.{info.name}"))
    return [
        part
        for module in modules
        for _, part in inspect.getmembers(module, inspect.isclass)
        if issubclass(part, kind) and "name" in vars(part)
        if part.__module__ == module.__name__
    ]


@hookimpl
def factormix_placement() -> list[Any]:
    return _found("placements", core.Placement)


@hookimpl
def factormix_shrinkage() -> list[Any]:
    return _found("shrinkage", core.Shrinkage)


@hookimpl
def factormix_mixing() -> list[Any]:
    return _found("mixing", core.Mixing)


@hookimpl
def factormix_membership() -> list[Any]:
    return _found("membership", core.Membership)


@hookimpl
def factormix_means() -> list[Any]:
    return _found("means", core.Means)


@hookimpl
def factormix_noise() -> list[Any]:
    return _found("noise", core.Noise)


@hookimpl
def factormix_scores() -> list[Any]:
    return _found("scores", core.Scores)


@hookimpl
def factormix_constraint() -> list[Any]:
    return _found("constraints", core.Constraint)


@hookimpl
def factormix_observation() -> list[Any]:
    return _found("observations", core.Observation)


@hookimpl
def factormix_move() -> list[Any]:
    return _found("moves", core.Move)


@hookimpl
def factormix_post() -> list[Any]:
    return _found("post", core.PostProcessor)


@hookimpl
def factormix_start() -> list[Any]:
    return _found("starts", core.Start)


@hookimpl
def factormix_preset() -> list[Any]:
    return _found("presets", core.Preset)


@hookimpl
def factormix_criterion() -> list[Any]:
    return _found("criteria", core.Criterion)
