"""Each cluster's mean, or shares, of a column that played no part in the fit; and their covariance.

If a column bears on the clustered ones only through the cluster, a row's expected value is its
probabilities times the clusters' means. So the means are the coefficients of a regression on the
probabilities: the proportional form of Bolck, Croon and Hagenaars (2004) and Vermunt (2010).
That is done in each draw. The covariance is that between the draws, plus a jackknife's over the
rows or the samples.

Covariates are not simply added to that regression, since they would take the credit for the part
of a row's cluster that its cells miss. Their own means are corrected in the same way, which gives
the sums of squares within the true clusters, and from those an analysis of covariance.
"""

import functools

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.partitions import group_sums

from . import _jackknife
from ._classification import Classification
from ._samples import is_constant_within
from ._weighting import binary_unit

_RIDGE = 1e-10  # Of a sum of squares, so that what a jackknife leaves can always be solved.
_STEADYING = 0.1  # Rows. See `_Sums.within`.
_ROUNDING = 1e-8  # Of the values' spread: the least standard error.
_LEAST_MASS = 0.5  # Rows' worth of probability, under which a cluster is absent.
_LEAST_WITHIN = 0.01, 0.5  # The share of a covariate's variance that must lie within clusters.
_APART = 0.1  # Of its standard deviation.
_TIED_ROWS = 5


@attrs.frozen(eq=False)
class Means:
    """Of one column, in multiples of its ``unit``. Its lines are its levels, or else it has one.

    Attributes
    ----------
    estimates, adjusted
        (lines, K): the means; and the same at equal covariates, of which only differences count.
    covariances
        (1 or 2, lines, K, K), of the adjusted means: counting rows, and counting any samples.
    freedom, holders
        (K,): degrees of freedom; and the samples, or else rows, that have the label and a value.
    pulls
        (K, K): the covariance of the means if each independent value had a variance of 1.
    confounded
        (K, K): the pairs that the covariates alone tell apart.
    bounds
        Beyond which no mean can lie.
    """

    unit: float
    estimates: Array
    adjusted: Array
    covariances: Array
    freedom: Array
    holders: Array
    pulls: Array
    confounded: Array
    bounds: tuple[float, float]
    are_shares: bool

    @property
    def sizes(self) -> Array:
        """(K,): the independent values that each mean is worth."""
        return 1 / np.maximum(np.diag(self.pulls), 1e-300)


@attrs.frozen(eq=False, slots=False)
class _Sums:
    """(..., K + covariates, K + covariates + lines) weighted sums of products.

    The probabilities come first. ``row`` is (K,), the weight of a typical row of each cluster, and
    ``total`` that of all rows.
    """

    products: Array
    row: Array
    total: float

    @property
    def _gram(self) -> Array:
        return self.products[..., : len(self.row), : len(self.row)]

    @property
    def n_covariates(self) -> int:
        return self.products.shape[-2] - len(self.row)

    def _solved(self, rows: float) -> Array:
        """(..., K, covariates + lines), as if each cluster had so many more rows at the average."""
        sums = self.products[..., : len(self.row), len(self.row) :]
        weight = np.maximum(self._gram.sum(axis=(-2, -1), keepdims=True), 1e-300)
        average = sums.sum(axis=-2, keepdims=True) / weight
        added = rows * self.row
        return np.linalg.solve(self._gram + np.diag(added), sums + added[:, None] * average)

    @functools.cached_property
    def _means(self) -> Array:
        return self._solved(_RIDGE)

    @property
    def covariate_means(self) -> Array:
        return self._means[..., : self.n_covariates]

    @property
    def means(self) -> Array:
        return self._means[..., self.n_covariates :]

    @functools.cached_property
    def within(self) -> Array:
        """(..., covariates, covariates + lines): the part that lies within the true clusters.

        Of the part between them the probabilities show some, and their doubt hides the rest. A
        cluster that has all but vanished has wild means, which unsteadied would swamp that rest.
        """
        shown = self.covariate_means.mT @ self._gram @ self._means
        doubt = self._gram.sum(axis=-1, keepdims=True) * np.eye(len(self.row)) - self._gram
        steady = self._solved(_STEADYING)
        hidden = steady[..., : self.n_covariates].mT @ doubt @ steady
        return self.products[..., len(self.row) :, len(self.row) :] - shown - hidden

    @functools.cached_property
    def adjusted(self) -> Array:
        if not (count := self.n_covariates):
            return self.means
        ridge = _RIDGE * self.total * np.eye(count)
        slopes = np.linalg.solve(self.within[..., :count] + ridge, self.within[..., count:])
        return self.means - self.covariate_means @ slopes


@attrs.frozen(eq=False)
class _Regression:
    """Of (rows, covariates + lines) ``columns`` on the rows' probabilities."""

    classification: Classification
    columns: Array
    n_covariates: int
    row: Array

    def _products(self, probabilities: Array, rows: Array | slice) -> Array:
        right = np.hstack([probabilities, self.columns[rows]])
        left = right[:, : len(self.row) + self.n_covariates]
        return left.T * self.classification.weights[rows] @ right

    def _of_rows(self, rows: Array | slice) -> Array:
        return self._products(self.classification.probabilities[rows], rows)

    def _sums(self, products: Array) -> _Sums:
        return _Sums(products, self.row, self.classification.weights.sum())

    def whole(self, rows: Array | slice = slice(None)) -> _Sums:
        return self._sums(self._of_rows(rows))

    def in_draws(self) -> _Sums:
        rows = self.classification.drawn_rows
        return self._sums(np.array([self._products(p, rows) for p in self.classification.drawn]))

    def without_each(self, units: Array) -> _Sums:
        height = len(self.row) + self.n_covariates
        groups = _jackknife.groups_of(units, height * (len(self.row) + self.columns.shape[1]))
        if len(groups) == len(units):
            right = np.hstack([self.classification.probabilities, self.columns])
            left = right[:, :height] * self.classification.weights[:, None]
            products = left[:, :, None] * right[:, None]
        else:
            products = np.array([self._of_rows(rows) for rows in groups])
        return self._sums(products.sum(axis=0) - products)


def _whitened(covariates: Array, weights: Array) -> Array:
    """Uncorrelated, each with a variance of 1. Those that follow from the others add nothing."""
    centred = covariates - np.average(covariates, axis=0, weights=weights)
    variances, axes = np.linalg.eigh(centred.T * weights @ centred / weights.sum())
    varies = variances > _RIDGE
    return centred @ axes[:, varies] / np.sqrt(variances[varies])


def _confounded(whole: _Sums, without_rows: _Sums) -> Array:
    """(K, K): the pairs that differ in a blend of covariates that may not vary within clusters."""
    count = whole.n_covariates
    shares, blends = np.linalg.eigh(whole.within[:, :count] / whole.total)
    left_out = without_rows.within[..., :count] / whole.total
    by_blend = np.sum(blends * (left_out @ blends), axis=1)
    errors = np.sqrt(len(by_blend) * by_blend.var(axis=0))
    is_fixed = shares < np.clip(2 * errors, *_LEAST_WITHIN)
    means = whole.covariate_means @ blends[:, is_fixed]
    return np.any(np.abs(means[:, None] - means) > _APART, axis=2)


def _bound(values: Array, natural: list[float]) -> float:
    """The greatest value, if rows pile up there as at a scale's end; else the next natural one."""
    greatest = values.max()
    if np.count_nonzero(values == greatest) >= _TIED_ROWS:
        return float(greatest)
    return min(bound for bound in [*natural, np.inf] if bound >= greatest)


def _within_range(estimates: Array, values: Array, are_shares: bool) -> Array:
    """(K, lines). A correction can overshoot what any row has."""
    estimates = np.clip(estimates, values.min(axis=0), values.max(axis=0))
    if are_shares and values.shape[1] > 1:
        return estimates / np.maximum(estimates.sum(axis=1, keepdims=True), 1e-300)
    return estimates


def _pulls(classification: Classification, values: Array, samples: Array | None) -> Array:
    weighted = classification.probabilities * classification.weights[:, None]
    inverse = np.linalg.pinv(weighted.T @ classification.probabilities, _RIDGE, hermitian=True)
    if samples is not None and is_constant_within(values, samples):
        weighted = group_sums(weighted, samples)
    return inverse @ (weighted.T @ weighted) @ inverse


def _placed(figures: Array, is_present: Array, n_axes: int = 1) -> Array:
    """With NaN for the absent clusters, along the last axis or the last two."""
    whole = np.full((*figures.shape[:-n_axes], *[len(is_present)] * n_axes), np.nan)
    is_placed = is_present if n_axes == 1 else np.outer(is_present, is_present)
    whole[..., is_placed] = figures.reshape(*figures.shape[:-n_axes], -1)
    return whole


def cluster_means(
    classification: Classification, values: Array, covariates: Array, samples: Array | None
) -> Means:
    """From (rows, lines) values and (rows, any) covariates, with no gaps in either."""
    holders = classification.holders(samples)
    is_present = (classification.probabilities.sum(axis=0) >= _LEAST_MASS) | (holders > 0)
    classification = classification.among(is_present)
    weights = classification.weights
    parts = classification.probabilities * weights[:, None]
    row = parts.sum(axis=0) / classification.probabilities.sum(axis=0)

    are_shares = bool(np.isin(values, (0, 1)).all())
    bounds = (0, 1) if are_shares else (-_bound(-values, [0]), _bound(values, [0, 1]))
    unit = binary_unit(values)
    values = values / unit
    centre = values.mean(axis=0)
    covariates = _whitened(covariates, weights)
    columns = np.hstack([covariates, values - centre])
    regression = _Regression(classification, columns, covariates.shape[1], row)

    whole = regression.whole()
    drawn, undrawn = regression.in_draws(), regression.whole(classification.drawn_rows)
    estimates, adjusted = centre + whole.means, whole.adjusted
    in_draws = drawn.adjusted - undrawn.adjusted
    if not classification.is_maximum:
        estimates = estimates + np.median(drawn.means - undrawn.means, axis=0)
        adjusted = adjusted + np.median(in_draws, axis=0)
    estimates = _within_range(estimates, values, are_shares)

    left_out = [regression.without_each(np.arange(len(values)))]
    if samples is not None:
        left_out.append(regression.without_each(samples))
        parts = group_sums(parts, samples)
    covariances = np.array([_jackknife.covariance(s.adjusted - whole.adjusted) for s in left_out])
    covariances += _jackknife.scatter(in_draws - in_draws.mean(axis=0)) / len(in_draws)
    covariances += (_ROUNDING * np.abs(values - centre).max()) ** 2 * np.eye(len(row))

    return Means(
        unit=unit,
        estimates=np.where(holders, _placed(estimates.T, is_present), np.nan),
        adjusted=np.where(
            holders, _placed((adjusted if covariates.size else estimates).T, is_present), np.nan
        ),
        covariances=_placed(covariances, is_present, 2),
        freedom=np.where(
            holders > 1, _placed(_jackknife.degrees_of_freedom(parts), is_present), np.nan
        ),
        holders=holders,
        pulls=_placed(_pulls(classification, values, samples), is_present, 2),
        confounded=_placed(_confounded(whole, left_out[0]), is_present, 2) == 1,
        bounds=(bounds[0] / unit, bounds[1] / unit),
        are_shares=are_shares,
    )
