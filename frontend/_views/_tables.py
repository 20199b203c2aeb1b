"""A fit's outputs as named tables."""

import weakref
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from factormix._results import Answer, Workings, own_profile
from factormix.core import Array, FactormixError
from factormix.core.engine import unknown, warn
from factormix.core.partitions import cross_tabulate

from ._csv import NUMBER
from ._headline import sample_note

if TYPE_CHECKING:
    import pandas as pd

# A table by the names of its columns. The command writes these without waiting for pandas.
Columns = dict[str, Array]


def assignments(
    fit: Answer, ids: Array, probabilities: Array, every: bool = False
) -> dict[str, Any]:
    """The columns of clusters.csv, with ``every`` cluster's probability or only the likeliest's."""
    labels = probabilities.argmax(axis=1)
    table = {"id": ids, "cluster": labels, "probability": probabilities.max(axis=1)}
    if Workings(fit).clustering.is_named:
        table["class"] = np.array(fit.names, object)[labels]
    if every:
        table |= {f"probability_{k}": chances for k, chances in enumerate(probabilities.T)}
    return table


def with_classes(fit: Answer, table: Columns) -> Columns:
    """If the clusters have names, a last column has that of each line's ``cluster``."""
    if not Workings(fit).clustering.is_named:
        return table
    return table | {"class": np.array(fit.names, object)[table["cluster"]]}


def cluster_index(fit: Answer) -> "pd.Index":
    """Their names if a user gave some. A fit that was given ``known`` classes keeps to numbers."""
    import pandas as pd

    clustering = Workings(fit).clustering
    was_given_classes = clustering.run.has_rows and clustering.run.table.known is not None
    if clustering.is_named and not was_given_classes:
        return pd.Index(fit.names, name="cluster")
    return pd.RangeIndex(fit.n_clusters, name="cluster")


def _factor_index(fit: Answer, k: Any) -> "pd.Index":
    """Their names if a pattern gave some."""
    import pandas as pd

    names = fit.factor_names(k)
    return pd.Index(names if fit.spec.pattern else range(len(names)), name="factor")


def frame(fit: Answer, name: str, k: Any) -> "pd.DataFrame":
    import pandas as pd

    rows = pd.Index(fit.ids, name="id")
    clusters = cluster_index(fit)
    columns = pd.Index(fit.columns, name="column")
    makers = {
        "labels": lambda: _labels(fit),
        "probabilities": lambda: pd.DataFrame(fit.probabilities, rows, clusters),
        "average_probabilities": lambda: pd.DataFrame(
            average_probabilities(fit)[1], clusters.rename("likeliest"), clusters
        ),
        "scores": lambda: pd.DataFrame(
            fit.scores, rows, _factor_index(fit, np.argmax(fit.n_factors))
        ),
        "embedding": lambda: pd.DataFrame(fit.embedding, rows).rename_axis(columns="axis"),
        "map": lambda: pd.DataFrame(fit.map, rows, ["x", "y"]),
        "imputed": lambda: pd.DataFrame(imputed(fit), rows, columns),
        "imputed_sd": lambda: pd.DataFrame(fit.imputed_sd, rows, columns),
        "means": lambda: pd.DataFrame(fit.means, clusters, columns),
        "noise": lambda: pd.DataFrame(fit.noise, clusters, columns),
        "loadings": lambda: pd.DataFrame(fit.loadings(k), columns, _factor_index(fit, k)),
        "standardised_loadings": lambda: pd.DataFrame(
            fit.standardised_loadings(k), columns, _factor_index(fit, k)
        ),
        "factor_correlations": lambda: pd.DataFrame(
            fit.factor_correlations(k), _factor_index(fit, k), _factor_index(fit, k)
        ),
        "factor_means": lambda: pd.DataFrame(fit.factor_means, clusters, _factor_index(fit, 0)),
        "covariance": lambda: pd.DataFrame(fit.covariance(k), columns, columns),
        "correlation": lambda: pd.DataFrame(fit.correlation(k), columns, columns),
        "effects": lambda: pd.DataFrame(
            fit.effects, pd.Index(fit.covariates, name="covariate"), columns
        ),
        "cluster_effects": lambda: pd.DataFrame(
            fit.cluster_effects.reshape(-1, len(columns)),
            pd.MultiIndex.from_product([clusters, fit.covariates], names=["cluster", "covariate"]),
            columns,
        ),
        "log_odds": lambda: pd.DataFrame(
            fit.log_odds, pd.Index(fit.predictors, name="predictor"), clusters
        ),
        "relevance": lambda: pd.DataFrame({"relevance": fit.relevance}, columns),
        "outliers": lambda: pd.DataFrame({"outlier": fit.outliers}, rows),
        "similarity": lambda: pd.DataFrame(fit.similarity(), rows, rows),
        "shares": lambda: shares(fit, None),
        "tree": lambda: pd.DataFrame(
            {
                "stay": fit.tree.sizes[:, 0],
                "go": fit.tree.sizes[:, 1],
                "support": fit.tree.support,
                "separation": fit.tree.separation,
            },
            pd.RangeIndex(2, fit.tree.most + 1, name="clusters"),
        ),
    }
    if name not in makers:
        raise unknown("output", name, makers)
    return makers[name]()


def _labels(fit: Answer) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(assignments(fit, fit.ids, fit.probabilities)).set_index("id")


def average_probabilities(fit: Answer) -> tuple[Array, Array]:
    """The (K,) rows that are likeliest in each cluster, and their (K, K) mean probabilities.

    Rows with no values are left out, and a cluster that has only those gets NaN.
    """
    workings = Workings(fit)
    has_values = np.ones(len(fit.ids))
    has_values[workings.clustering.chosen.blank] = 0
    labels = fit.labels
    sizes = np.bincount(labels, has_values, fit.n_clusters)
    sums = [
        np.bincount(labels, has_values * chances, fit.n_clusters)
        for chances in workings.probabilities.T
    ]
    return sizes.astype(int), np.transpose(sums) / np.where(sizes, sizes, np.nan)[:, None]


def imputed(fit: Answer) -> Columns:
    """Categories that were text are text again."""
    table = Workings(fit).table
    columns = dict(zip(fit.columns, fit.imputed.T, strict=True))
    for name in table.worded:
        columns[name] = np.array(list(map(table.labels[name].get, columns[name])), object)
    return columns


def shares(fit: Answer, column: str | None) -> "pd.DataFrame":
    import pandas as pd

    workings = Workings(fit)
    places = {workings.table.columns[j]: j for j in workings.answered}
    if not places:
        raise FactormixError("Shares are of ordinal or categorical columns, and this fit has none.")
    if column is not None and column not in places:
        raise unknown("ordinal or categorical column", column, places)
    if column is None:
        return pd.concat({name: shares(fit, name) for name in places}, axis=1, names=["column"])
    levels, spelt = workings.answers(places[column])
    labelled = column in workings.table.labels
    answers = pd.Index(
        spelt if labelled else levels if np.any(levels % 1) else levels.astype(int), name="answer"
    )
    estimates = workings.posterior.shares.mean(places[column])
    return pd.DataFrame(estimates, cluster_index(fit), answers)


@attrs.frozen(eq=False)
class Contrasts:
    """(K, columns) effects, and each cluster's most typical answers with their shares.

    ``ranks`` are (K, columns) too: that answer's place among its column's, or else 0.
    """

    effects: Array
    ranks: Array
    answers: dict[int, list[tuple[str, float, float]]]


_contrasts: weakref.WeakKeyDictionary[Answer, Contrasts] = weakref.WeakKeyDictionary()


def contrasts(fit: Answer) -> Contrasts:
    """A category's effect is that of the indicator of its most typical answer."""
    workings = Workings(fit)
    if fit not in _contrasts:
        effects = workings.posterior.contrasts[1].copy()
        ranks = np.zeros(effects.shape, int)
        answers = {}
        clusters = range(fit.n_clusters)
        for j in workings.answered:
            spelt = workings.answers(j)[1]
            inside = workings.posterior.shares.mean(j)
            others = workings.posterior.others @ inside
            best = np.argmax(inside - others if fit.n_clusters > 1 else inside, axis=1)
            ranks[:, j] = best
            answers[j] = [
                (spelt[best[k]], inside[k, best[k]], others[k, best[k]]) for k in clusters
            ]
            if not workings.coding.code(j).ordered:
                spread = np.sqrt(fit.weights @ (inside * (1 - inside)) + 0.002)
                effects[:, j] = ((inside - others) / spread)[clusters, best]
        _contrasts[fit] = Contrasts(effects, ranks, answers)
    return _contrasts[fit]


def typical_of_rows(fit: Answer) -> Array:
    """(K, columns): among a cluster's rows, the mean, or the share of its most typical answer."""
    profile = own_profile(fit)
    return np.take_along_axis(profile.values, profile.lines.firsts + contrasts(fit).ranks, axis=1)


def warn_if_from_sample(fit: Answer) -> None:
    """A DataFrame has no place to say it."""
    if own_profile(fit).from_sample:
        note = sample_note(len(Workings(fit).rows), len(fit.ids))
        warn(note)


def distinguishing(fit: Answer, cluster: int | str, top: int | None) -> "pd.DataFrame":
    import pandas as pd

    k = Workings(fit).clustering.number_of(cluster)
    low, high = fit.interval("means", k)
    contrast = contrasts(fit)
    workings = Workings(fit)
    figures = {
        "mean": fit.means[k],
        "low": low,
        "high": high,
        "others": workings.posterior.contrasts[0][k],
    }
    table = pd.DataFrame(
        figures | {"effect": contrast.effects[k]}, pd.Index(fit.columns, name="column")
    )
    if contrast.answers:
        typical = {
            workings.table.columns[j]: by_cluster[k] for j, by_cluster in contrast.answers.items()
        }
        table = table.join(
            pd.DataFrame.from_dict(typical, "index", columns=["answer", "share", "others_share"])
        )
    table["of_rows"] = typical_of_rows(fit)[k]
    return table.iloc[np.argsort(-np.abs(contrast.effects[k]), kind="stable")[:top]]


def by_cluster(columns: list[str], levels: list[str], numbers: Array) -> Columns:
    """A line for each quantity and cluster, from (3, quantities, K) estimates and limits."""
    count = numbers.shape[2]
    estimates, lows, highs = numbers.reshape(3, -1)
    return {
        "column": np.repeat(np.array(columns, object), count),
        "level": np.repeat(np.array(levels, object), count),
        "cluster": np.tile(np.arange(count), len(columns)),
        "estimate": estimates,
        "low": lows,
        "high": highs,
    }


def data_frame(table: Columns) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(table)


def records(table: Columns) -> list[dict[str, Any]]:
    lines = zip(*(column.tolist() for column in table.values()), strict=True)
    return [dict(zip(table, line, strict=True)) for line in lines]


def profiles(fit: Answer, level: float = 0.95) -> Columns:
    workings = Workings(fit)
    posterior = workings.posterior
    n_levels = posterior.shares.n_levels
    mean_limits = np.empty(0) if n_levels.all() else fit.interval("means", level=level)
    share_limits = fit.interval("shares", level=level) if n_levels.any() else np.empty(0)
    firsts = np.cumsum(n_levels) - n_levels
    names = list[str]()
    answers = list[str]()
    numbers = list[Array]()
    for j, name in enumerate(fit.columns):
        if n_levels[j]:
            spelt = workings.answers(j)[1]
            limits = share_limits[..., firsts[j] : firsts[j] + n_levels[j]]
            numbers += list(np.stack([posterior.shares.mean(j), *limits]).T)
        else:
            spelt = [""]
            numbers.append(np.column_stack([fit.means[:, j], *mean_limits[..., j]]))
        names += [name] * len(spelt)
        answers += spelt
    estimates = by_cluster(names, answers, np.transpose(numbers, (2, 0, 1)))
    return with_classes(fit, estimates | {"of_rows": own_profile(fit).values.T.flatten()})


def cross_table(fit: Answer) -> dict[str, list[int]]:
    """For each reference class, its rows in each cluster."""
    workings = Workings(fit)
    if workings.table.truth is None:
        return {}
    names, codes = np.unique(workings.table.truth.astype(str), return_inverse=True)
    lines = dict(
        zip(names.tolist(), cross_tabulate(codes, fit.labels, fit.n_clusters).tolist(), strict=True)
    )
    return {name: lines[name] for name in sorted(lines.keys() - {""}, key=_natural)}


def _natural(name: str) -> tuple[float, str]:
    return float(name) if NUMBER.fullmatch(name) else float("inf"), name
