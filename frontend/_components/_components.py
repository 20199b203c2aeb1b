"""A row's probability of a cluster: the sum over that cluster's components."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Self

import attrs
import numpy as np

from factormix.core import Array, Snapshot, log_densities
from factormix.core.engine import CLUSTER_EFFECTS, EFFECTS, log_priors

from ._cells import Cells
from ._softening import softened, softened_splits

Shift = Callable[[Sequence[Snapshot]], Sequence[Snapshot]]
"""Gives each snapshot a draw of the effects of batches that the fit never saw."""

Prior = Callable[[Array], Array]
"""From (rows, predictors) to the (rows, components) logs of their prior probabilities."""

_SHIFTED_COPIES = 16


def projected(points: Array, axes: Array | None) -> Array:
    """On (axes, columns) ``axes``, if any. A missing cell is average; a blank row stays so."""
    if axes is None:
        return points
    blank = np.isnan(points).all(axis=1, keepdims=True)
    return np.where(blank, np.nan, np.nan_to_num(points) @ axes.T)


def usual_priors(snapshots: Sequence[Snapshot]) -> list[Prior]:
    """By each one's weights, or its logit."""
    return [functools.partial(log_priors, snapshot) for snapshot in snapshots]


def effects_times(snapshot: Snapshot, matrix: Array) -> Snapshot:
    """With any effects carried to other columns."""

    def carried(kept: Mapping[str, Array]) -> dict[str, Array]:
        effects = {name: kept[name] @ matrix for name in (EFFECTS, CLUSTER_EFFECTS) if name in kept}
        return {**kept, **effects}

    return attrs.evolve(
        snapshot, kept=carried(snapshot.kept), cluster_kept=carried(snapshot.cluster_kept)
    )


def shares_of(log_odds: Array) -> Array:
    """(rows, components) probabilities. A row whose densities all overflow gets NaN."""
    with np.errstate(invalid="ignore"):
        odds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)


@attrs.frozen(eq=False)
class Components:
    """Some of the chains' draws.

    Attributes
    ----------
    owners
        For each snapshot, the cluster of each of its components.
    shares
        (clusters,): their weights, and so the probabilities of a row with no values or predictors.
    rough
        As for `log_densities`.
    priors
        One for each snapshot, if a membership part gives rows a prior that no snapshot holds.
    """

    snapshots: Sequence[Snapshot]
    owners: Sequence[Array]
    shares: Array
    rough: bool = attrs.field(default=True, kw_only=True)
    priors: Sequence[Prior] = attrs.field(default=(), kw_only=True)

    @property
    def n_clusters(self) -> int:
        return len(self.shares)

    def _log_densities(self, snapshot: Snapshot, cells: Cells) -> Array:
        return cells.log_densities(snapshot, rough=self.rough)

    def _by_cluster(self, shares: Array, owners: Array, cells: Cells) -> Array:
        return shares @ np.eye(self.n_clusters)[owners]

    def calibrated(self, probabilities: Array, cells: Cells) -> Array:
        return probabilities

    def probabilities(self, cells: Cells) -> Array:
        """(rows, clusters), averaged over the snapshots."""
        total = np.zeros((len(cells), self.n_clusters))
        priors = self.priors or usual_priors(self.snapshots)
        for snapshot, owners, prior in zip(self.snapshots, self.owners, priors, strict=True):
            with np.errstate(over="ignore", invalid="ignore"):
                densities = self._log_densities(snapshot, cells)
            shares = shares_of(densities + prior(cells.predictors))
            total += self._by_cluster(shares, owners, cells)
        probabilities = self.calibrated(total / len(self.snapshots), cells)
        if not cells.predictors.size:
            probabilities[cells.blank] = self.shares
        return probabilities

    def of_fitted_rows(self, cells: Cells) -> Array:
        """Their `probabilities`, where one that is too far out for any density has even chances."""
        return np.nan_to_num(self.probabilities(cells), nan=1 / self.n_clusters)

    def shifted(self, shift: Shift) -> Self:
        return attrs.evolve(self, snapshots=shift(self.snapshots))


@attrs.frozen(eq=False)
class FittedComponents(Components):
    """One estimate, which reads each cell as a point.

    Attributes
    ----------
    sharpness
        The power by which the probabilities are `softened`.
    axes
        (axes, working columns), if the cells are so many that it models their principal components.
    parents
        If the clusters are the leaves of a tree, the one that each was split from.
    portions
        (components, clusters), if a component's rows may be of several clusters, as when a few
        answers leave its class in doubt. Its own probability is then the one that is softened.
    """

    sharpness: float = attrs.field(default=1.0, converter=float)
    axes: Array | None = None
    parents: Array | None = None
    portions: Array | None = None

    def _log_densities(self, snapshot: Snapshot, cells: Cells) -> Array:
        points = cells.points
        if CLUSTER_EFFECTS in snapshot.cluster_kept:
            on_axes = snapshot if self.axes is None else effects_times(snapshot, self.axes.T)
            return log_densities(on_axes, projected(points, self.axes), None, cells.covariates)
        if cells.covariates.size:
            points = points - cells.covariates @ snapshot.kept[EFFECTS]
        return log_densities(snapshot, projected(points, self.axes))

    def _by_cluster(self, shares: Array, owners: Array, cells: Cells) -> Array:
        if self.portions is None:
            return super()._by_cluster(shares, owners, cells)
        return softened(shares, self.sharpness, cells.seen) @ self.portions

    def calibrated(self, probabilities: Array, cells: Cells) -> Array:
        if self.portions is not None:
            return probabilities
        if self.parents is None:
            return softened(probabilities, self.sharpness, cells.seen)
        return softened_splits(probabilities, self.parents, self.sharpness, cells.seen)

    def renumbered(self, numbers: Array) -> "FittedComponents":
        """With cluster k as cluster ``numbers[k]``."""
        order = np.argsort(numbers)
        if self.portions is not None:
            return self.of_clusters(order)
        return attrs.evolve(self, shares=self.shares[order], owners=[numbers[self.owners[0]]])

    def of_clusters(self, clusters: Array) -> "FittedComponents":
        """With its `portions` shared out among only these, in this order."""
        assert self.portions is not None
        portions = self.portions[:, clusters] / self.portions[:, clusters].sum(1, keepdims=True)
        shares = self.shares[clusters] / self.shares[clusters].sum()
        return attrs.evolve(self, shares=shares, owners=[portions.argmax(1)], portions=portions)

    def shifted(self, shift: Shift) -> Self:
        snapshots = shift(list(self.snapshots) * _SHIFTED_COPIES)
        return attrs.evolve(self, snapshots=snapshots, owners=list(self.owners) * _SHIFTED_COPIES)
