"""A mixture of factor analysers with Student's t tails, fitted to rows whose components are given.

    points[i] | component k  ~  t(means[k] + covariates[i] @ effects, L[k]'L[k] + diag(noise[k]))

The effects may also be each component's own, shrunk towards the shared ones.

One `Estimator.step` is the maximisation step of McLachlan, Bean and Ben-Tovim Jones (2007), with
missing cells at their conditional moments. Whoever calls it decides whether rows may move.
"""

import math

import attrs
import numpy as np

from factormix.core import Array, Snapshot, log_densities
from factormix.core.engine import CLUSTER_EFFECTS, EFFECTS

from ._slopes import shrunken_departures

_DEGREES = np.array([3.0, 4.0, 6.0, 10.0, 20.0, 60.0])
_LEAST_SHARE = 1e-3  # A row with less of a component is left out of its moments.
_LEAST_NOISE = 1e-3  # Of a column's variance within the components.
_LEAST_VARIANCE = 1e-6  # The working columns have a variance of about 1.
_FACTOR_ROUNDS = 3
_RIDGE = 0.25  # In rows: it matters only for a covariate that no component varies in.


@attrs.frozen
class Form:
    """The components' covariances.

    Attributes
    ----------
    factors
        Of each component.
    pooling
        A component's covariance leans on the pooled one as if that were so many more rows. If it is
        infinite, all share one.
    """

    factors: int
    pooling: float = math.inf

    @property
    def is_shared(self) -> bool:
        return math.isinf(self.pooling)

    def n_parameters(self, components: int, columns: int) -> int:
        q = self.factors
        covariance = min(columns * (q + 1) - q * (q - 1) // 2, columns * (columns + 1) // 2)
        return components * (columns + 1) + covariance * (1 if self.is_shared else components)


@attrs.frozen(eq=False)
class Moments:
    """Each component's number of rows, its mean, and its (columns, columns) scatter about that."""

    sizes: Array
    means: Array
    scatters: Array

    def covariances(self, form: Form) -> Array:
        """(components or 1, columns, columns)."""
        width = self.means.shape[1]
        scatter = self.scatters.sum(axis=0)
        rows = self.sizes.sum()
        pooled = (scatter + np.diag(np.diag(scatter)) / rows) / (rows + 1)
        pooled += _LEAST_VARIANCE * np.eye(width)
        if form.is_shared:
            return pooled[None]
        return (self.scatters + form.pooling * pooled) / (self.sizes + form.pooling)[:, None, None]

    def criterion(self, form: Form) -> float:
        """BIC, were the rows' components known and Gaussian. Higher is better."""
        loadings, noise = factorised(self.covariances(form), form.factors)
        modelled = loadings.transpose(0, 2, 1) @ loadings + noise[:, None] * np.eye(noise.shape[1])
        log_dets = np.linalg.slogdet(modelled)[1]
        distances = np.sum(np.linalg.inv(modelled) * self.scatters)
        penalty = form.n_parameters(*self.means.shape) * math.log(self.sizes.sum())
        return float(-np.sum(self.sizes * log_dets) - distances - penalty) / 2


def factorised(covariances: Array, factors: int) -> tuple[Array, Array]:
    """(any, factors, columns) loadings and (any, columns) noise, by Lawley's (1940) iteration."""
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    width = variances.shape[1]
    factors = min(factors, width - 1)
    loadings = np.empty((len(variances), 0, width))
    noise = variances.copy()
    for _ in range(_FACTOR_ROUNDS if factors else 0):
        spreads = np.sqrt(noise)
        values, vectors = np.linalg.eigh(covariances / spreads[:, None] / spreads[:, :, None])
        rest = values[:, :-factors].mean(axis=1, keepdims=True)
        lengths = np.sqrt(np.maximum(values[:, -factors:] - rest, 0))
        loadings = (
            vectors[..., -factors:].transpose(0, 2, 1) * lengths[..., None] * spreads[:, None]
        )
        noise = np.maximum(variances - np.sum(loadings**2, axis=1), _LEAST_NOISE * variances)
    return loadings, noise


@attrs.frozen(eq=False)
class _Completed:
    """Rows under one component.

    Attributes
    ----------
    points
        With each missing cell at its conditional mean.
    distances, counts
        Each row's squared Mahalanobis distance, and the number of cells that it is over.
    unseen
        (columns, columns): the weighted sum of the missing cells' conditional covariances.
    """

    points: Array
    distances: Array
    counts: Array
    unseen: Array


def _completed(model: Snapshot, k: int, points: Array, shares: Array) -> _Completed:
    loadings = model.cluster_loadings(k)
    noise = model.cluster_noise(k)
    q, width = loadings.shape
    missing = np.isnan(points)
    residuals = np.where(missing, 0, points - model.means[k])
    projected = residuals @ (loadings / noise).T
    scores = projected @ np.linalg.inv(np.eye(q) + (loadings / noise) @ loadings.T)
    unseen = np.diag(shares @ missing * noise)
    if len(partial := np.flatnonzero(missing.any(axis=1))):
        pairs = (loadings[:, None] * loadings).reshape(q * q, width)
        systems = np.eye(q) + (~missing[partial] / noise @ pairs.T).reshape(len(partial), q, q)
        variances = np.linalg.inv(systems)
        scores[partial] = (variances @ projected[partial, :, None])[..., 0]
        of_missing = loadings * missing[partial, None]
        weighted = variances @ of_missing * shares[partial, None, None]
        unseen += of_missing.reshape(-1, width).T @ weighted.reshape(-1, width)
        points = np.where(missing, model.means[k] + scores @ loadings, points)
    distances = residuals**2 @ (1 / noise) - np.sum(projected * scores, axis=1)
    return _Completed(points, np.maximum(distances, 0), width - missing.sum(axis=1), unseen)


def _likeliest_degrees(distances: Array, counts: Array, shares: Array) -> float:
    from scipy.special import gammaln

    nu = _DEGREES[:, None]
    cells = np.arange(counts.max() + 1)
    constants = gammaln((nu + cells) / 2) - gammaln(nu / 2) - cells / 2 * np.log(nu)
    fits = constants[:, counts] - (nu + counts) / 2 * np.log1p(distances / nu)
    return float(_DEGREES[np.argmax(fits @ shares)])


def _pooled_effects(grams: Array, products: Array) -> Array:
    """From each component's centred covariates times themselves, and times the points."""
    return np.linalg.solve(sum(grams, _RIDGE * np.eye(grams.shape[1])), products.sum(axis=0))


def _own_effects(grams: Array, products: Array, variances: Array) -> Array:
    shared = _pooled_effects(grams, products)
    return shared + shrunken_departures(grams, products - grams @ shared, variances)


@attrs.frozen(eq=False)
class Estimator:
    """Of (rows, columns) ``points`` with NaN where missing, each standing for ``counts`` rows.

    ``blurs`` has a variance for each cell, so that no component collapses onto a tied value.
    With ``by_cluster``, each component has effects of its own.
    """

    points: Array
    covariates: Array
    counts: Array
    blurs: Array
    by_cluster: bool = False

    def _with_effects(self, model: Snapshot, effects: Array) -> Snapshot:
        """Those are (covariates, columns), or if ``by_cluster``, such for each component."""
        if not self.by_cluster:
            return attrs.evolve(model, kept={EFFECTS: effects})
        own = np.broadcast_to(effects, (len(model.weights), *effects.shape[-2:]))
        shared = np.tensordot(model.weights, own, 1)
        return attrs.evolve(model, kept={EFFECTS: shared}, cluster_kept={CLUSTER_EFFECTS: own})

    def start(self, labels: Array) -> Snapshot:
        """Medians and their absolute deviations, which no wild cell moves."""
        count = labels.max() + 1
        filled = self.points
        if (missing := np.isnan(filled)).any():
            filled = np.where(missing, np.ma.median(np.ma.array(filled, mask=missing), 0), filled)
        means = np.array([np.median(filled[labels == k], axis=0) for k in range(count)])
        deviations = np.abs(filled - means[labels])
        noise = np.maximum(np.quantile(deviations, 0.9, axis=0) / 1.64, 0.1) ** 2
        width = means.shape[1]
        effects = np.zeros((self.covariates.shape[1], width))
        model = Snapshot(
            np.bincount(labels, self.counts) / self.counts.sum(),
            means,
            np.empty((1, 0, width)),
            noise[None],
            np.zeros(count, int),
            degrees=_DEGREES[-1],
        )
        return self._with_effects(model, effects)

    def _adjusted(self, model: Snapshot, members: list[Array]) -> list[Array]:
        """Each component's rows, less the covariates' effects."""
        if self.by_cluster:
            pairs = zip(members, model.cluster_kept[CLUSTER_EFFECTS], strict=True)
            return [self.points[rows] - self.covariates[rows] @ own for rows, own in pairs]
        effects = model.kept[EFFECTS]
        adjusted = self.points - self.covariates @ effects if effects.size else self.points
        return [adjusted[rows] for rows in members]

    def moments(self, model: Snapshot, shares: Array) -> tuple[Moments, Array, float]:
        """Given (rows, components) shares. Also the covariates' effects, and the tails' degrees."""
        effects = model.kept[EFFECTS]
        count, width = model.means.shape
        members = [np.flatnonzero(column > _LEAST_SHARE) for column in shares.T]
        parts = [shares[rows, k] for k, rows in enumerate(members)]
        adjusted = self._adjusted(model, members)
        completed = [_completed(model, k, adjusted[k], parts[k]) for k in range(count)]
        degrees = _likeliest_degrees(
            np.concatenate([rows.distances for rows in completed]),
            np.concatenate([rows.counts for rows in completed]),
            np.concatenate(parts),
        )
        means = model.means.copy()
        scatters = np.zeros((count, width, width))
        grams = np.zeros((count, len(effects), len(effects)))
        products = np.zeros((count, *effects.shape))
        for k, rows in enumerate(completed):
            if not len(members[k]):
                continue
            weights = parts[k] * (degrees + rows.counts) / (degrees + rows.distances)
            means[k] = weights @ rows.points / weights.sum()
            residuals = rows.points - means[k]
            scatter = (residuals.T * weights) @ residuals + rows.unseen
            blur = np.diag(parts[k] @ self.blurs[members[k]])
            scatters[k] = scatter * parts[k].sum() / weights.sum() + blur
            if effects.size:
                covariates = self.covariates[members[k]]
                weighted = (covariates - weights @ covariates / weights.sum()).T * weights
                grams[k] = weighted @ covariates
                products[k] = weighted @ residuals
        sizes = np.array([part.sum() for part in parts])
        centres = shares.T @ self.covariates / np.maximum(sizes, 1e-9)[:, None]
        if self.by_cluster:
            before = model.cluster_kept[CLUSTER_EFFECTS]
            variances = np.diag(scatters.sum(axis=0)) / sizes.sum() + _LEAST_VARIANCE
            effects = _own_effects(grams, products + grams @ before, variances)
            means -= np.einsum("ka,kaj->kj", centres, effects - before)
        elif effects.size:
            change = _pooled_effects(grams, products)
            means -= centres @ change
            effects = effects + change
        return Moments(sizes, means, scatters), effects, degrees

    def step(self, model: Snapshot, shares: Array, form: Form) -> Snapshot:
        moments, effects, degrees = self.moments(model, shares)
        loadings, noise = factorised(moments.covariances(form), form.factors)
        weights = self.counts @ shares + 1e-9
        stepped = Snapshot(
            weights / weights.sum(),
            moments.means,
            loadings,
            noise,
            np.full(len(weights), loadings.shape[1]),
            degrees=degrees,
        )
        return self._with_effects(stepped, effects)

    def fitted(self, labels: Array, form: Form, most_steps: int = 5) -> Snapshot:
        """With every row held in its component. Missing cells and effects take longer to settle."""
        model = self.start(labels)
        shares = np.eye(len(model.weights))[labels]
        is_plain = not (self.covariates.size or np.isnan(self.points).any())
        for _ in range(2 if is_plain else most_steps):
            model = self.step(model, shares, form)
        return model

    def log_densities(self, model: Snapshot) -> Array:
        """(rows, components). A row that is too far out for any has the same under all."""
        with np.errstate(over="ignore", invalid="ignore"):
            densities = log_densities(model, self.points, None, self.covariates)
        return np.where(np.isfinite(densities).all(axis=1, keepdims=True), densities, 0)
