"""Is there more than one population? The best mixture is set against the best single model.

Both are Student's t in a few leading principal components, where a factor model with enough factors
is any covariance. They are fitted by EM (Peel and McLachlan 2000), whose scores, unlike a short
chain's, carry no noise.

A mixture also gains from the mere shape of one population's columns. So it is tried twice: with the
long-tailed columns made normal, and with all of them. The second is safer, and the first keener.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from factormix.core import Array

from ._splits import Splits
from ._views import leading_axes

_WIDTHS = (2, 5, 10)  # Weak clusters are lost among the parameters of many components.
_ROWS_A_COMPONENT = 10
_ROUNDS, _ROUNDS_A_TAIL = 30, 5
_DEGREES = (2.5, 3.5, 5.0, 8.0, 14.0, 30.0, 200.0)
_RIDGE = 1e-3  # The components have unit variance.
_PENALTY = 1.5  # For a parameter: about Hannan and Quinn's (1979). BIC hides clusters that overlap.
_STANDARD_ERRORS = 3
# The same test of the rows at each split is a quicker one.
_QUICK_WIDTHS, _QUICK_ROUNDS = (2, 5), 15
_FEWEST_ROWS, _MOST_ROWS = 15, 600
_CHANCE_GAIN, _GAIN_SPREAD = 5.0, 3.0


def _log_densities(distances: Array, width: int, degrees: float) -> Array:
    """Of a standard t, given squared distances."""
    half = (degrees + width) / 2
    constant = math.lgamma(half) - math.lgamma(degrees / 2) - width / 2 * math.log(degrees)
    return constant - half * np.log1p(distances / degrees)


def _log_sums(terms: Array) -> Array:
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


def _score(points: Array, labels: Array, tied: bool, rounds: int) -> float:
    """The penalised log likelihood of a mixture that starts from these labels."""
    n, width = points.shape
    shares = (labels == np.unique(labels)[:, None]).astype(float)  # (clusters, rows)
    row_weights = np.ones(shares.shape)
    degrees = _DEGREES[-1]
    for round_ in range(rounds):
        sizes = shares.sum(axis=1) + 1e-9
        weighted = shares * row_weights + 1e-12
        means = weighted @ points / weighted.sum(axis=1, keepdims=True)
        residuals = points - means[:, None]
        scatter = (residuals * weighted[:, :, None]).transpose(0, 2, 1) @ residuals
        pooled = scatter.sum(axis=0) / n + _RIDGE * np.eye(width)
        # A cluster's own covariance leans on the pooled one, as if that were a few more rows.
        own = (scatter + (width + 2) * pooled) / (sizes + width + 2)[:, None, None]
        roots = np.linalg.cholesky(pooled[None] if tied else own)
        whitened = residuals @ np.linalg.inv(roots).transpose(0, 2, 1)
        distances = np.einsum("kij,kij->ki", whitened, whitened)
        log_roots = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        offsets = (np.log(sizes / n) - log_roots)[:, None]
        tried = _DEGREES if round_ % _ROUNDS_A_TAIL == 0 else (degrees,)
        terms = {nu: offsets + _log_densities(distances, width, nu) for nu in tried}
        fits = {nu: _log_sums(terms[nu]) for nu in tried}
        degrees = tried[np.argmax([fits[nu].sum() for nu in tried])]
        shares = np.exp(terms[degrees] - fits[degrees])
        row_weights = (degrees + width) / (degrees + distances)
    parameters = len(shares) * (width + 1) + len(roots) * width * (width + 1) / 2
    return float(fits[degrees].sum() - _PENALTY * parameters)


def mixture_gain(
    cells: Array, starts: Sequence[Array], widths: Sequence[int] = _WIDTHS, rounds: int = _ROUNDS
) -> float:
    """How much better the best mixture scores than one population does. It may be negative."""
    most = max(min(max(widths), len(cells) // _ROWS_A_COMPONENT), 1)
    components = (cells - cells.mean(axis=0)) @ leading_axes(cells, most)
    spreads = components.std(axis=0)
    components /= np.maximum(spreads, 1e-6 * spreads[0] + 1e-300)
    gains = []
    for width in sorted({min(width, components.shape[1]) for width in widths}):
        points = np.ascontiguousarray(components[:, :width])
        one = _score(points, np.zeros(len(points), int), True, rounds)
        for start, tied in itertools.product(starts, (True, False)):
            gains.append(_score(points, start, tied, rounds) - one)
    return max(gains, default=0.0)


def normal_scores(cells: Array) -> Array:
    """Each column made normal by its ranks, with the spread that it had."""
    from scipy.special import ndtri

    ranks = np.empty(cells.shape)
    for j, (column, ranked) in enumerate(zip(cells.T, np.sort(cells.T), strict=True)):
        ranks[:, j] = np.searchsorted(ranked, column) + np.searchsorted(ranked, column, "right")
    return ndtri(ranks / (2 * len(cells))) * cells.std(axis=0)


def _long_tailed(cells: Array) -> Array:
    """(columns,): True where the skew, or the excess kurtosis, is beyond a normal sample's."""
    standard = (cells - cells.mean(axis=0)) / np.maximum(cells.std(axis=0), 1e-300)
    squares = standard * standard
    skew = np.mean(squares * standard, axis=0) / math.sqrt(6 / len(cells))
    kurtosis = (np.mean(squares * squares, axis=0) - 3) / math.sqrt(24 / len(cells))
    return np.maximum(np.abs(skew), kurtosis) > _STANDARD_ERRORS


def tamed(cells: Array) -> Array:
    """With the long-tailed columns made normal."""
    cells = cells.copy()
    long = _long_tailed(cells)
    cells[:, long] = normal_scores(cells[:, long])
    return cells


def oneness(splits: Splits, points: Array, rng: np.random.Generator) -> Array:
    """(splits,): 0 if two populations fit its rows better than one; else more, the more rows."""
    from scipy.special import expit

    found = np.zeros(len(splits))
    for split in range(len(splits)):
        rows, side = splits.sides(split)
        if len(rows) > _FEWEST_ROWS:
            some = rng.permutation(len(rows))[:_MOST_ROWS]
            cells = tamed(points[rows[some]])
            gain = mixture_gain(cells, [side[some]], _QUICK_WIDTHS, _QUICK_ROUNDS)
            no_gain = expit((_CHANCE_GAIN - gain) / _GAIN_SPREAD)
            found[split] = no_gain * math.log(len(some) / _FEWEST_ROWS)
    return found
