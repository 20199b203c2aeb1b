"""Components for clusters that something else has found.

They *carry* those clusters, with a component for each leaf of the tree, so that a skewed or curved
cluster keeps its rows (Malsiner-Walli, Fruhwirth-Schnatter and Grun 2017). Or, where each cluster
looks like one component, they *polish* them: EM may then move the rows.
"""

import functools
import math

import attrs
import numpy as np

from factormix._prepare import fewest_in_a_cluster
from factormix.core import Array, Snapshot
from factormix.core.engine import row_offsets
from factormix.core.partitions import cross_tabulate, group_sums, spaced
from factormix.core.spectrum import principal_axes

from ._analysers import Estimator, Form
from ._cells import Cells
from ._components import FittedComponents, effects_times, projected, shares_of
from ._softening import softened

_MOST_COLUMNS, _AXES = 120, 50
_WIDEST_TIE, _TIE_BLUR = 1.5, 0.4  # In standard deviations, and of a tie's width.
_LEAF_FACTORS = 10
_SHARPNESSES = np.geomspace(0.05, 1.5, 14)
_COMPARED_ROWS, _LEAST_PROBABILITY = 500, 1e-4
_FEWEST_ROWS, _FEW_WITH_GAPS = 3, 500
_IMITATING_SHARPNESS, _IMITATING_ROUNDS = 0.5, 5
_FACTORS = (0, 1, 2, 3, 5, 8)
_ROUNDS, _CHOOSING_ROUNDS, _SETTLED = 20, (0, 4), 1e-3


def tie_widths(values: Array) -> Array:
    """The stretch of a standard normal that would hold each value's share of the rows."""
    from scipy.special import ndtri

    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    edges = ndtri(np.append(0, np.cumsum(counts)) / len(values))
    return np.where(counts > 1, np.diff(edges), 0)[places]


def _blurs(points: Array) -> Array:
    """(rows, columns): the variance that a tied value is taken to have lost in rounding."""
    blurs = np.zeros(points.shape)
    ordered = np.sort(points, axis=0)
    for j in np.flatnonzero(np.any(ordered[1:] == ordered[:-1], axis=0)):
        seen = ~np.isnan(points[:, j])
        values = points[seen, j]
        spread = min(values.std(), 1)  # No more than the working scale, whatever a wild cell says.
        blurs[seen, j] = (_TIE_BLUR * spread * np.minimum(tie_widths(values), _WIDEST_TIE)) ** 2
    return blurs


@attrs.frozen(eq=False, slots=False)
class Fitter:
    """Of the sampled rows, each of which stands for ``counts`` rows, in their first ``leaves``.

    ``pooling`` is that of the leaves' covariances, in rows for each column.
    """

    cells: Cells
    counts: Array
    leaves: Array
    pooling: float = 1.0

    @classmethod
    def within(cls, cells: Cells, counts: Array, leaves: Array, labels: Array) -> "Fitter":
        """With a leaf for each cluster's part of each of these.

        A cluster's scraps make one, or if they are too few, join its largest.

        A row with gaps costs a linear system for each covariance, so where those are many, the
        leaves share one.
        """
        pairs = (1 + leaves) * (labels.max() + 1) + labels
        pairs = np.where(np.bincount(pairs)[pairs] < _FEWEST_ROWS, labels, pairs)
        largest = cross_tabulate(labels, pairs).argmax(axis=1)[labels]
        pairs = np.where(np.bincount(pairs)[pairs] < _FEWEST_ROWS, largest, pairs)
        parts = np.unique(pairs, return_inverse=True)[1]
        has_many_gaps = np.count_nonzero(cells.seen < 1) > _FEW_WITH_GAPS
        return cls(cells, counts, parts, math.inf if has_many_gaps else 1.0)

    @functools.cached_property
    def _axes(self) -> Array | None:
        points = self.cells.points
        if points.shape[1] <= _MOST_COLUMNS:
            return None
        filled = np.nan_to_num(points)
        return principal_axes(filled - filled.mean(axis=0), max(min(_AXES, len(points) - 1), 1))[1]

    @functools.cached_property
    def _estimator(self) -> Estimator:
        points = projected(self.cells.points, self._axes)
        cells = self.cells
        return Estimator(
            points, cells.covariates, self.counts, _blurs(points), cells.effects_differ
        )

    @functools.cached_property
    def _leaf_model(self) -> Snapshot:
        pooling = self.pooling * (self._estimator.points.shape[1] + 2)
        form = Form(_LEAF_FACTORS, pooling)
        return self._estimator.fitted(self.leaves, form, 3 if form.is_shared else 5)

    @functools.cached_property
    def _leaf_densities(self) -> Array:
        return self._estimator.log_densities(self._leaf_model)

    def _components(self, model: Snapshot, owners: Array, shares: Array) -> FittedComponents:
        if self._axes is not None:
            model = effects_times(model, self._axes)
        return FittedComponents([model], [owners], shares, axes=self._axes)

    def _summed(self, leaves: Array, owners: Array, rows: Array) -> Array:
        """(rows, owners): their probabilities under some leaves' components."""
        log_odds = self._leaf_densities[np.ix_(rows, leaves)] + np.log(
            self._leaf_model.weights[leaves]
        )
        return shares_of(log_odds) @ np.eye(owners.max() + 1)[owners]

    def _of_leaves(
        self, leaves: Array, owners: Array, rows: Array, sharpness: float, parents: Array | None
    ) -> FittedComponents:
        """Some leaves' components, with the shares that their owners have of some rows."""
        summed = self._summed(leaves, owners, rows)
        plain = self._components(self._leaf_model.reordered(leaves), owners, summed.mean(axis=0))
        components = attrs.evolve(plain, sharpness=sharpness, parents=parents)
        probabilities = components.calibrated(summed, self.cells.some(rows))
        shares = np.average(probabilities, axis=0, weights=self.counts[rows])
        return attrs.evolve(components, shares=shares)

    def dividing(
        self, leaves: Array, parents: Array, rows: Array, sharpness: float
    ) -> FittedComponents:
        """Components that divide some rows among some leaves, a tree with these parents."""
        return self._of_leaves(leaves, np.arange(len(leaves)), rows, sharpness, parents)

    @functools.cached_property
    def informed(self) -> Array:
        """The rows that have a value."""
        return np.flatnonzero(~self.cells.blank)

    def starved(self, first: Array, found: Array) -> Array:
        """(groups,): whether a group of the ``first`` labels has too few of those ``found``.

        That is under half of what it had, and too few for a cluster. Blank rows do not count.
        """
        before = np.bincount(first[self.informed], minlength=first.max() + 1)
        after = np.bincount(found[self.informed], minlength=len(before))
        return after < np.clip(before / 2, 1, fewest_in_a_cluster(len(self.informed)))

    def sharpness(self, wanted: Array) -> float:
        """For components that are to be as sure as these (rows, clusters) probabilities are."""
        homes = self.homes(wanted.argmax(axis=1))
        rows = self.informed[spaced(len(self.informed), _COMPARED_ROWS)]
        summed = self._summed(np.arange(len(homes)), homes, rows)
        seen = self.cells.seen[rows]

        def likeness(sharpness: float) -> float:
            given = softened(summed, sharpness, seen)
            return np.sum(wanted[rows] * np.log(given + _LEAST_PROBABILITY))

        return float(max(_SHARPNESSES, key=likeness))

    def homes(self, labels: Array) -> Array:
        """(leaves,): the cluster that each lies in."""
        return cross_tabulate(self.leaves, labels).argmax(axis=1)

    def carrying(self, labels: Array, sharpness: float, clusters: Array) -> FittedComponents:
        """Components that give the rows about these labels, of only some ``clusters``."""
        homes = self.homes(labels)
        leaves = np.flatnonzero(np.isin(homes, clusters))
        owners = np.searchsorted(clusters, homes[leaves])
        return self._of_leaves(leaves, owners, self.informed, sharpness, None)

    def imitating(self, wanted: Array) -> tuple[FittedComponents, Array]:
        """Components that give the rows about these (rows, clusters) probabilities; and what they
        do give. Each one's portions are fitted by EM."""
        rows, leaves = self.informed, np.arange(self.leaves.max() + 1)
        shares = self._summed(leaves, leaves, rows)
        shares = softened(shares, _IMITATING_SHARPNESS, self.cells.seen[rows])
        portions = group_sums(wanted, self.leaves) + _LEAST_PROBABILITY
        for _ in range(_IMITATING_ROUNDS):
            portions /= portions.sum(axis=1, keepdims=True)
            portions *= shares.T @ (wanted[rows] / (shares @ portions))
            portions += _LEAST_PROBABILITY**2
        portions /= portions.sum(axis=1, keepdims=True)
        given = shares @ portions
        mean_shares = np.average(given, axis=0, weights=self.counts[rows])
        probabilities = np.tile(mean_shares, (len(wanted), 1))
        probabilities[rows] = given
        plain = self._components(self._leaf_model, portions.argmax(axis=1), mean_shares)
        components = attrs.evolve(plain, sharpness=_IMITATING_SHARPNESS, portions=portions)
        return components, probabilities

    def skew(self, labels: Array) -> float:
        """The columns' mean squared skewness within the clusters.

        A normal sample's is 6 over its rows, so clusters too small to show their shape have much.
        """
        estimator = self._estimator
        points = estimator.points - row_offsets(self._leaf_model, estimator.covariates, self.leaves)
        seen = ~np.isnan(points)
        sizes = np.maximum(group_sums(seen.astype(float), labels), 1)
        means = group_sums(np.nan_to_num(points), labels) / sizes
        residuals = np.nan_to_num(points - means[labels])
        variances = group_sums(residuals**2, labels) / sizes + 1e-12
        standard = residuals / np.sqrt(variances)[labels]
        skews = group_sums(standard * standard * standard, labels) / sizes
        return float(np.average(skews**2, weights=sizes))

    def _best_form(self, model: Snapshot, shares: Array) -> Form:
        width = model.means.shape[1]
        moments = self._estimator.moments(model, shares)[0]
        factors = [q for q in _FACTORS if q < width]
        forms = [Form(q, pooling) for q in factors for pooling in (math.inf, width + 2)]
        return max(forms, key=moments.criterion)

    def polished(self, labels: Array) -> FittedComponents:
        """One component for each cluster, by EM from these labels, in the form that BIC prefers."""
        estimator = self._estimator
        count = labels.max() + 1
        shares = np.eye(count)[labels]
        model = estimator.fitted(labels, Form(0))
        for round_ in range(_ROUNDS):
            if round_ in _CHOOSING_ROUNDS:
                form = self._best_form(model, shares)
            model = estimator.step(model, shares, form)
            before = shares
            shares = shares_of(estimator.log_densities(model) + np.log(model.weights))
            if np.abs(shares - before).sum() < _SETTLED * len(shares):
                break
        rows = self.informed
        mean_shares = np.average(shares[rows], axis=0, weights=self.counts[rows])
        return self._components(model, np.arange(count), mean_shares)
