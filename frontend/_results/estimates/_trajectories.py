"""Each cluster's mean curve over time."""

import numpy as np

from factormix.core import Array, FactormixError, Visits
from factormix.core.curves import CURVES, Curves

from ..clusters._clustering import Clustering
from ._intervals import has_too_few_draws, tails
from ._posterior import divided


def no_trajectories(clustering: Clustering) -> str | None:
    """Why these clusters have no curves, if they have none."""
    run = clustering.run
    if not run.has_rows or run.table.visits is None or CURVES not in _kept(clustering):
        return "This fit has no trajectories. Fit a row for each visit, with subject and time."
    if divided(clustering).any() or not clustering.chosen.are_drawn:
        return (
            "Clusters that were cut, split or taught out of the model's own have no curves. For "
            "more classes set mixing.components, and for classes of your own give known."
        )
    return None


def _kept(clustering: Clustering) -> set[str]:
    return {*clustering.run.draws.snapshots[0].cluster_kept}


def fitted_visits(clustering: Clustering) -> Visits:
    """In the data's own units."""
    visits = clustering.run.table.visits
    if reason := no_trajectories(clustering):
        raise FactormixError(reason)
    assert visits is not None
    return visits


def _draws(clustering: Clustering, k: int, times: Array) -> Array:
    """(draws, outcomes, times), in the data's own units."""
    draws, prepared = clustering.draws_of(k), clustering.run.prepared
    coefficients = np.array([draw.kept(CURVES) for draw in draws])
    curves = coefficients @ Curves.of(draws[0].snapshot).basis.at(times).T
    centre, scale = (
        side.reshape(curves.shape[1], -1) for side in (prepared.centre, prepared.scale)
    )
    return centre[:, :1] + scale[:, :1] * curves


def trajectories(clustering: Clustering, times: Array, level: float) -> Array:
    """(3, outcomes, K, times): the estimates, and their lower and upper limits at each time."""
    shares = tails(level)
    by_cluster = []
    for k in range(clustering.n_clusters):
        estimate = _draws(clustering, k, times).mean(axis=0)
        low, high = np.quantile(_draws(clustering.by_chains, k, times), shares, axis=0)
        by_cluster.append([estimate, np.minimum(low, estimate), np.maximum(high, estimate)])
    numbers = np.moveaxis(np.array(by_cluster), 0, 2)
    if has_too_few_draws(clustering):
        numbers[1:] = np.nan
    return numbers
