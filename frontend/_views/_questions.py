"""The rows that a fit asks about, as a sheet to fill in."""

import numpy as np

from factormix._input import dense
from factormix._results import Answer, Workings
from factormix.core import Array

from ._tables import telling_columns

_MOST_COLUMNS = 30


def questions(fit: Answer, count: int) -> tuple[list[str], list[Array]]:
    """Headings and columns: each row's id, room for its class, its cluster now, and the values
    that tell the clusters apart best."""
    workings = Workings(fit)
    table = workings.table
    ids = fit.ask(count)
    rows = np.array([table.places_by_id[name][0] for name in ids], int)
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
