"""A fit's outputs as named tables, and as CSV files in which text stays text."""

import csv
import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from factormix.core import Array
from factormix.core._errors import unknown
from factormix.core._files import whole_file

from ._posterior import variances

if TYPE_CHECKING:
    import pandas as pd

    from ._fit import Fit

_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?")


def assignments(fit: "Fit", ids: Array, probabilities: Array) -> dict[str, Any]:
    """The columns of clusters.csv."""
    labels = probabilities.argmax(axis=1)
    table = {"id": ids, "cluster": labels, "probability": probabilities.max(axis=1)}
    if fit._table.known is not None:
        table["class"] = np.array(fit.names, object)[labels]
    return table


def frame(fit: "Fit", name: str, k: Any) -> "pd.DataFrame":
    import pandas as pd

    rows, clusters = pd.Index(fit.ids, name="id"), pd.RangeIndex(fit.n_clusters, name="cluster")
    columns = pd.Index(fit.columns, name="column")
    makers = {
        "labels": lambda: pd.DataFrame(assignments(fit, fit.ids, fit.probabilities)).set_index(
            "id"
        ),
        "probabilities": lambda: pd.DataFrame(fit.probabilities, rows, clusters),
        "scores": lambda: pd.DataFrame(fit.scores, rows).rename_axis(columns="factor"),
        "imputed": lambda: pd.DataFrame(fit.imputed, rows, columns),
        "imputed_sd": lambda: pd.DataFrame(fit.imputed_sd, rows, columns),
        "means": lambda: pd.DataFrame(fit.means, clusters, columns),
        "noise": lambda: pd.DataFrame(fit.noise, clusters, columns),
        "loadings": lambda: pd.DataFrame(fit.loadings(k), columns).rename_axis(columns="factor"),
        "covariance": lambda: pd.DataFrame(fit.covariance(k), columns, columns),
    }
    if name not in makers:
        raise unknown("output", name, makers)
    return makers[name]()


def contrasts(fit: "Fit") -> tuple[Array, Array]:
    """(K, columns) twice: the other clusters' mean, and the gap to it over the pooled spread."""
    weights = fit.weights + 1e-12
    others = (1 - np.eye(fit.n_clusters)) * weights if fit.n_clusters > 1 else np.ones((1, 1))
    elsewhere = others @ fit.means / others.sum(axis=1, keepdims=True)
    pooled = sum(weight * variances(fit, k) for k, weight in enumerate(weights))
    return elsewhere, (fit.means - elsewhere) / (np.sqrt(pooled) * fit._scaling[1])


def distinguishing(fit: "Fit", k: int, top: int | None) -> "pd.DataFrame":
    import pandas as pd

    low, high = fit.interval("means", k)
    elsewhere, effects = fit._contrasts
    table = pd.DataFrame(
        {
            "mean": fit.means[k],
            "low": low,
            "high": high,
            "others": elsewhere[k],
            "effect": effects[k],
        },
        pd.Index(fit.columns, name="column"),
    )
    return table.iloc[np.argsort(-np.abs(effects[k]), kind="stable")[:top]]


def cross_table(fit: "Fit") -> dict[str, list[int]]:
    """For each reference class, its rows in each cluster."""
    truth = fit._table.truth
    return {
        name: np.bincount(fit.labels[truth == name], minlength=fit.n_clusters).tolist()
        for name in sorted(set(() if truth is None else truth) - {""}, key=_natural)
    }


def _natural(name: str) -> tuple[float, str]:
    return float(name) if _NUMBER.fullmatch(name) else float("inf"), name


def _cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "" if value != value else f"{value:.10g}"
    text = str(value).replace("\r", "\n")  # The writer quotes only its own line end.
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def write_rows(file: TextIO, names: Sequence[str], columns: Sequence[Any]) -> None:
    """Text that would start a formula gets a leading apostrophe."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, names))
    writer.writerows(map(_cell, row) for row in zip(*columns, strict=True))


def write_csv(
    path: str | os.PathLike[str],
    names: Sequence[str],
    columns: Sequence[Any],
    overwrite: bool = True,
) -> None:
    with (
        whole_file(path, overwrite=overwrite) as partial,
        partial.open("w", encoding="utf-8", newline="") as file,
    ):
        write_rows(file, names, columns)
