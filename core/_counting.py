"""How many of a factor model's parameters its covariances have no room for."""

from collections.abc import Sequence

import numpy as np

from ._kernel import Array
from ._parts import Constraint


def count_loadings(n_columns: int, factors: int) -> int:
    """Of one matrix, less its rotations."""
    rank = min(factors, n_columns)
    return n_columns * rank - rank * (rank - 1) // 2


def surplus_parameters(constraint: Constraint, factors: Sequence[int], scale_free: Array) -> int:
    """Of the loadings and the noise, given the ``factors`` of each loadings matrix.

    A covariance of p columns has p (p + 1) / 2 entries, less the variances of those that are
    ``scale_free``. Where loadings are shared, one cluster's covariance is bounded by that, and the
    others differ from it by their noise. Where only the noise is, it has the room that all the
    clusters' loadings leave.
    """
    p = len(scale_free)
    entries = p * (p + 1) // 2 - int(np.count_nonzero(scale_free))
    variances = int(np.count_nonzero(np.bincount(constraint.noise_groups(p), ~scale_free)))
    rooms = [entries - count_loadings(p, q) for q in factors]
    if not constraint.shared_noise:
        return sum(max(variances - room, 0) for room in rooms)
    of_loadings = sum(-room for room in rooms if room < 0)
    room_for_noise = sum(room for room in rooms if room > 0)
    return of_loadings + max(variances - room_for_noise, 0)
