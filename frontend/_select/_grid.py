"""A grid of models, ranked by an information criterion of their draws."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from factormix._fit import (
    Request,
    Runner,
    check_sizes,
    fit_table,
    in_our_terms,
    mclust_name,
    sizes_of,
    switched_on,
    unchanged,
    understand,
)
from factormix._input import Table
from factormix._prepare import types_for
from factormix._results import Workings, is_by_rows
from factormix._settings import Settings
from factormix._views import Fit
from factormix._work import Crew, Work, crew
from factormix.core import Array, FactormixError
from factormix.core.engine import listed
from factormix.registry import ModelSpec, presets, register
from factormix.registry.engine import registry

from ._selection import DIFFERENCE_SE, SE, UNRELIABLE, Selection

_MOST_MODELS = 10_000
_OF_THE_SCALE = ("scaling", "reduce")
_OF_THE_RECORDS = ("types", "rows", "repeats")


def _check_count(count: int) -> None:
    if count > _MOST_MODELS:
        raise FactormixError(
            f"That is more than {_MOST_MODELS:,} models, and each is a fit. Try fewer values, and "
            "then more around the best."
        )


def as_list(values: Any) -> list[Any]:
    if not isinstance(values, Iterable) or isinstance(values, str | Mapping):
        return [values]
    first = list(itertools.islice(values, _MOST_MODELS + 1))
    _check_count(len(first))
    return first


def _spelt(key: str, value: object) -> str:
    """One value of a grid, as a label has it."""
    if key == "constraint" and (name := mclust_name(value)):
        return name
    return f"{key.split('.')[-1]}={getattr(value, 'name', value)}"


def expand(
    specs: Any, grid: Mapping[str, Any] | None, fixed: Mapping[str, Any] | None = None
) -> list[tuple[str, ModelSpec]]:
    """Every model with every combination of the grid, each with a label."""
    models = as_list(specs)
    axes = {key: as_list(values) for key, values in (grid or {}).items()}
    _check_count(len(models) * math.prod(map(len, axes.values())))
    cells = []
    for number, model in enumerate(models):
        spec = unchanged(model).spec
        if spec is None:
            raise FactormixError(
                "auto makes its own choice. Select among presets or specs instead."
            )
        name = f"spec {number}"
        if not isinstance(model, ModelSpec):
            understand(model)  # A file's mistakes should come before any work.
            name = str(model)
        for values in itertools.product(*axes.values()):
            changes = dict(zip(axes, values, strict=True))
            words = list(itertools.starmap(_spelt, changes.items()))
            label = " ".join([name] * (len(models) > 1 or not words) + words)
            ours = in_our_terms(spec, {**(fixed or {}), **changes})
            changed = switched_on(spec.set(ours), ours)
            check_sizes(sizes_of(changed))
            cells.append((label, changed))
    if not cells:
        raise FactormixError(
            "There is no model to select from. Give at least one, and no empty grid axis."
        )
    return cells


@attrs.frozen(eq=False)
class _Scored:
    """A fit and its line of the table. ``row_values`` are a criterion's, if it sums over rows."""

    fit: Fit
    line: dict[str, float | str]
    score: float
    row_values: Array | None


def _standard_error(row_values: Array) -> float:
    """Of their sum."""
    return math.sqrt(len(row_values) * row_values.var())


def _scored(fit: Fit, criterion: str, on_one_scale: bool) -> _Scored:
    """Criteria on the sampler's scale are left out unless all models share that."""
    workings = Workings(fit)
    low = min(fit.n_factors)
    high = max(fit.n_factors)
    factors = f"{low}-{high}" if low < high else str(low)
    figures = workings.quick_criteria if on_one_scale else {}
    row_values = None
    if is_by_rows(criterion):
        rows = workings.pointwise
        row_values = registry().find("criterion", criterion)().row_values(rows)
        figures[criterion] = float(row_values.sum())
        row_values = row_values[~workings.run.cells.blank]
        figures[SE] = _standard_error(row_values)
        figures[DIFFERENCE_SE] = math.nan  # It waits for the best model.
        figures[UNRELIABLE] = rows.n_unreliable
    if fit.ari is not None:
        figures["ari"] = fit.ari
    line: dict[str, float | str] = {"clusters": fit.n_clusters, "factors": factors, **figures}
    without_its_results = attrs.evolve(fit)
    return _Scored(without_its_results, line, figures[criterion], row_values)


def _fit_cell(
    table: Table, spec: ModelSpec, settings: Settings, classes: Any, score: Callable[[Fit], _Scored]
) -> _Scored | str:
    try:
        for part in classes:  # A worker has not run the script that registered them.
            register(part)
        with Crew(jobs=1).at_work():
            return score(fit_table(table, Request(spec), settings, Runner()))
    except Exception as error:
        known = isinstance(error, FactormixError)
        return str(error) if known else f"{type(error).__name__}: {error}"


def _differences(cells: list[tuple[str, ModelSpec]], names: Iterable[str]) -> list[str]:
    return [name for name in names if len({getattr(spec, name) for _, spec in cells}) > 1]


def _require_alike(cells: list[tuple[str, ModelSpec]], names: Iterable[str], advice: str) -> None:
    for name in _differences(cells, names):
        what = "scalings" if name == "scaling" else f"settings of {name}"
        raise FactormixError(f"Likelihoods under different {what} cannot be compared. {advice}")


def _check_same_records(table: Table, cells: list[tuple[str, ModelSpec]]) -> None:
    """Densities in the data's own units compare if they are of the same cells of the same rows."""
    _require_alike(cells, _OF_THE_RECORDS, "Use one.")
    reduced = [spec for _, spec in cells if spec.reduce]
    if not reduced:
        return
    if 0 < reduced[0].rows < len(table.ids):
        _require_alike(cells, _OF_THE_SCALE, "They would sample other rows. Use one, or rows=0.")
    types = {part.name for part in types_for(table, reduced[0]).values()}
    if types - {"continuous"} or table.n_missing or table.sides:
        advice = "That takes exact measurements with no gaps. Use one."
        _require_alike(cells, ["reduce"], advice)


def check_same_likelihood(cells: list[tuple[str, ModelSpec]]) -> None:
    """Maxima are in the data's own units, so scalings compare unless they choose components."""
    is_reduced = any(spec.reduce for _, spec in cells)
    _require_alike(cells, _OF_THE_RECORDS + _OF_THE_SCALE * is_reduced, "Use one.")


def _comparable(cells: list[tuple[str, ModelSpec]]) -> list[tuple[str, ModelSpec]]:
    """Presets that differ only in their own scalings are all given unit scaling."""
    if len({spec.scaling for _, spec in cells}) > 1:
        usual = {
            (spec.placement.name, spec.shrinkage.name, spec.scaling) for spec in presets().values()
        }
        if all(
            spec.scaling == "unit"
            or (spec.placement.name, spec.shrinkage.name, spec.scaling) in usual
            for _, spec in cells
        ):
            cells = [(label, attrs.evolve(spec, scaling="unit")) for label, spec in cells]
    _require_alike(cells, _OF_THE_RECORDS, "Use one.")
    _require_alike(cells, _OF_THE_SCALE, "Use one, or the criterion loo.")
    return cells


def blank_notes(blank: Array) -> list[str]:
    """Given whether each of the sampled rows has no values."""
    count = np.count_nonzero(blank)
    if not count:
        return []
    rows = (
        "1 row has no values, and is" if count == 1 else f"{count:,} rows have no values, and are"
    )
    return [f"{rows} left out of these figures, so n is {len(blank) - count:,}."]


def _reliability_notes(lines: list[dict[str, Any]], criterion: str) -> list[str]:
    doubtful = [line["model"] for line in lines if line.get(UNRELIABLE)]
    if not doubtful:
        return []
    return [
        f"Pareto k is too high for some rows under {listed(doubtful)}, so {criterion} is "
        f"unreliable there, and can favour the larger model. The table counts them as "
        f"{UNRELIABLE}. If they are more than a few, hold some rows out and use score_samples."
    ]


def select_by_draws(
    table: Table,
    cells: list[tuple[str, ModelSpec]],
    criterion: str,
    asked: Settings,
) -> Selection:
    import pandas as pd

    if is_by_rows(criterion):
        _check_same_records(table, cells)
    else:
        cells = _comparable(cells)
    on_one_scale = not _differences(cells, _OF_THE_SCALE)
    score = functools.partial(_scored, criterion=criterion, on_one_scale=on_one_scale)
    settings = asked.over(Settings(chains=2)).complete(table.values.size, (3000, 2))
    tasks: list[Any] = [
        functools.partial(_fit_cell, table, spec, settings, registry().from_script(), score)
        for _, spec in cells
    ]
    lines: list[dict[str, Any]] = [{"model": label, "error": ""} for label, _ in cells]
    best: tuple[int, _Scored] | None = None  # Only the leader is kept, so memory stays flat.
    row_values: dict[int, Array] = {}
    results = crew().run(tasks, Work(runs_plugins=True), f"Fitting {len(tasks)} models")
    for place, result in enumerate(results):
        if isinstance(result, str):
            lines[place]["error"] = result
            continue
        lines[place] |= result.line
        if result.row_values is not None:
            row_values[place] = result.row_values
        if best is None or result.score > best[1].score:
            best = place, result
    if best is None:
        raise FactormixError(
            f"Every model failed. The first, {lines[0]['model']}: {lines[0]['error']}"
        )
    first, winner = best
    for place, values in row_values.items():
        lines[place][DIFFERENCE_SE] = _standard_error(values - row_values[first])
    frame = pd.DataFrame(lines).sort_values(
        criterion, ascending=False, kind="stable", ignore_index=True
    )
    reason = f"Of {len(cells)} models, {cells[first][0]} had the best {criterion.upper()}."
    order = [*frame.columns.drop("error"), "error"]
    notes = _reliability_notes(lines, criterion)
    notes += blank_notes(Workings(winner.fit).run.cells.blank)
    fit = attrs.evolve(winner.fit, reasons=[reason])
    return Selection(fit, frame[order], criterion, notes=notes)
