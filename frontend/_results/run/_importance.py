"""Leaving each row out, by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017).

They are ArviZ's figures with ``reff=1``, as a test checks. All rows are smoothed at once, and a
worker of `select` is spared the second that ArviZ takes to import.
"""

import math

import numpy as np

from factormix.core import Array

_SHORTEST_TAIL = 5
_PRIOR_SHAPE, _PRIOR_DRAWS = 0.5, 10  # A fitted shape is shrunk to that, as if by so many draws.
_LARGEST_SHAPE = 0.7
_LOG_TINY = math.log(np.finfo(float).tiny)
_BLOCK_VALUES = 200_000


def reliable_shape(n_draws: int) -> float:
    """The largest Pareto k at which so many draws give a row's figure reliably."""
    return min(1 - 1 / math.log10(max(n_draws, 2)), _LARGEST_SHAPE)


def _fit_pareto(excesses: Array) -> tuple[Array, Array]:
    """The shape and scale of each line of (rows, tail) rising values, by Zhang and Stephens (2009).

    They average theta = -shape / scale over a grid, by its profile likelihood.
    """
    from scipy.special import softmax

    length = excesses.shape[1]
    n_points = 30 + math.isqrt(length)
    steps = 1 - np.sqrt(n_points / (np.arange(n_points) + 0.5))
    quartiles = excesses[:, [int(length / 4 + 0.5) - 1]]
    thetas = 1 / excesses[:, -1:] + steps / (3 * quartiles)
    shapes = np.log1p(-thetas[:, :, None] * excesses[:, None]).mean(axis=2)
    profiles = length * (np.log(-thetas / shapes) - shapes - 1)
    theta = np.sum(softmax(profiles, axis=1) * thetas, axis=1)
    shape = np.log1p(-theta[:, None] * excesses).mean(axis=1)
    shrunk = (length * shape + _PRIOR_DRAWS * _PRIOR_SHAPE) / (length + _PRIOR_DRAWS)
    return shrunk, -shape / theta


def _smoothed(log_ratios: Array) -> tuple[Array, Array]:
    """Log weights for (rows, draws) log ratios that rise to 0, and each row's Pareto k.

    A tail that cannot be fitted is left as it is, and its k is infinite.
    """
    n_draws = log_ratios.shape[1]
    length = math.ceil(min(n_draws / 5, 3 * math.sqrt(n_draws)))
    if length < _SHORTEST_TAIL:
        return log_ratios, np.full(len(log_ratios), np.inf)
    tails = log_ratios[:, -length:]
    thresholds = np.exp(np.maximum(log_ratios[:, [-length - 1]], _LOG_TINY))
    log_survivals = np.log1p(-(np.arange(length) + 0.5) / length)
    with np.errstate(all="ignore"):
        shapes, scales = _fit_pareto(np.maximum(np.exp(tails) - thresholds, 0))
        quantiles = np.expm1(-shapes[:, None] * log_survivals) * (scales / shapes)[:, None]
        smooth_tails = np.minimum(np.log(thresholds + quantiles), 0)
    is_fitted = np.isfinite(smooth_tails).all(axis=1)
    log_weights = log_ratios.copy()
    log_weights[is_fitted, -length:] = smooth_tails[is_fitted]
    return log_weights, np.where(is_fitted, shapes, np.inf)


def _leave_out_block(log_likelihood: Array) -> Array:
    from scipy.special import log_softmax, logsumexp

    falling = -np.sort(-log_likelihood.T, axis=1)
    log_ratios = falling[:, -1:] - falling
    log_weights, shapes = _smoothed(log_ratios)
    densities = logsumexp(falling + log_softmax(log_weights, axis=1), axis=1)
    is_flat = log_ratios[:, 0] > -1e-9  # As a blank row is: no draw counts for more than another.
    return np.array([densities, np.where(is_flat, 0, shapes)])


def leave_out(log_likelihood: Array) -> tuple[Array, Array]:
    """From (draws, rows) values: each row's log density given the others, and its Pareto k."""
    n_blocks = min(1 + log_likelihood.size // _BLOCK_VALUES, log_likelihood.shape[1])
    blocks = np.array_split(log_likelihood, n_blocks, axis=1)
    densities, shapes = np.hstack([_leave_out_block(block) for block in blocks])
    return densities, shapes
