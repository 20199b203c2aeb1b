"""The credible limits of any quantity that has them."""

import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import unknown

from .clusters._clustering import Clustering
from .estimates import _intervals, _odds
from .estimates._posterior import Posterior
from .rows._fitted import scores

_OF_ONE_CLUSTER = (
    "loadings",
    "standardised_loadings",
    "correlation",
    "factor_correlations",
    "factor_variances",
)
_QUANTITIES = (
    "weights",
    "means",
    "noise",
    *_OF_ONE_CLUSTER,
    "factor_means",
    "scores",
    "effects",
    "cluster_effects",
    "shares",
    "log_odds",
)


class Limits:
    def __init__(self, clustering: Clustering, posterior: Posterior) -> None:
        self._clustering = clustering
        self._posterior = posterior
        self._of_means: dict[tuple[int, float], Array] = {}  # Slow, and several views want them.

    def of(self, name: str, k: int | None = None, level: float = 0.95) -> Array:
        """Lower and upper limits on a new first axis; NaN where they are withheld."""
        if name not in _QUANTITIES:
            raise unknown("quantity", name, _QUANTITIES)
        tails = _intervals.tails(level)
        if name != "effects" and (k is not None or name in _OF_ONE_CLUSTER):
            self._clustering.check_cluster(k)
        limits = self._drawn(name, k, level, tails)
        return limits * np.nan if _intervals.has_too_few_draws(self._clustering) else limits

    def _drawn(self, name: str, k: int | None, level: float, tails: Array) -> Array:
        if name == "scores":
            return self._of_scores(k, tails)
        if name == "effects":
            return self._of_effects(tails)
        if name == "log_odds":
            limits = _odds.limits(self._clustering.by_chains, tails)
            return limits[..., slice(None) if k is None else k]
        if name == "shares":
            return self._of_shares(level)[:, slice(None) if k is None else k]
        if k is not None:
            return self._of_cluster(name, k, level).copy()
        clusters = range(self._clustering.n_clusters)
        return np.stack([self._of_cluster(name, c, level) for c in clusters], axis=1)

    def _of_cluster(self, name: str, k: int, level: float) -> Array:
        if name == "means" and (k, level) in self._of_means:
            return self._of_means[k, level]
        limits = _intervals.of_cluster(self._clustering, self._posterior, name, k, level)
        return self._of_means.setdefault((k, level), limits) if name == "means" else limits

    def _of_effects(self, tails: Array) -> Array:
        effects = self._posterior.effects
        if not effects.mean.size:
            return np.empty((2, *effects.mean.shape))
        return np.quantile(effects.draws(), tails, axis=0)

    def _of_scores(self, k: int | None, tails: Array) -> Array:
        from scipy.special import ndtri

        clustering = self._clustering
        spreads = scores(clustering, self._posterior.by_chains, spread=True)
        both = scores(clustering, self._posterior) + ndtri(tails)[:, None, None] * spreads
        return both if k is None else both[:, clustering.labels == k, : clustering.n_factors[k]]

    def _of_shares(self, level: float) -> Array:
        answered = np.flatnonzero(self._posterior.shares.n_levels).tolist()
        if not answered:
            raise FactormixError("No column is ordinal or categorical, so none has shares.")
        each = [_intervals.of_shares(self._clustering, self._posterior, j, level) for j in answered]
        return np.concatenate(each, axis=2)
