"""Each cluster's share of each sample, and how it differs between conditions: tables and words."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from factormix._results import Answer, Compared
from factormix.core import Array, FactormixError
from factormix.core.engine import warn

from ._conditions import Composed, compared_conditions, composed
from ._numbers import counted, title
from ._section import Section
from ._study import Factor
from ._tables import Columns, data_frame, with_classes

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._drawing import Colours

_SAMPLES_SHOWN = 12
_RARE = 0.02


def _stacked(fit: Answer, tables: Sequence[Columns]) -> Columns:
    joined = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    return with_classes(fit, joined)


def _lines(fit: Answer, column: Factor, levels: Array, **more: Array) -> Columns:
    """A line for each cluster, in each of these levels."""
    count = fit.n_clusters
    return {
        "column": np.full(len(levels) * count, column.name, object),
        "level": np.repeat(np.array(column.levels, object)[levels], count),
        **{name: np.repeat(values, count) for name, values in more.items()},
        "cluster": np.tile(np.arange(count), len(levels)),
    }


def differences_table(fit: Answer, result: Composed) -> Columns:
    tables = []
    for column, compared in result.comparisons:
        differences, lows, highs = compared.differences.reshape(3, -1)
        figures = {"difference": differences, "low": lows, "high": highs}
        lines = _lines(fit, column, np.arange(len(column.levels)))
        tables.append(lines | {"share": compared.shares.ravel()} | figures)
    return _stacked(fit, tables)


def samples_table(fit: Answer, result: Composed) -> Columns:
    tables = []
    for condition in result.conditions:
        names = np.array(result.samples.levels, object)[condition.samples]
        seen = condition.parts.seen
        cells = condition.parts.codes[seen] * fit.n_clusters + fit.labels[seen]
        rows = np.bincount(cells, minlength=condition.shares.size)
        lines = _lines(fit, condition.column, condition.levels, sample=names)
        tables.append(lines | {"share": condition.shares.ravel(), "rows": rows})
    table = _stacked(fit, tables)
    if not result.comparisons:
        del table["column"], table["level"]
    return table


def _said(
    fit: Answer, frame: object, columns: object, options: Mapping[str, Any], level: float
) -> Composed:
    result = composed(fit, frame, {"relate": columns, **options}, level)
    for note in result.notes:
        warn(note)
    return result


def composition(
    fit: Answer,
    frame: Any = None,
    columns: str | Sequence[str] | None = None,
    *,
    samples: Any = None,
    pairs: Any = None,
    level: float = 0.95,
    by_sample: bool = False,
    **reading: Any,
) -> "pd.DataFrame":
    result = _said(fit, frame, columns, {"samples": samples, "pairs": pairs, **reading}, level)
    is_compared = result.comparisons and not by_sample
    return data_frame((differences_table if is_compared else samples_table)(fit, result))


def _drawn(
    fit: Answer, result: Composed, colours: "Colours" = None, ax: "Axes | None" = None
) -> "Figure":
    from ._composition_plot import Panel, draw

    panels = [
        Panel(
            each.column.name,
            each.column.levels,
            each.levels,
            each.donors,
            each.shares,
            each.compared.shares if each.compared else None,
        )
        for each in result.conditions
    ]
    return draw(fit, panels, result.samples.name, colours, ax)


def figure(
    fit: Answer,
    frame: Any = None,
    columns: str | Sequence[str] | None = None,
    *,
    samples: Any = None,
    pairs: Any = None,
    colours: "Colours" = None,
    ax: "Axes | None" = None,
    **reading: Any,
) -> "Figure":
    result = _said(fit, frame, columns, {"samples": samples, "pairs": pairs, **reading}, 0.95)
    return _drawn(fit, result, colours, ax)


def _decimals(shares: Array) -> list[int]:
    """For each cluster's percentages, from (lines, K) shares."""
    return np.where(shares.max(axis=0) < _RARE, 2, 1).tolist()


def _change(points: Array, decimals: int) -> str:
    difference, low, high = points
    limits = f" ({low:z.{decimals}f} to {high:z.{decimals}f})" if np.isfinite(low) else ""
    return f"{difference:+z.{decimals}f}{limits}"


def _basis(compared: Compared, place: int) -> str:
    n_pairs = compared.n_pairs[place] if place else 0
    return f"n={compared.n_donors[place]:,}" + f", {n_pairs:,} paired" * int(n_pairs > 1)


def _difference_rows(fit: Answer, result: Composed) -> list[list[str]]:
    """Each level beside its column's first, under a heading that names them."""
    rows = []
    for column, compared in result.comparisons:
        decimals = _decimals(compared.shares)
        for place in range(1, len(column.levels)):
            levels = (f"{column.levels[each]} ({_basis(compared, each)})" for each in (0, place))
            rows.append([column.name, *levels, "difference, in points"])
            for k, name in enumerate(fit.names):
                shares = (f"{share:.{decimals[k]}%}" for share in compared.shares[[0, place], k])
                change = _change(100 * compared.differences[:, place, k], decimals[k])
                rows.append([f"cluster {title(k, name)}", *shares, change])
    return rows


def _sample_rows(fit: Answer, result: Composed) -> list[list[str]]:
    """Of the first condition, and only so many."""
    condition = result.conditions[0]
    rows = [["", *(f"cluster {title(k, name)}" for k, name in enumerate(fit.names))]]
    decimals = _decimals(condition.shares)
    for part, shares in enumerate(condition.shares[:_SAMPLES_SHOWN]):
        sample = result.samples.levels[condition.samples[part]]
        level = condition.column.levels[condition.levels[part]]
        texts = (f"{share:.{decimals[k]}%}" for k, share in enumerate(shares))
        rows.append([f"{sample}, {level}" if level else sample, *texts])
    return rows


def _sections(fit: Answer, result: Composed, level: float) -> list[Section]:
    drawing = functools.partial(_drawn, fit, result)
    heading = f"Each cluster's share of each {result.samples.name!r}, allowing for doubtful rows"
    if (count := len(result.conditions[0].shares)) > _SAMPLES_SHOWN:
        heading += f" (the first {_SAMPLES_SHOWN} of {counted(count, 'sample')})"
    table, rows = samples_table(fit, result), _sample_rows(fit, result)
    if not result.comparisons:
        return [Section("composition-samples", table, heading, rows, result.notes, drawing)]
    differences = Section(
        "composition",
        differences_table(fit, result),
        f"Each cluster's mean share of the samples, by condition ({100 * level:g}% range, counting "
        "samples and not rows)",
        _difference_rows(fit, result),
        result.notes,
        drawing,
    )
    return [differences, Section("composition-samples", table, heading, rows)]


def sections_of(
    fit: Answer, data: object, options: Mapping[str, Any], level: float = 0.95
) -> list[Section]:
    """For the command. The ``options`` are those of `composed`."""
    return _sections(fit, composed(fit, data, options, level), level)


def sections(fit: Answer) -> list[Section]:
    """Of the `compared_conditions`."""
    if not compared_conditions(fit):
        return []
    try:
        return sections_of(fit, None, {})
    except FactormixError:  # Only blank rows have a sample.
        return []
