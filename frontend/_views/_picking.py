"""The columns and clusters that a user names, as places among a fit's."""

from collections.abc import Iterable

import numpy as np

from factormix._results import Answer, Workings
from factormix.core import Array, FactormixError
from factormix.core.engine import unknown

Names = str | Iterable[str]
"""One column's name, or several."""
Clusters = int | str | Iterable[int | str]
"""One cluster's number or name, or several."""


def _each(given: Clusters, what: str) -> list[int | str]:
    is_several = isinstance(given, Iterable) and not isinstance(given, str)
    each = list(given) if is_several else [given]  # type: ignore[arg-type]
    if not each:
        raise FactormixError(f"The list of {what} is empty. Name one, or leave the list out.")
    return each  # type: ignore[return-value]


def _was_set_aside(fit: Answer, name: str) -> bool:
    """Of a column that is not among the fit's. A dummy was clustered, as part of its category."""
    table = Workings(fit).table
    is_dummy = any(name in category.columns for category in table.dummies)
    return name in table.offered and not is_dummy


def column_places(fit: Answer, columns: Names) -> Array:
    """In the order given, and each once."""
    places = {name: j for j, name in enumerate(fit.columns)}
    names = dict.fromkeys(map(str, _each(columns, "columns")))
    for name in names:
        if name not in places:
            longer = [known for known in places if known.startswith(f"{name}_")]
            if not longer and _was_set_aside(fit, name):
                raise FactormixError(
                    f"The fit set aside {name!r}, as it does with columns such as constant ones or "
                    "copies. Leave it out."
                )
            raise unknown("clustered column", name, longer or places)
    return np.array([places[name] for name in names])


def numeric_places(fit: Answer, columns: Names | None) -> Array:
    """As `column_places`, of columns that have a mean. By default, all of those."""
    is_ordered = Workings(fit).coding.each("ordered")
    if columns is None:
        return np.flatnonzero(is_ordered)
    places = column_places(fit, columns)
    if len(categories := places[~is_ordered[places]]):
        name = fit.columns[categories[0]]
        raise FactormixError(f"{name!r} holds categories, which have no mean. Use plot.shares.")
    return places


def cluster_numbers(fit: Answer, clusters: Clusters) -> list[int]:
    """In the order given, and each once."""
    number_of = Workings(fit).clustering.number_of
    return list(dict.fromkeys(map(number_of, _each(clusters, "clusters"))))
