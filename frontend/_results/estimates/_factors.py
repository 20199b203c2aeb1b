"""A cluster's factors themselves: their names, variances, correlations and means."""

import numpy as np

from factormix.core import Array, FactormixError
from factormix.plugins.post import in_factors

from ..clusters._clustering import Clustering


def names(clustering: Clustering, k: int) -> list[str]:
    given = [name for name, _ in clustering.run.spec.pattern]
    return given or [str(h) for h in range(clustering.n_factors[k])]


def correlation_draws(clustering: Clustering, k: int) -> Array:
    axes = clustering.axes(k)
    return np.array([axes.factors(draw).correlations for draw in clustering.draws_of(k)])


def variance_draws(clustering: Clustering, k: int) -> Array:
    """Only a pattern gives a factor another variance than 1."""
    cluster = clustering.draws_of(k)
    if not clustering.run.spec.pattern:
        return np.ones((len(cluster), clustering.n_factors[k]))
    axes = clustering.axes(k)
    return np.array([axes.factors(draw).variances for draw in cluster])


def has_factor_means(clustering: Clustering) -> bool:
    spec = clustering.run.spec
    return bool(spec.pattern and spec.placement.options.get("factor_means"))


def mean_draws(clustering: Clustering, k: int) -> Array:
    """(draws, factors): cluster k's less cluster 0's, in the draws that have both."""
    places = clustering.parameters.places
    if not has_factor_means(clustering):
        raise FactormixError(
            "Factor means can be compared only if the clusters share their intercepts and "
            "loadings. Fit a pattern, with placement.factor_means=true."
        )
    axes = clustering.axes(0)
    firsts = dict(zip(places[0].tolist(), clustering.draws_of(0), strict=True))
    drawn = [
        in_factors(draw.mean - firsts[place].mean, axes.aligned(draw), draw.noise)
        for place, draw in zip(places[k].tolist(), clustering.draws_of(k), strict=True)
        if place in firsts
    ]
    return np.array(drawn) if drawn else np.full((1, len(axes.template)), np.nan)


def means(clustering: Clustering) -> Array:
    return np.array([mean_draws(clustering, k).mean(axis=0) for k in range(clustering.n_clusters)])


DRAWS = {
    "factor_correlations": correlation_draws,
    "factor_variances": variance_draws,
    "factor_means": mean_draws,
}
