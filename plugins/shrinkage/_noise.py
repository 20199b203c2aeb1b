"""The variance of the noise, for priors whose defaults are in its units."""

import numpy as np

from factormix.core import Problem
from factormix.core.partitions import kmeans, spaced
from factormix.core.spectrum import count_factors, embed

_MOST_ROWS, _MOST_GROUPS = 2000, 10
_GROUP_ROWS, _FEWEST_ROWS = 40, 20
_LEAST_SHARE = 0.1  # Of the whole table's noise. Tied values can leave a group with none.


def noise_within_clusters(problem: Problem) -> float:
    """A typical column's noise variance, in groups of like rows.

    The whole table's spectrum cannot hold every cluster's factors, and takes the rest for noise.
    """
    pooled = problem.spectrum_noise
    rows = problem.adjusted[spaced(problem.n_rows, _MOST_ROWS)]
    count = min(len(rows) // _GROUP_ROWS, _MOST_GROUPS)
    if count < 2:
        return pooled
    spreads = rows.std(axis=0)
    points = embed(rows / np.where(spreads > 0, spreads, 1))
    labels = kmeans(points, count, np.random.default_rng(0))
    large = np.flatnonzero(np.bincount(labels) >= _FEWEST_ROWS)
    within = np.median([count_factors(rows[labels == group])[1] for group in large])
    return float(np.clip(within, _LEAST_SHARE * pooled, pooled))
