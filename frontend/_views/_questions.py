"""The rows that a fit asks about, as a sheet to fill in."""

import numpy as np

from factormix._input import dense
from factormix._results import Answer, Workings
from factormix.core import Array
from factormix.core.engine import warn

from ._markers import telling_columns

_MOST_COLUMNS = 30


def questions(fit: Answer, count: int) -> tuple[list[str], list[Array]]:
    """Headings and columns: each row's id, room for its class, its cluster now, and the values
    that tell the clusters apart best."""
    workings = Workings(fit)
    table = workings.table
    rows = workings.asked_rows(count)
    if not len(rows):
        warn(
            "No row is left to ask about: each has been answered, has no values, or shares its id "
            "with another. If ids repeat, fit again with an id column that has no repeats."
        )
    ids = table.ids[rows]
    probabilities = workings.probabilities[rows]
    heads = {
        "id": ids,
        "class": np.full(len(ids), "", object),
        "now in": np.array(fit.names, object)[probabilities.argmax(axis=1)],
        "probability": probabilities.max(axis=1).round(2),
    }
    shown = np.sort(telling_columns(fit, np.arange(len(table.columns)), _MOST_COLUMNS))
    values = dense(workings.sample.values[np.searchsorted(workings.rows, rows)])
    names = [table.columns[j] for j in shown]
    columns = []
    for name, column in zip(names, values[:, shown].T, strict=True):
        words = table.labels.get(name)
        columns.append(np.array(list(map(words.get, column)), object) if words else column)
    return [*heads, *names], [*heads.values(), *columns]
