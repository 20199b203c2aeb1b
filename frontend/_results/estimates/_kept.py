"""The variables that parts asked to keep, with their factors in the order of the loadings."""

import numpy as np

from factormix.core import Array
from factormix.core.engine import CLUSTER_EFFECTS, EFFECTS, POINTS, unknown
from factormix.plugins.post import Axes, ClusterDraw

from ..clusters._clustering import Clustering


def _whole_turning(axes: Axes, component: ClusterDraw, width: int, is_signed: bool) -> Array:
    """(width, width): our factors first, and then the draw's other ones in their own order."""
    matching = np.abs(axes.matching(component))[:, :width]
    q, drawn = matching.shape
    turning = np.zeros((width, width))
    turning[:q, :drawn] = matching
    spare_places = np.flatnonzero(~turning.any(axis=1))
    spare_factors = np.flatnonzero(~turning.any(axis=0))
    turning[spare_places, spare_factors] = 1
    if is_signed:
        turning[:q, :drawn] = axes.turning(component)[:, :width]
    return turning


def _of_component(axes: Axes, component: ClusterDraw, name: str) -> Array:
    snapshot = component.snapshot
    values = snapshot.kept[name] if name in snapshot.kept else component.kept(name)
    is_signed = name in snapshot.signed
    for axis in snapshot.factor_axes[name].tolist():
        turning = _whole_turning(axes, component, values.shape[axis], is_signed)
        turned = np.tensordot(turning, values, (1, axis))
        values = np.moveaxis(turned, 0, axis)
    return values


def _aligned(axes: Axes, draw: ClusterDraw, name: str) -> Array:
    by_member = [_of_component(axes, component, name) for component in draw.components]
    return np.tensordot(draw.shares, by_member, 1)


def draws(clustering: Clustering, name: str, k: int | None = None) -> Array:
    snapshots = clustering.run.draws.snapshots
    first = snapshots[0]
    if name not in first.kept and name not in first.cluster_kept:
        raise unknown("kept variable", name, means(clustering))
    if all(name in snapshot.factor_axes for snapshot in snapshots):
        k = 0 if k is None and name in first.kept else clustering.check_cluster(k)
        axes = clustering.axes(k)
        return np.array([_aligned(axes, draw, name) for draw in clustering.draws_of(k)])
    if name in first.kept:
        return np.array([snapshot.kept[name] for snapshot in snapshots])
    return np.array([draw.kept(name) for draw in clustering.draws_of(k)])


def means(clustering: Clustering) -> dict[str, Array]:
    first = clustering.run.draws.snapshots[0]
    clusters = range(clustering.n_clusters)
    by_cluster = {
        name: np.array([draws(clustering, name, k).mean(axis=0) for k in clusters])
        for name in first.cluster_kept
        if name != CLUSTER_EFFECTS
    }
    of_parts = [name for name in first.kept if name not in (EFFECTS, POINTS)]
    shared = {name: draws(clustering, name).mean(axis=0) for name in of_parts}
    return by_cluster | shared
