"""Posterior summaries that a fit works out on demand from its stored draws."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import logsumexp

from factormix.core import Array, FactormixError, Problem, Snapshot, log_densities
from factormix.core._errors import unknown
from factormix.core._memory import require_memory
from factormix.plugins.post._clusters import align, spaced
from factormix.plugins.post.procrustes import Procrustes

if TYPE_CHECKING:
    from ._fit import Fit

CRITERIA = ("bic", "bic-mcmc", "aic-mcmc", "bicm", "aicm")
_REPLICATES, _REPLICATE_ROWS = 20, 2000


def check_loss(loss: str, level: float) -> None:
    if loss not in ("vi", "binder"):
        raise unknown("loss", loss, ("vi", "binder"))
    if not 0 < level <= 1:
        raise FactormixError(f"The level must be above 0 and at most 1, not {level!r}.")


def frequencies(values: Array) -> dict[int, float]:
    seen, counts = np.unique(values, return_counts=True)
    return dict(zip(seen.tolist(), (counts / len(values)).tolist(), strict=True))


def _owned(fit: "Fit", most: int) -> Iterator[tuple[Snapshot, Array]]:
    """Snapshots, each with a (its clusters, our clusters) indicator matrix."""
    for s in spaced(len(fit.draws.snapshots), most):
        snapshot = fit.draws.snapshots[s]
        owners = fit.post["owners"][s, : len(snapshot.weights)]
        yield snapshot, np.eye(fit.n_clusters)[fit._groups[owners]]


def count_clusters(fit: "Fit") -> Array:
    """In each draw; or, where components were fused, in each snapshot after the same fusing."""
    if len(fit._groups) == fit.n_clusters:
        return fit.draws.n_clusters
    return np.array([owned.any(axis=0).sum() for _, owned in _owned(fit, len(fit.draws.snapshots))])


def weight_draws(fit: "Fit") -> Array:
    return np.array([s.weights @ owned for s, owned in _owned(fit, len(fit.draws.snapshots))])


def draws_of(fit: "Fit", name: str, k: Any) -> Array:
    """One cluster's draws of a quantity, in the data's units."""
    found, (centre, scale) = fit._cluster(k), fit._scaling
    if name == "weights":
        return weight_draws(fit)[:, k]
    if name == "means":
        return np.array([draw.mean for draw in found]) * scale + centre
    if name == "noise":
        return np.array([draw.noise for draw in found]) * scale**2
    template = fit._scaled_loadings(k)
    return np.array([(align(draw.loadings, template)[1] * scale).T for draw in found])


def variances(fit: "Fit", k: int) -> Array:
    """(columns,) the diagonal of a cluster's covariance, on the sampler's scale."""
    found = fit._cluster(k)
    used = [found[s] for s in spaced(len(found), 200)]
    return np.mean([np.sum(draw.loadings**2, axis=0) + draw.noise for draw in used], axis=0)


def covariance(fit: "Fit", k: int) -> Array:
    found, scale = fit._cluster(k), fit._scaling[1]
    require_memory(16 * len(scale) ** 2, "A full covariance matrix", "Use loadings(k) and noise.")
    total = np.diag(fit.noise[k])
    for first in range(0, len(found), 32):
        stacked = np.vstack([draw.loadings for draw in found[first : first + 32]]) * scale
        total += stacked.T @ stacked / len(found)
    return total


def scores(fit: "Fit") -> Array:
    """The mean score is linear in the row, so the draws' maps are averaged and applied once."""
    out, values = np.full((len(fit.ids), max(fit.n_factors)), np.nan), fit.imputed
    for k in np.flatnonzero(fit.n_factors).tolist():
        found, template = fit._cluster(k), fit._scaled_loadings(k)
        used = [found[s] for s in spaced(len(found), 50)]
        slope, offset = np.zeros_like(template), np.zeros(len(template))
        for draw in used:
            loadings = draw.loadings
            weighted = loadings / draw.noise
            regression = np.linalg.solve(np.eye(len(loadings)) + weighted @ loadings.T, weighted)
            rotated = align(loadings, template)[0] @ regression / len(used)
            slope, offset = slope + rotated, offset + rotated @ draw.mean
        rows = fit.labels == k
        out[rows, : len(template)] = fit._scaled(values[rows]) @ slope.T - offset
    return out


def classify(fit: "Fit", rows: Array) -> tuple[Array, Array]:
    """Cluster probabilities and log densities of scaled rows, averaged over snapshots."""
    probabilities, densities = np.zeros((len(rows), fit.n_clusters)), []
    for snapshot, owned in _owned(fit, 64):
        with np.errstate(over="ignore", invalid="ignore"):
            odds = log_densities(snapshot, rows) + np.log(snapshot.weights)
        if not np.isfinite(odds).all():
            row = np.flatnonzero(~np.isfinite(odds).all(axis=1))[0] + 1
            raise FactormixError(f"New row {row} is too far from the fitted data. Check its units.")
        densities.append(logsumexp(odds, axis=1))
        shares = np.exp(odds - odds.max(axis=1, keepdims=True))
        probabilities += (shares / shares.sum(axis=1, keepdims=True)) @ owned
    return probabilities / len(densities), logsumexp(densities, axis=0) - math.log(len(densities))


def unfused(fit: "Fit") -> dict[str, Array]:
    results = {k: v for k, v in fit.post.items() if k not in ("groups", "rotated_loadings")}
    shape_only = Problem(np.broadcast_to(0.0, fit._table.values.shape))
    return results | Procrustes().run(fit.draws, shape_only, results)


def _replicate(snapshot: Snapshot, n: int, rng: np.random.Generator) -> Array:
    """Rows from one draw. Its clusters are put in an order, and its loadings in a rotation, of
    their own, so that the draw's arbitrary ones change nothing."""
    order, blocks = np.argsort(snapshot.weights), []
    for k, size in zip(order, rng.multinomial(n, snapshot.weights[order]), strict=True):
        loadings = snapshot.cluster_loadings(k)
        loadings = np.linalg.eigh(loadings @ loadings.T)[1].T @ loadings
        loadings *= np.sign(loadings.sum(axis=1, keepdims=True))
        rows = rng.standard_normal((size, len(loadings))) @ loadings
        rows += rng.standard_normal(rows.shape) * np.sqrt(snapshot.cluster_noise(k))
        if math.isfinite(snapshot.degrees):
            rows /= np.sqrt(rng.chisquare(snapshot.degrees, (size, 1)) / snapshot.degrees)
        blocks.append(rows + snapshot.means[k])
    return np.vstack(blocks)


def histograms(fit: "Fit") -> tuple[Array, Array, Array]:
    """Bin edges (bins + 1, columns), the data's counts (bins, columns), and the replicates'.

    Sturges's number of bins spans each column; the end bins also hold what lies beyond.
    """
    rows = fit._scaled(fit._table.values[spaced(len(fit.ids), _REPLICATE_ROWS)])
    seen, (n, p) = ~np.isnan(rows), rows.shape
    low = np.nan_to_num(np.fmin.reduce(rows, axis=0))
    bins = math.ceil(math.log2(n)) + 1
    width = np.fmax(np.fmax.reduce(rows, axis=0) - low, 1e-12) / bins

    def count(values: Array) -> Array:
        places = np.clip(np.nan_to_num((values - low) / width), 0, bins - 1).astype(int)
        return np.bincount((places * p + np.arange(p))[seen], minlength=bins * p).reshape(bins, p)

    rng, snapshots = np.random.default_rng(0), fit.draws.snapshots
    chosen = np.linspace(0, len(snapshots) - 1, _REPLICATES).astype(int)
    copies = [count(rng.permutation(_replicate(snapshots[s], n, rng))) for s in chosen]
    edges = (low + width * np.arange(bins + 1)[:, None]) * fit._scaling[1] + fit._scaling[0]
    return edges, count(rows), np.array(copies)


def ppre(fit: "Fit") -> Array:
    """Murphy, Viroli and Gormley (2020): a Frobenius distance, between its least and greatest."""
    _, observed, copies = fit._histograms
    own, theirs = np.linalg.norm(observed), np.linalg.norm(copies, axis=(1, 2))
    least = np.abs(own - theirs)
    return (np.linalg.norm(copies - observed, axis=(1, 2)) - least) / (own + theirs - least)


def criteria(trace: Mapping[str, Array], n: int) -> dict[str, float]:
    """On the sampler's scale. BICM and AICM are those of Raftery and others (2007)."""
    fits, free, counts = trace["log_likelihood"], trace["n_parameters"], trace["n_clusters"]
    modal = np.flatnonzero(counts == np.bincount(counts.astype(int)).argmax())
    best, best_modal, spread = fits.argmax(), modal[fits[modal].argmax()], fits.var()
    values = (
        2 * fits[best_modal] - free[best_modal] * math.log(n),
        2 * fits[best] - free[best] * math.log(n),
        2 * fits[best] - 2 * free[best],
        2 * (fits.mean() + spread) - 2 * spread * math.log(n),
        2 * (fits.mean() - spread),
    )
    return dict(zip(CRITERIA, map(float, values), strict=True))
