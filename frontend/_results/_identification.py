"""Whether the columns' covariances can tell a pattern's parameters apart."""

import numpy as np

from factormix.core import Array, Pattern

_SPARE_PROBES = 10
_MOST_PARAMETERS = 1500  # The check takes their cube.


def _jacobian(pattern: Pattern, rng: np.random.Generator) -> Array:
    """(probes, parameters): the slopes of u' Sigma v for random u and v, at a random solution.

    The parameters are the free loadings, the factors' free covariances, and the noise.
    """
    used = pattern.can_load.any(axis=0)
    is_free = pattern.is_free[:, used]
    q, p = is_free.shape
    values = pattern.values[:, used]
    sizes = np.where(pattern.is_anchored, np.abs(values).max(axis=1), 1)
    loadings = np.where(is_free, rng.uniform(0.5, 1.5, (q, p)), values / sizes[:, None])
    root = np.eye(q) + rng.uniform(0, 1, (q, q))
    covariance = root @ root.T
    is_estimated = np.triu(np.ones((q, q), bool), 1) | np.diag(pattern.is_anchored)
    count = is_free.sum() + is_estimated.sum() + p + _SPARE_PROBES
    left, right = rng.standard_normal((2, count, p))
    left_scores, right_scores = left @ loadings.T, right @ loadings.T
    by_loadings = (left_scores @ covariance)[:, :, None] * right[:, None]
    by_loadings += (right_scores @ covariance)[:, :, None] * left[:, None]
    products = left_scores[:, :, None] * right_scores[:, None]
    by_covariances = products + products.swapaxes(1, 2)
    return np.hstack([by_loadings[:, is_free], by_covariances[:, is_estimated], left * right])


def identification_warnings(pattern: Pattern) -> list[str]:
    """By the rank of the Jacobian, which is the same at almost any solution (Shapiro 1985)."""
    if pattern.can_load.sum() + pattern.can_load.any(axis=0).sum() > _MOST_PARAMETERS:
        return []
    jacobian = _jacobian(pattern, np.random.default_rng(0))
    lacking = jacobian.shape[1] - np.linalg.matrix_rank(jacobian)
    if not lacking:
        return []
    return [
        f"The pattern is not identified: {lacking} of its parameters can change without changing "
        "the columns' covariances, so some loadings and factor correlations come from the prior. "
        "Give each factor three columns that load on no other, or fix more loadings."
    ]
