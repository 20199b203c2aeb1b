"""What a membership part says of the predictors, and a means part of the columns."""

import numpy as np

from factormix.core import Array, FactormixError, engine
from factormix.core.engine import COEFFICIENTS

from ..clusters._clustering import Clustering
from ._posterior import divided


def has_log_odds(clustering: Clustering) -> bool:
    kept = clustering.run.draws.snapshots[0].cluster_kept
    return bool(clustering.run.prepared.predictors.names) and COEFFICIENTS in kept


def _slopes(clustering: Clustering) -> Array:
    """(snapshots, predictors, K), with NaN where a snapshot lacks a cluster."""
    parameters = clustering.parameters
    count = len(clustering.run.prepared.predictors.names)
    if count and not has_log_odds(clustering):
        raise FactormixError("This fit's membership part has no log odds. See its kept variables.")
    slopes = np.full((len(parameters.snapshots), count, clustering.n_clusters), np.nan)
    for k in range(clustering.n_clusters if count else 0):
        by_draw = [draw.kept(COEFFICIENTS)[1:] for draw in parameters.clusters[k]]
        slopes[parameters.places[k], :, k] = by_draw
    return slopes


def _against_first(clustering: Clustering) -> list[Array]:
    """For each cluster (draws, predictors); one draw of NaN if it has none to give."""
    slopes = _slopes(clustering)
    withheld = divided(clustering)
    by_cluster = []
    for k in range(clustering.n_clusters):
        differences = slopes[..., k] - slopes[..., 0]
        differences = differences[~np.isnan(differences).any(axis=1)]
        if withheld[0] or withheld[k] or not len(differences):
            differences = np.full((1, slopes.shape[1]), np.nan if k else 0)
        by_cluster.append(differences)
    return by_cluster


def mean(clustering: Clustering) -> Array:
    return np.column_stack([draws.mean(axis=0) for draws in _against_first(clustering)])


def limits(clustering: Clustering, tails: Array) -> Array:
    if not clustering.run.prepared.predictors.names:
        return np.empty((2, 0, clustering.n_clusters))
    return np.stack(
        [np.quantile(draws, tails, axis=0) for draws in _against_first(clustering)], axis=2
    )


def warn(clustering: Clustering) -> None:
    if clustering.run.prepared.predictors.names and divided(clustering).any():
        engine.warn(
            "A cluster that was cut from one of the fit's own has no log odds. Fit that many "
            f"components: set mixing.components={clustering.n_clusters}.",
        )


def has_relevance(clustering: Clustering) -> bool:
    return "relevance" in clustering.run.draws.snapshots[0].kept


def relevance(clustering: Clustering) -> Array:
    """A column counts if any of its working columns does, in a draw that has clusters to part."""
    if not has_relevance(clustering):
        raise FactormixError("Only a fit with sparse means has a relevance. Set means=sparse.")
    snapshots = clustering.run.draws.snapshots
    working = np.array(
        [snapshot.kept["relevance"] * (len(snapshot.weights) > 1) for snapshot in snapshots]
    )
    working *= clustering.n_clusters > 1
    return np.maximum.reduceat(working, clustering.run.prepared.coding.starts[:-1], axis=1).mean(
        axis=0
    )
