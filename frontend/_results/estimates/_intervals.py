"""Credible intervals, and where there are none to give."""

import numpy as np

from factormix.core import Array, FactormixError, engine
from factormix.core.engine import listed

from ..clusters._clustering import Clustering
from ._posterior import Posterior, divided

_FEWEST_ROWS = 4  # For a bootstrap.
_FEWEST_DRAWS = 20  # The whole range of fewer draws holds under 90% of a posterior.
_OF_FACTORS = ("noise", "loadings", "standardised_loadings", "correlation")

NO_CHAINS = (
    "This maximum of the likelihood has no intervals: the Bayesian fit that would give them is "
    "another solution, so the data do not settle these classes. Try fewer classes, or use the "
    "Bayesian fit: select's best, or a fit of this spec."
)


def tails(level: float) -> Array:
    if not 0 < level < 1:
        raise FactormixError(f"The level must be between 0 and 1, not {level!r}.")
    return np.array([1 - level, 1 + level]) / 2


def has_too_few_draws(clustering: Clustering) -> bool:
    run = clustering.by_chains.run
    return run.lacks_chains or len(run.draws.labels) < _FEWEST_DRAWS


def too_few_draws(clustering: Clustering) -> list[str]:
    if not has_too_few_draws(clustering):
        return []
    if clustering.run.lacks_chains:
        return [NO_CHAINS]
    n_draws = len(clustering.by_chains.run.draws.labels)
    return [
        f"Too few draws were kept ({n_draws}), so there are no intervals "
        "and the other estimates are rough. Run longer, or leave --sweeps, --burn-in and --thin to "
        "the default."
    ]


def _too_small(clustering: Clustering, posterior: Posterior, name: str) -> Array:
    small = np.bincount(clustering.sampled_labels, minlength=clustering.n_clusters) < _FEWEST_ROWS
    return small & (name == "means" and not posterior.by_chains.has_own_means)


def withheld(clustering: Clustering, posterior: Posterior, name: str) -> Array:
    """(K,): the clusters that get no interval for this quantity."""
    too_small = _too_small(clustering, posterior, name)
    is_against_a_part = name == "factor_means" and divided(clustering)[0]
    return divided(clustering) | is_against_a_part | too_small | has_too_few_draws(clustering)


def _reaching(limits: Array, estimate: Array) -> Array:
    """A maximum can lie at an edge, such as a share of 0, which no draw reaches."""
    return np.array([np.minimum(limits[0], estimate), np.maximum(limits[1], estimate)])


def of_cluster(
    clustering: Clustering, posterior: Posterior, name: str, k: int, level: float
) -> Array:
    """(2, ...) limits; NaN if they are withheld."""
    limits = np.quantile(posterior.by_chains.draws(name, k), tails(level), axis=0)
    if clustering.run.is_maximum:
        estimate = posterior.means(k) if name == "means" else posterior.draws(name, k).mean(axis=0)
        limits = _reaching(limits, estimate)
    return limits * np.nan if withheld(clustering, posterior, name)[k] else limits


def of_shares(clustering: Clustering, posterior: Posterior, j: int, level: float) -> Array:
    """(2, K, levels)."""
    limits = np.quantile(posterior.by_chains.shares.draws(j), tails(level), axis=0)
    if clustering.run.is_maximum:
        limits = _reaching(limits, posterior.shares.mean(j))
    limits[:, withheld(clustering, posterior, "shares")] = np.nan
    return limits


def caveats(
    clustering: Clustering, posterior: Posterior, name: str, clusters: list[int]
) -> list[str]:
    """What whoever asks for these clusters' intervals must be told."""
    texts = too_few_draws(clustering)
    if cut := [str(k) for k in clusters if divided(clustering)[k]]:
        texts.append(
            f"Cluster(s) {listed(cut)} get no intervals: they were cut from one of the fit's own, "
            "and the sides of a cut differ even in pure noise. For intervals, fit that many "
            f"components: set mixing.components={clustering.n_clusters}, and mixing.alpha=10 if "
            "some of them stay empty."
        )
    if small := [str(k) for k in clusters if _too_small(clustering, posterior, name)[k]]:
        texts.append(f"Cluster(s) {listed(small)} have too few rows for intervals of their means.")
    if name in _OF_FACTORS and clustering.run.prepared.reduction:
        texts.append(
            f"These intervals for the {name} are too narrow: they take the principal components "
            "as known. Set reduce=0 for intervals that cover."
        )
    return texts


def warn(clustering: Clustering, posterior: Posterior, name: str, clusters: list[int]) -> None:
    for text in caveats(clustering, posterior, name, clusters):
        engine.warn(text)
