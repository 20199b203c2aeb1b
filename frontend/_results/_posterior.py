"""Summaries of a cluster's stored draws, in the data's own units."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import require_memory, unknown
from factormix.core.partitions import spaced
from factormix.plugins.post import ClusterDraw, align

from ._recorded import Recorded
from ._run import Run


def check_loss(loss: str, level: float) -> None:
    if loss not in ("vi", "binder"):
        raise unknown("loss", loss, ("vi", "binder"))
    if not 0 < level <= 1:
        raise FactormixError(f"The level must be above 0 and at most 1, not {level!r}.")


def frequencies(values: Array) -> dict[int, float]:
    seen, counts = np.unique(values, return_counts=True)
    return dict(zip(seen.tolist(), (counts / len(values)).tolist(), strict=True))


def _some(found: list[ClusterDraw], most: int) -> list[ClusterDraw]:
    return [found[s] for s in spaced(len(found), most)]


class Posterior:
    """It undoes the scaling of plain measurements. For other columns see `Recorded`."""

    def __init__(self, run: Run) -> None:
        self._run, self._plain, self.recorded = run, run._prepared.is_plain, Recorded(run)
        self._centre, self._scale = run._prepared.centre, run._prepared.scale
        self._variances: dict[int, Array] = {}

    def working_variances(self, k: int) -> Array:
        if k not in self._variances:
            used = _some(self._run._cluster(k), 200 if self._plain else 32)
            own = [np.sum(draw.loadings**2, axis=0) + draw.noise for draw in used]
            self._variances[k] = np.mean(own, axis=0)
        return self._variances[k]

    def variances(self, k: int) -> Array:
        return (
            self.working_variances(k) * self._scale**2
            if self._plain
            else self.recorded.moments[1][k]
        )

    def loadings(self, k: int, working: Array) -> Array:
        """(any, columns), from loadings on the sampler's scale."""
        return (
            working * self._scale
            if self._plain
            else self.recorded.loadings(k, working, self.working_variances(k))
        )

    def _factor_models(self, k: int) -> Iterator[tuple[Array, Array]]:
        """Each draw's loadings and noise."""
        for draw in self._run._cluster(k):
            if self._plain:
                yield draw.loadings * self._scale, draw.noise * self._scale**2
            else:
                own = np.sum(draw.loadings**2, axis=0) + draw.noise
                loadings = self.recorded.loadings(k, draw.loadings, own)
                yield loadings, self.recorded.noise(k, loadings)

    @functools.cached_property
    def weight_draws(self) -> Array:
        parameters = self._run._parameters
        return np.array(
            [s.weights @ owned for s, owned in parameters.owned(len(parameters.snapshots))]
        )

    def draws(self, name: str, k: int) -> Array:
        """One cluster's draws of a quantity."""
        found = self._run._cluster(k)
        if name == "weights":
            return self.weight_draws[:, k]
        if name == "means" and self._plain:
            return np.array([draw.mean for draw in found]) * self._scale + self._centre
        if name == "means":
            return self.recorded.mean_draws(k, len(found))
        if name == "noise":
            return np.array([noise for _, noise in self._factor_models(k)])
        if name == "correlation":
            return self.correlation_draws(k, np.arange(len(self._run.columns)))
        template = self._run._working_loadings(k)
        return np.array([self.loadings(k, align(draw.loadings, template)[1]).T for draw in found])

    def means(self, k: int) -> Array:
        return self.draws("means", k).mean(axis=0) if self._plain else self.recorded.moments[0][k]

    def correlation_draws(self, k: int, columns: Array) -> Array:
        count, found = len(self._run._cluster(k)), []
        require_memory(
            24 * count * len(columns) ** 2, "Draws of a correlation matrix", "Use loadings."
        )
        for loadings, noise in self._factor_models(k):
            scaled = (loadings / np.sqrt(np.sum(loadings**2, axis=0) + noise))[:, columns]
            found.append(scaled.T @ scaled)
            np.fill_diagonal(found[-1], 1 + 0 * noise[columns])
        return np.array(found)

    def covariance(self, k: int, *, correlation: bool = False) -> Array:
        p, count = len(self._run.columns), len(self._run._cluster(k))
        require_memory(24 * p * p, "A full covariance matrix", "Use loadings(k) and noise.")
        total, models = np.zeros((p, p)), self._factor_models(k)
        while some := list(itertools.islice(models, 32)):
            spreads = [
                np.sqrt(np.sum(own**2, axis=0) + noise) if correlation else 1 for own, noise in some
            ]
            stacked = np.vstack(
                [own / spread for (own, _), spread in zip(some, spreads, strict=True)]
            )
            total += stacked.T @ stacked / count
            total[np.diag_indices(p)] += (
                sum(n / s**2 for (_, n), s in zip(some, spreads, strict=True)) / count
            )
        return total

    def scores(self, k: int, points: Array, *, spread: bool = False) -> Array:
        """(rows, factors) mean scores of working rows, or their posterior standard deviations."""
        template, used = self._run._working_loadings(k), _some(self._run._cluster(k), 50)
        slopes, offsets, within = [], [], np.zeros(len(template))
        for draw in used:
            loadings = draw.loadings
            weighted, rotation = loadings / draw.noise, align(loadings, template)[0]
            rotated = np.linalg.solve(np.eye(len(loadings)) + weighted @ loadings.T, rotation.T).T
            slopes.append(rotated @ weighted)
            offsets.append(slopes[-1] @ draw.mean)
            within += np.sum(rotated * rotation, axis=1) / len(used)
        # The mean score is linear in the row, so the draws' maps are averaged and applied once.
        means = points @ np.mean(slopes, axis=0).T - np.mean(offsets, axis=0)
        if not spread:
            return means
        between = sum(
            (points @ slope.T - offset - means) ** 2
            for slope, offset in zip(slopes, offsets, strict=True)
        )
        return np.sqrt(within + between / len(used))

    @functools.cached_property
    def contrasts(self) -> tuple[Array, Array]:
        """(K, columns) twice: the other clusters' mean, and the gap to it in pooled spreads."""
        count, weights = self._run.n_clusters, self.weight_draws.mean(axis=0) + 1e-12
        means = np.array([self.means(k) for k in range(count)])
        elsewhere = self.others @ means
        pooled = sum(weight * self.variances(k) for k, weight in enumerate(weights))
        return elsewhere, (means - elsewhere) / np.sqrt(pooled)

    @functools.cached_property
    def others(self) -> Array:
        """(K, K) weights that average over the other clusters."""
        count, weights = self._run.n_clusters, self.weight_draws.mean(axis=0) + 1e-12
        others = (1 - np.eye(count)) * weights if count > 1 else np.ones((1, 1))
        return others / others.sum(axis=1, keepdims=True)
