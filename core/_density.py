"""The density of rows under a stored draw."""

import math

import attrs
import numpy as np

from ._departures import CLUSTER_EFFECTS, effects_by_component
from ._draws import BACKGROUND, Snapshot
from ._effects import EFFECTS
from ._intervals import log_probabilities
from ._kernel import Array
from ._membership import COEFFICIENTS
from ._scores import POINTS, at_points

_BLOCK_CELLS = 2_000_000
_CACHED_CELLS = 300_000


def log_densities(
    snapshot: Snapshot,
    rows: Array,
    high: Array | None = None,
    covariates: Array | None = None,
    *,
    rough: bool = False,
) -> Array:
    """(rows, K) log densities under each cluster, with NaN cells integrated out.

    With ``high``, a cell lies between ``rows`` and ``high``, and is integrated over that interval
    unless it is a point. With ``covariates``, the snapshot's effects are first taken off. A
    ``rough`` integral is several times quicker, and can be some percent out.
    """
    if POINTS in snapshot.kept:
        by_point = [
            log_densities(one, rows, high, covariates, rough=rough) for one in at_points(snapshot)
        ]
        return np.logaddexp.reduce(by_point) - math.log(len(by_point))
    high = None if high is rows else high
    if covariates is not None and CLUSTER_EFFECTS in snapshot.cluster_kept:
        alone = _each_alone(snapshot)
        return np.hstack([log_densities(one, rows, high, covariates, rough=rough) for one in alone])
    if covariates is not None and covariates.size:
        offsets = covariates @ snapshot.kept[EFFECTS]
        rows = rows - offsets
        high = None if high is None else high - offsets
    out = _of_points(snapshot, rows) if high is None else _of_intervals(snapshot, rows, high, rough)
    if BACKGROUND[0] not in snapshot.kept:
        return out
    share, limits = (snapshot.kept[name] for name in BACKGROUND)
    with np.errstate(divide="ignore", invalid="ignore"):
        even = np.log(share) + _in_box(limits, rows, rows if high is None else high)
        return np.logaddexp(np.log1p(-share) + out, even[:, None])


def _each_alone(snapshot: Snapshot) -> list[Snapshot]:
    """Each cluster as a draw of its own, whose shared effects are that cluster's."""
    bare = attrs.evolve(snapshot, cluster_kept={})
    return [
        attrs.evolve(bare.reordered(np.array([k])), kept={**bare.kept, EFFECTS: effects})
        for k, effects in enumerate(effects_by_component(snapshot))
    ]


def log_priors(snapshot: Snapshot, predictors: Array) -> Array:
    """(rows or 1, K): the log of each cluster's weight, for rows with these centred predictors."""
    from scipy.special import log_softmax

    coefficients = snapshot.cluster_kept.get(COEFFICIENTS)
    if coefficients is None:
        return np.log(snapshot.weights)[None]
    return log_softmax(coefficients[:, 0] + predictors @ coefficients[:, 1:].T, axis=1)


def _in_box(limits: Array, low: Array, high: Array) -> Array:
    """(rows,): the log density of the exact cells, and probability of the rest, under a uniform."""
    overlaps = np.minimum(high, limits[1]) - np.maximum(low, limits[0])
    masses = np.where(low == high, overlaps == 0, np.maximum(overlaps, 0))
    logs = np.log(masses / (limits[1] - limits[0]))
    return np.where(np.isnan(low), 0, logs).sum(axis=1)


def _of_intervals(snapshot: Snapshot, low: Array, high: Array, rough: bool) -> Array:
    out = np.empty((len(low), len(snapshot.weights)))
    exact = low == high
    spans = (~exact & (np.isfinite(low) | np.isfinite(high))).any(axis=1)
    out[spans] = log_probabilities(snapshot, low[spans], high[spans], rough)
    out[~spans] = _of_points(snapshot, np.where(exact, low, np.nan)[~spans])
    return out


def _of_points(snapshot: Snapshot, rows: Array) -> Array:
    out = np.empty((len(rows), len(snapshot.weights)))
    step = max(1, _BLOCK_CELLS // (rows.shape[1] + snapshot.loadings.shape[1] ** 2))
    for first in range(0, len(rows), step):
        block = rows[first : first + step]
        target = out[first : first + step]
        gaps = np.isnan(block).any(axis=1)
        if not gaps.all():
            target[~gaps] = _complete(snapshot, block[~gaps] if gaps.any() else block)
        if gaps.any():
            target[gaps] = _with_gaps(snapshot, block[gaps])
    return out


def _finish(distance: Array, log_det: Array, columns: Array | int, degrees: float) -> Array:
    distance = np.maximum(distance, 0)
    if math.isinf(degrees):
        return -0.5 * (columns * math.log(2 * math.pi) + log_det + distance)
    from scipy.special import gammaln

    half = 0.5 * (degrees + columns)
    constant = gammaln(half) - gammaln(degrees / 2) - 0.5 * columns * math.log(degrees * math.pi)
    return constant - 0.5 * log_det - half * np.log1p(distance / degrees)


def _complete(snapshot: Snapshot, rows: Array) -> Array:
    """By Woodbury's identity. Clusters that share loadings and noise share one projection."""
    precision = 1 / snapshot.noise
    means = snapshot.means
    distance = (rows * rows) @ precision.T - 2 * rows @ (means * precision).T
    distance += (means * means * precision).sum(axis=1)
    log_det = np.empty(len(means))
    shared = len(snapshot.loadings) == len(precision) == 1
    for k in range(len(means)):
        if k == 0 or not shared:
            loadings = snapshot.loadings[k % len(snapshot.loadings)]
            weighted = loadings * precision[k % len(precision)]
            projected = rows @ weighted.T
            gram = weighted @ loadings.T
        root = snapshot.roots[k] if len(snapshot.roots) else np.eye(len(gram))
        values, vectors = np.linalg.eigh(root @ gram @ root.T)
        values = 1 + np.maximum(values, 0)
        whitened = (projected - weighted @ means[k]) @ (root.T @ vectors / np.sqrt(values))
        distance[:, k] -= np.einsum("ih,ih->i", whitened, whitened)
        log_det[k] = np.log(values).sum() + np.log(snapshot.cluster_noise(k)).sum()
    return _finish(distance, log_det, rows.shape[1], snapshot.degrees)


def _with_gaps_and_one_covariance(snapshot: Snapshot, rows: Array) -> Array:
    """A row's system then serves all the clusters."""
    means, (loadings,), (noise,) = snapshot.means, snapshot.loadings, snapshot.noise
    q, width = loadings.shape
    pairs = (loadings[:, None] * loadings).reshape(q * q, width)
    shifts = (loadings[:, None] * means).reshape(q * len(means), width)
    blocks = []
    for block in np.array_split(rows, 1 + len(rows) * len(shifts) // _CACHED_CELLS):
        seen = ~np.isnan(block)
        values, precision = np.where(seen, block, 0), seen / noise
        weighted = values * precision
        distance = precision @ (means**2).T - 2 * weighted @ means.T
        distance += np.sum(weighted * values, axis=1, keepdims=True)
        roots = np.linalg.cholesky(np.eye(q) + (precision @ pairs.T).reshape(len(block), q, q))
        of_means = (precision @ shifts.T).reshape(len(block), q, len(means))
        whitened = np.linalg.inv(roots) @ ((weighted @ loadings.T)[..., None] - of_means)
        distance -= np.einsum("ihk,ihk->ik", whitened, whitened)
        log_det = 2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1) + seen @ np.log(
            noise
        )
        blocks.append(
            _finish(distance, log_det[:, None], seen.sum(axis=1)[:, None], snapshot.degrees)
        )
    return np.vstack(blocks)


def _with_gaps(snapshot: Snapshot, rows: Array) -> Array:
    """A missing cell is one with no precision, so each row has its own small system."""
    if len(snapshot.loadings) == len(snapshot.noise) == 1 and not len(snapshot.roots):
        return _with_gaps_and_one_covariance(snapshot, rows)
    seen = ~np.isnan(rows)
    out = np.empty((len(rows), len(snapshot.weights)))
    for k, mean in enumerate(snapshot.means):
        loadings = snapshot.cluster_loadings(k)
        noise = snapshot.cluster_noise(k)
        q = len(loadings)
        residual = np.where(seen, rows - mean, 0)
        precision = seen / noise
        pairs = (loadings[:, None] * loadings).reshape(q * q, len(noise))
        systems = np.eye(q) + (precision @ pairs.T).reshape(len(rows), q, q)
        projected = (residual * precision) @ loadings.T
        solved = np.linalg.solve(systems, projected[..., None])[..., 0]
        distance = (residual**2 * precision).sum(axis=1) - (projected * solved).sum(axis=1)
        log_det = np.linalg.slogdet(systems)[1] + seen @ np.log(noise)
        out[:, k] = _finish(distance, log_det, seen.sum(axis=1), snapshot.degrees)
    return out
