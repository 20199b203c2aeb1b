"""What a membership part says of the predictors, and a means part of the columns."""

import warnings

import numpy as np

from factormix.core import Array, FactormixError, FactormixWarning
from factormix.core.engine import COEFFICIENTS

from ._intervals import divided
from ._run import Run


def has_log_odds(run: Run) -> bool:
    kept = run._draws.snapshots[0].cluster_kept
    return bool(run._prepared.predictors.names) and COEFFICIENTS in kept


def _slopes(run: Run) -> Array:
    """(snapshots, predictors, K), with NaN where a snapshot lacks a cluster."""
    parameters = run._parameters
    count = len(run._prepared.predictors.names)
    if count and not has_log_odds(run):
        raise FactormixError("This fit's membership part has no log odds. See its kept variables.")
    slopes = np.full((len(parameters.snapshots), count, run.n_clusters), np.nan)
    for k in range(run.n_clusters if count else 0):
        by_draw = [draw.kept(COEFFICIENTS)[1:] for draw in parameters.clusters[k]]
        slopes[parameters.places[k], :, k] = by_draw
    return slopes


def _against_first(run: Run) -> list[Array]:
    """For each cluster (draws, predictors); one draw of NaN if it has none to give."""
    slopes = _slopes(run)
    withheld = divided(run)
    by_cluster = []
    for k in range(run.n_clusters):
        differences = slopes[..., k] - slopes[..., 0]
        differences = differences[~np.isnan(differences).any(axis=1)]
        if withheld[0] or withheld[k] or not len(differences):
            differences = np.full((1, slopes.shape[1]), np.nan if k else 0)
        by_cluster.append(differences)
    return by_cluster


def mean(run: Run) -> Array:
    return np.column_stack([draws.mean(axis=0) for draws in _against_first(run)])


def limits(run: Run, tails: Array) -> Array:
    if not run._prepared.predictors.names:
        return np.empty((2, 0, run.n_clusters))
    return np.stack([np.quantile(draws, tails, axis=0) for draws in _against_first(run)], axis=2)


def warn(run: Run) -> None:
    if run._prepared.predictors.names and divided(run).any():
        warnings.warn(
            "A cluster that was cut from one of the fit's own has no log odds. Fit that many "
            f"components: set mixing.components={run.n_clusters}.",
            FactormixWarning,
            stacklevel=3,
        )


def has_relevance(run: Run) -> bool:
    return "relevance" in run._draws.snapshots[0].kept


def relevance(run: Run) -> Array:
    """A column counts if any of its working columns does, in a draw that has clusters to part."""
    if not has_relevance(run):
        raise FactormixError("Only a fit with sparse means has a relevance. Set means=sparse.")
    snapshots = run._draws.snapshots
    working = np.array(
        [snapshot.kept["relevance"] * (len(snapshot.weights) > 1) for snapshot in snapshots]
    )
    working *= run.n_clusters > 1
    return np.maximum.reduceat(working, run._prepared.coding.starts[:-1], axis=1).mean(axis=0)
