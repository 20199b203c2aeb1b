"""Whether a prior on the loadings chooses the factors' axes, judged by its precisions alone."""

import math

import numpy as np

from ._kernel import Array, kernel
from .linalg import dot

_SPARSE_VARIANCE = 1.0  # Of log precisions. That of a Ga(3) is 0.4, and a lasso's is 1.6.
_TINY = 1e-300


@kernel
def _contrasts(loadings: Array, precision: Array) -> tuple[float, float]:
    """One matrix's sum of squared log precisions, and its degrees of freedom.

    A factor's own level and a column's are taken out, since neither singles out any loading.
    Columns count by their variance, so that many idle ones do not hide a few loaded ones.
    """
    q, p = loadings.shape
    shares = np.empty(p)
    logs = np.empty((q, p))
    total = 0.0
    for j in range(p):
        variance, level = _TINY, 0.0
        for h in range(q):
            logs[h, j] = math.log(precision[h, j] + _TINY)
            variance += loadings[h, j] ** 2
            level += logs[h, j] / q
        for h in range(q):
            logs[h, j] -= level
        shares[j] = variance
        total += variance
    for j in range(p):
        shares[j] /= total
    squares = 0.0
    for h in range(q):
        level = dot(logs[h], shares)
        for j in range(p):
            squares += shares[j] * (logs[h, j] - level) ** 2
    return squares, (q - 1) * (1.0 - dot(shares, shares))


def is_sparse(loadings: Array, precision: Array, n_factors: Array) -> bool:
    """Whether some loadings are pinned at zero, or shrunk far more than their neighbours.

    ``n_factors`` has an entry for each matrix that is in use.
    """
    used = precision[: len(n_factors)]
    if (used == used[..., :1]).all():
        return False
    squares = degrees = 0.0
    for m, q in enumerate(n_factors.tolist()):
        if q > 1:
            more_squares, more_degrees = _contrasts(loadings[m, :q], precision[m, :q])
            squares += more_squares
            degrees += more_degrees
    is_in_use = np.arange(used.shape[1]) < n_factors[:, None]
    return bool(np.isinf(used[is_in_use]).any()) or squares > _SPARSE_VARIANCE * degrees > 0
