"""Compiling ahead, by whole fits of small made-up tables. Nothing else lists what a fit reaches."""

import tempfile
import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
import pandas as pd

from factormix._fit import Request, Runner, fit_table, understand
from factormix._settings import Settings
from factormix._views import Fit
from factormix._work import Crew
from factormix.core import Array, FactormixError, FactormixWarning
from factormix.registry import presets
from factormix.registry.engine import pattern_columns

from ._output import open_output

_ROWS, _GENES, _VISITS = 120, 80, 4
_NAMES = [f"column {j}" for j in range(6)]
_AGES = {"age": np.sin(np.arange(_ROWS))}
_SHORT = Settings(sweeps=120, chains=1)

_Example = tuple[Any, dict[str, Any]]
"""A table, and the options that read it."""


def _measurements(names: list[str]) -> dict[str, Array]:
    """Two clusters."""
    rng = np.random.default_rng(0)
    return {name: rng.normal(4.0 * (np.arange(_ROWS) % 2)) for name in names}


def _with_gaps(columns: dict[str, Array]) -> dict[str, Array]:
    rng = np.random.default_rng(1)
    return {name: np.where(rng.random(_ROWS) < 0.1, np.nan, c) for name, c in columns.items()}


def _answers(columns: dict[str, Array]) -> dict[str, Array]:
    return {name: np.digitize(cells, [0.5, 2, 3.5]) + 1.0 for name, cells in columns.items()}


def _sparse_counts() -> Any:
    from scipy.sparse import csr_array

    rng = np.random.default_rng(2)
    rates = rng.lognormal(-3, 1.5, (2, _GENES)) + 0.02
    return csr_array(rng.poisson(rates[np.arange(5 * _ROWS) % 2]).astype(np.float32))


def _adjusted(columns: dict[str, Array]) -> _Example:
    return columns | _AGES, {"adjust": ["age"]}


def _visits(columns: dict[str, Array]) -> _Example:
    subjects, times = np.divmod(np.arange(_ROWS), _VISITS)
    outcome = next(iter(columns.values())) + 9 * (subjects % 2)
    visits = {"id": subjects, "time": times, "outcome": outcome}
    return visits, {"subject": "id", "time": "time"}


def _examples(request: Request) -> Iterator[_Example]:
    """The kinds of table that need different kernels."""
    spec = request.spec
    named = pattern_columns(spec.pattern) if spec else []
    columns = _measurements([*named, *_NAMES])
    if spec and spec.placement.name == "growth":
        yield _visits(columns)
        return
    extra, roles = (_AGES, {"predictors": ["age"]}) if spec and spec.membership else ({}, {})
    answers = _with_gaps(_answers(columns))
    types = dict(zip(reversed(columns), ["categorical", "counts", "counts"], strict=False))
    yield columns | extra, roles
    yield _with_gaps(columns) | extra, roles
    yield answers | extra, roles
    yield answers | extra, roles | {"types": types}
    yield _adjusted(columns)
    if spec is None:
        yield _sparse_counts(), {}


def _fitted(request: Request, example: _Example) -> Fit:
    data, options = example
    data = pd.DataFrame(data) if isinstance(data, dict) else data
    table = attrs.evolve(request, reading={}).read(data, options)
    return fit_table(table, request, _SHORT, Runner())


def _write(fit: Fit) -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        open_output(folder, "", overwrite=False) as output,
    ):
        assert output is not None
        output.write(fit, fit.summary, False, None)


def _compile_auto(request: Request) -> None:
    for example in _examples(request):
        _write(_fitted(request, example))
    _fitted(understand(None, {"effects": "by-cluster"}), _adjusted(_measurements(_NAMES)))


def _compile_named(model: str, request: Request) -> None:
    """It need not suit every kind of table."""
    fits, refusals = [], []
    for example in _examples(request):
        try:
            fits.append(_fitted(request, example))
        except FactormixError as error:
            refusals.append(error)
    if not fits:
        raise FactormixError(
            f"{model} suits none of the made-up tables, so fit it once to your own data instead. "
            f"The first was refused: {refusals[0]}"
        )
    _write(fits[0])


def compile(arguments: Namespace) -> None:
    requests = {model: understand(model) for model in arguments.models or ["auto", *presets()]}
    with warnings.catch_warnings(), Crew().at_work():
        warnings.filterwarnings("ignore", "(?!Compiled code cannot be kept)", FactormixWarning)
        for model, request in requests.items():
            print(f"Compiling {model}...", flush=True)
            if request.spec is None:
                _compile_auto(request)
            else:
                _compile_named(model, request)
    print("Done. The compiled code serves this kind of processor.")
