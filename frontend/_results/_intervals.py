"""Credible intervals, and where there are none to give."""

import warnings

import numpy as np

from factormix.core import Array, FactormixError, FactormixWarning
from factormix.core.engine import listed
from factormix.core.partitions import cross_tabulate

from ._posterior import Posterior
from ._run import CUT, Run

_FEWEST_ROWS = 4  # For a bootstrap.
_OF_FACTORS = ("noise", "loadings", "correlation")


def tails(level: float) -> Array:
    if not 0 < level < 1:
        raise FactormixError(f"The level must be between 0 and 1, not {level!r}.")
    return np.array([1 - level, 1 + level]) / 2


def divided(run: Run) -> Array:
    """(K,): whether a cluster is only part of one that the fit chose.

    The cut was made to set its rows apart, so they would differ from the rest in pure noise too.
    """
    if CUT not in run.post:
        return np.zeros(run.n_clusters, bool)
    shared = cross_tabulate(run._uncut.argmax(axis=1), run.labels) > 0
    return shared[shared.sum(axis=1) > 1].any(axis=0)


def _too_small(run: Run, posterior: Posterior, name: str) -> Array:
    small = np.bincount(run._sampled_labels, minlength=run.n_clusters) < _FEWEST_ROWS
    return small & (name == "means" and not posterior.has_own_means)


def withheld(run: Run, posterior: Posterior, name: str) -> Array:
    """(K,): the clusters that get no interval for this quantity."""
    return divided(run) | _too_small(run, posterior, name)


def of_cluster(run: Run, posterior: Posterior, name: str, k: int, level: float) -> Array:
    """(2, ...) limits; NaN if they are withheld."""
    limits = np.quantile(posterior.draws(name, k), tails(level), axis=0)
    return limits * np.nan if withheld(run, posterior, name)[k] else limits


def of_shares(run: Run, posterior: Posterior, j: int, level: float) -> Array:
    """(2, K, levels)."""
    limits = np.quantile(posterior.shares.draws(j), tails(level), axis=0)
    limits[:, divided(run)] = np.nan
    return limits


def caveats(run: Run, posterior: Posterior, name: str, clusters: list[int]) -> list[str]:
    """What whoever asks for these clusters' intervals must be told."""
    texts = []
    if cut := [str(k) for k in clusters if divided(run)[k]]:
        texts.append(
            f"Cluster(s) {listed(cut)} get no intervals: they were cut from one of the fit's own, "
            "and the sides of a cut differ even in pure noise. For intervals, fit that many "
            f"components: set mixing.components={run.n_clusters}, and mixing.alpha=10 if some of "
            "them stay empty."
        )
    if small := [str(k) for k in clusters if _too_small(run, posterior, name)[k]]:
        texts.append(f"Cluster(s) {listed(small)} have too few rows for intervals of their means.")
    if name in _OF_FACTORS and run._prepared.reduction:
        texts.append(
            f"These intervals for the {name} are too narrow: they take the principal components "
            "as known. Set reduce=0 for intervals that cover."
        )
    return texts


def warn(run: Run, posterior: Posterior, name: str, clusters: list[int]) -> None:
    for text in caveats(run, posterior, name, clusters):
        warnings.warn(text, FactormixWarning, stacklevel=3)
