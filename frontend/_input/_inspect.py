"""How a table's columns are read, for a user to check before any fit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from factormix.core import Array
from factormix.registry.engine import build_part

from ._description import CLUSTERED, Description
from ._names import spell
from ._read import read_table
from ._reading import split_options
from ._table import Table
from .columns import typed

if TYPE_CHECKING:
    import pandas as pd


def _levels(table: Table, column: Description, values: Array) -> list[str]:
    labels = table.labels.get(column.name, {})
    seen = labels if column.name in table.worded else np.unique(values[~np.isnan(values)]).tolist()
    levels = [labels.get(level, spell(level)) for level in sorted(seen)]
    is_nominal = column.name in table.worded and column.type.name == "categorical"
    return sorted(levels, key=str.casefold) if is_nominal else levels


def described(table: Table) -> list[Description]:
    """Every column, with the types and levels that the default model gives them."""
    clustered = typed(table)
    has_levels = {
        part: build_part("observation", part).standard is True
        for part in {column.type for column in clustered}
    }
    for column, values in zip(clustered, table.sample.T, strict=True):
        column.levels = _levels(table, column, values) if has_levels[column.type] else None
        column.type = column.type.name
    remaining = iter(clustered)
    return [
        next(remaining) if column.role == CLUSTERED else column for column in table.descriptions
    ]


def inspect_data(data: Any, options: Mapping[str, Any]) -> tuple["pd.DataFrame", Table]:
    import pandas as pd

    reading, given = split_options(options)
    table = read_table(data, reading, refuse=False, **given)
    columns = described(table)
    for column in columns:
        readings = [remark.reading for remark in column.remarks]
        column.reason = "; ".join(filter(None, [column.reason, *readings]))
    lines = [attrs.asdict(column, recurse=False) for column in columns]
    frame = pd.DataFrame(lines).set_index("name").rename_axis("column")
    frame = frame[["role", "type", "levels", "missing", "reason"]]
    return frame.fillna({"type": ""}).astype({"missing": "Int64"}), table
