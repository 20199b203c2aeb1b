"""Differences between the clusters in columns that were not clustered, as a table and in words."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from factormix import _results
from factormix._results import Answer, Workings

from ._beside import outcomes_of, related, spelt, with_warnings
from ._conditions import held_conditions
from ._numbers import NONE, title
from ._regress import as_predictors
from ._section import Section
from ._tables import Columns, records, with_classes

if TYPE_CHECKING:
    import pandas as pd

_NAME = "contrast"
_MOST_LINES = 6  # Shown for one column: all pairs of four clusters.
_LEAST_P = 0.001
_UNCORRECTED = (
    "The pairs' intervals and p-values are not corrected for their number. The overall p-value is, "
    "within its column."
)


def _contrasted(
    fit: Answer, data: object, options: Mapping[str, object], level: float
) -> tuple[Columns, list[str], list[str]]:
    """The table, what must be said with it, and the covariates."""
    clustering = Workings(fit).clustering
    outcomes = outcomes_of(fit, data, options)
    table, notes = _results.contrast(clustering, outcomes, level)
    table = with_classes(fit, table)
    if clustering.is_named:
        table["other_class"] = np.array(fit.names, object)[table["other"]]
    return table, notes, outcomes.covariates.names


def contrast(
    fit: Answer,
    frame: object = None,
    columns: str | Sequence[str] | None = None,
    *,
    adjust: str | Sequence[str] | None = None,
    samples: object = None,
    level: float = 0.95,
    **reading: object,
) -> "pd.DataFrame":
    options = {"relate": columns, "adjust": adjust, "samples": samples, **reading}
    table, notes, _ = _contrasted(fit, frame, options, level)
    return with_warnings(table, notes)


def _chance(p: float) -> str:
    if np.isnan(p):
        return NONE
    return f"<{_LEAST_P}" if p < _LEAST_P else f"{p:.3f}"


def _shown(table: Columns, column: str) -> tuple[Columns, bool]:
    """A column's lines, or only its largest differences; and whether those are all."""
    places = np.flatnonzero(table["column"] == column)
    levels = list(dict.fromkeys(table["level"][places]))
    if len(levels) == 2:  # The one mirrors the other.
        places = places[table["level"][places] == levels[1]]
    largest = np.argsort(-np.abs(table["difference"][places]), kind="stable")[:_MOST_LINES]
    is_whole = len(largest) == len(places)
    places = places if is_whole else places[largest]
    return {heading: values[places] for heading, values in table.items()}, is_whole


def _rows(shown: Columns) -> list[list[str]]:
    rows = list[list[str]]()
    for line in records(shown):
        cluster = title(line["cluster"], line.get("class"))
        other = title(line["other"], line.get("other_class"))
        rows.append(
            [
                f"{line['column']}: {line['level']}" if line["level"] else line["column"],
                f"{cluster} less {other}",
                spelt(line | {"estimate": line["difference"]}, "estimate", "low", "high"),
                _chance(line["p"]),
                "" if rows else _chance(line["p_overall"]),
            ]
        )
    return rows


def contrast_sections(
    fit: Answer, data: object, options: Mapping[str, object], level: float = 0.95
) -> list[Section]:
    """``options`` are those of reading, with ``relate`` for the columns, and ``adjust``."""
    table, notes, covariates = _contrasted(fit, data, options, level)
    shown = [_shown(table, column) for column in dict.fromkeys(table["column"])]
    rows = [["", "clusters", "difference", "p", "overall p"]]
    rows += [row for lines, _ in shown for row in _rows(lines)]
    if not all(is_whole for _, is_whole in shown):
        notes.append(f"Only a column's {_MOST_LINES} largest differences are shown here.")
    if np.any(table["p"] < table["p_overall"] * (1 - 1e-6)):
        notes.append(_UNCORRECTED)
    equal = f" at equal {', '.join(covariates)}" * bool(covariates)
    heading = f"Differences between clusters{equal}, allowing for doubtful rows ({level:.0%} range)"
    return [Section(_NAME, table, heading, rows, notes)]


def sections(fit: Answer) -> list[Section]:
    """For the columns that the fit was given to relate: differences, and then log odds.

    The conditions of its samples have no differences, since they have a composition. What `related`
    has told is not told again.
    """
    columns = Workings(fit).table.outcomes.names
    if fit.n_clusters == 1 or not columns:
        return []
    conditions = held_conditions(fit)
    outcomes = [name for name in columns if name not in conditions]
    differences = contrast_sections(fit, None, {"relate": outcomes}) if outcomes else []
    told = related(fit, None, {})[1]
    return [
        attrs.evolve(section, notes=[note for note in section.notes if note not in told])
        for section in (*differences, as_predictors(fit, columns))
    ]
