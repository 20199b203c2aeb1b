"""Whether a prior on the loadings chooses the factors' axes, judged by its precisions alone."""

import numpy as np

from ._kernel import Array

_SPARSE_VARIANCE = 1.0  # Of log precisions. That of a Ga(3) is 0.4, and a lasso's is 1.6.
_TINY = 1e-300


def _contrasts(loadings: Array, precision: Array) -> tuple[float, float]:
    """One matrix's sum of squared log precisions, and its degrees of freedom.

    A factor's own level and a column's are taken out, since neither singles out any loading.
    Columns count by their variance, so that many idle ones do not hide a few loaded ones.
    """
    variances = np.sum(loadings**2, axis=0) + _TINY
    shares = variances / variances.sum()
    logs = np.log(precision + _TINY)
    logs -= logs.mean(axis=0)
    logs -= (logs @ shares)[:, None]
    squares = np.sum(logs**2 @ shares)
    degrees = (len(loadings) - 1) * (1 - shares @ shares)
    return float(squares), float(degrees)


def is_sparse(loadings: Array, precision: Array, n_factors: Array) -> bool:
    """Whether some loadings are pinned at zero, or shrunk far more than their neighbours.

    ``n_factors`` has an entry for each matrix that is in use.
    """
    used = precision[: len(n_factors)]
    if np.all(used == used[..., :1]):
        return False
    totals = np.zeros(2)
    for m, q in enumerate(n_factors):
        if np.isinf(precision[m, :q]).any():
            return True
        if q > 1:
            totals += _contrasts(loadings[m, :q], precision[m, :q])
    squares, degrees = totals
    return bool(squares > _SPARSE_VARIANCE * degrees > 0)
