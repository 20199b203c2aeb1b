"""The columns that mark each cluster, ranked by the size of their effects.

There are no p-values: the same data made the clusters, so any usual test would find markers in
pure noise.
"""

from typing import TYPE_CHECKING

import numpy as np

from factormix._results import Answer, Workings
from factormix._settings import whole_number
from factormix.core import Array

from ._tables import contrasts

if TYPE_CHECKING:
    import pandas as pd


def _of_counts(fit: Answer) -> dict[str, Array]:
    """(K, columns) figures, which are NaN for columns that are not counts."""
    workings = Workings(fit)
    posterior = workings.posterior
    values = workings.sample.values
    parts = fit.probabilities[workings.rows].astype(float).T
    detected = parts @ (values > 0).astype(float)
    absent = parts @ (values != values).astype(float)
    sizes = parts.sum(axis=1, keepdims=True)
    shares = detected / np.maximum(sizes - absent, 1e-9)
    elsewhere = posterior.contrasts[0]
    unseen = 1 / len(workings.rows)  # One count in the table, so that no ratio is infinite.
    with np.errstate(invalid="ignore", divide="ignore"):
        changes = np.log2((fit.means + unseen) / (elsewhere + unseen))
    blank = np.where(workings.coding.each("uses_depth"), 0, np.nan)
    return {
        "log2_fold_change": changes + blank,
        "detected": shares + blank,
        "others_detected": posterior.others @ shares + blank,
    }


def markers(fit: Answer, top: int | None) -> "pd.DataFrame":
    import pandas as pd

    top = None if top is None else whole_number("top", top, 1)
    workings = Workings(fit)
    found, counted = contrasts(fit), workings.coding.each("uses_depth")
    figures = {
        "effect": found.effects,
        "mean": fit.means,
        "others": workings.posterior.contrasts[0],
    }
    figures |= _of_counts(fit) if counted.any() else {}
    names, tables = np.array(fit.columns, object), []
    for k in range(fit.n_clusters):
        strengths = np.where(counted, found.effects[k], np.abs(found.effects[k]))
        order = np.argsort(-strengths, kind="stable")[: top if fit.n_clusters > 1 else 0]
        heads = {"cluster": k, "rank": np.arange(len(order)) + 1, "column": names[order]}
        table = pd.DataFrame(heads | {name: own[k, order] for name, own in figures.items()})
        if found.answers:
            none = [("", np.nan, np.nan)] * fit.n_clusters
            typical = [found.answers.get(j, none)[k] for j in order]
            table = table.join(pd.DataFrame(typical, columns=["answer", "share", "others_share"]))
        tables.append(table)
    return pd.concat(tables, ignore_index=True)
