"""Variances from leaving out each row, or each sample (MacKinnon, Nielsen and Webb 2023)."""

import numpy as np

from factormix.core import Array

_MOST_GROUPS, _FEWEST_GROUPS = 2000, 200
_MOST_NUMBERS = 10_000_000  # Kept for all groups together.


def groups_of(units: Array, size: int) -> list[Array]:
    """The rows to leave out at a time, from each row's unit and the numbers kept for a group.

    Very many units are dealt out at random, which is as right and far cheaper (Kott 2001).
    """
    most = int(np.clip(_MOST_NUMBERS // size, _FEWEST_GROUPS, _MOST_GROUPS))
    count = units.max() + 1
    if count > most:
        units = np.random.default_rng(0).permutation(count)[units] % most
    ends = np.cumsum(np.bincount(units))
    return np.split(np.argsort(units, kind="stable"), ends[:-1])


def scatter(changes: Array) -> Array:
    """(lines, K, K) sums of products, from (replicates, K, lines) changes."""
    by_line = changes.transpose(2, 1, 0)
    return by_line @ by_line.transpose(0, 2, 1)


def covariance(changes: Array) -> Array:
    """(lines, K, K), from the (groups, K, lines) changes as each group is left out."""
    return scatter(changes) * (1 - 1 / len(changes))


def degrees_of_freedom(parts: Array) -> Array:
    """One less than the number of equal units that these (units, ...) parts are worth."""
    units = parts.sum(axis=0) ** 2 / np.maximum(np.sum(parts**2, axis=0), 1e-300)
    return np.maximum(units - 1, 1)


def of_differences(covariances: Array) -> Array:
    """(..., K, K): the variance of each one less each other."""
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    return np.maximum(variances[..., None] + variances[..., None, :] - 2 * covariances, 0)
