"""Is there more than one population? The best mixture is set against the best single model.

Both are Student's t in a few leading principal components, where a factor model with enough factors
is any covariance. They are fitted by EM, whose scores, unlike a short chain's, carry no noise.

A mixture also gains from the mere shape of one population's columns. So it is tried twice: with the
long-tailed columns made normal, and with all of them. The second is safer, and the first keener.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from factormix.core import Array

from ._splits import Splits
from ._student import fitted_likelihood, monomials_of
from ._views import leading_axes

_WIDTHS = (2, 5, 10)  # Weak clusters are lost among the parameters of many components.
_ROWS_A_COMPONENT = 10
_ROUNDS = 30
_PENALTY = 1.5  # For a parameter: about Hannan and Quinn's (1979). BIC hides clusters that overlap.
_STANDARD_ERRORS = 3
# The same test of the rows at each split is a quicker one.
_QUICK_WIDTHS, _QUICK_ROUNDS = (2, 5), 15
_FEWEST_ROWS, _MOST_ROWS = 15, 600
_CHANCE_GAIN, _GAIN_SPREAD = 5.0, 3.0


def _score(monomials: Array, width: int, start: Array, is_tied: bool, rounds: int) -> float:
    """A mixture's penalised log likelihood."""
    shares = (start == np.unique(start)[:, None]).astype(float)
    covariances = 1 if is_tied else len(shares)
    parameters = len(shares) * (width + 1) + covariances * width * (width + 1) / 2
    return fitted_likelihood(monomials, width, shares, is_tied, rounds) - _PENALTY * parameters


def leading_components(cells: Array, widths: Sequence[int] = _WIDTHS) -> Array:
    """As many as the widest mixture needs, each with a variance of 1."""
    most = max(min(max(widths), len(cells) // _ROWS_A_COMPONENT), 1)
    components = (cells - cells.mean(axis=0)) @ leading_axes(cells, most)
    spreads = components.std(axis=0)
    return components / np.maximum(spreads, 1e-6 * spreads[0] + 1e-300)


def mixture_gain(
    components: Array,
    starts: Sequence[Array],
    widths: Sequence[int] = _WIDTHS,
    rounds: int = _ROUNDS,
) -> float:
    """How much better the best mixture scores than one population does. It may be negative."""
    gains = []
    for width in sorted({min(width, components.shape[1]) for width in widths}):
        score = functools.partial(_score, monomials_of(components[:, :width]), width, rounds=rounds)
        of_one = score(np.zeros(len(components), int), True)
        gains += [score(start, is_tied) - of_one for start in starts for is_tied in (True, False)]
    return max(gains, default=0.0)


def normal_scores(cells: Array) -> Array:
    """Each column made normal by its ranks, with the spread that it had."""
    from scipy.special import ndtri

    n = len(cells)
    columns = np.ascontiguousarray(cells.T)
    halves = np.empty(columns.shape, int)  # Twice the rank, less 1; ties get their middle one.
    for j, order in enumerate(np.argsort(columns)):
        ranked = columns[j, order]
        halves[j, order] = ranked.searchsorted(ranked) + ranked.searchsorted(ranked, "right")
    scores = ndtri(np.arange(2 * n) / (2 * n))
    return scores[halves.T] * cells.std(axis=0)


def _long_tailed(cells: Array) -> Array:
    """(columns,): True where the skew, or the excess kurtosis, is beyond a normal sample's."""
    standard = (cells - cells.mean(axis=0)) / np.maximum(cells.std(axis=0), 1e-300)
    squares = standard * standard
    skew = np.mean(squares * standard, axis=0) / math.sqrt(6 / len(cells))
    kurtosis = (np.mean(squares * squares, axis=0) - 3) / math.sqrt(24 / len(cells))
    return np.maximum(np.abs(skew), kurtosis) > _STANDARD_ERRORS


def normal_where_long_tailed(cells: Array) -> Array:
    """With `normal_scores` in place of the columns that are skewed or long-tailed."""
    cells = cells.copy()
    long = _long_tailed(cells)
    cells[:, long] = normal_scores(cells[:, long])
    return cells


def made_normal(cells: Array) -> tuple[Array, Array]:
    """Where they are long-tailed, and everywhere."""
    scores = normal_scores(cells)
    return np.where(_long_tailed(cells), scores, cells), scores


def _oneness_of(points: Array, side: Array) -> float:
    from scipy.special import expit

    components = leading_components(normal_where_long_tailed(points), _QUICK_WIDTHS)
    gain = mixture_gain(components, [side], _QUICK_WIDTHS, _QUICK_ROUNDS)
    no_gain = expit((_CHANCE_GAIN - gain) / _GAIN_SPREAD)
    return no_gain * math.log(len(points) / _FEWEST_ROWS)


def oneness(splits: Splits, points: Array, rng: np.random.Generator) -> Array:
    """(splits,): 0 if two populations fit its rows better than one; else more, the more rows."""
    measures = np.zeros(len(splits))
    for split in range(len(splits)):
        rows, side = splits.sides(split)
        if len(rows) > _FEWEST_ROWS:
            some = rng.permutation(len(rows))[:_MOST_ROWS]
            measures[split] = _oneness_of(points[rows[some]], side[some])
    return measures
