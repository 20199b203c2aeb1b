"""Data whose clusters are known, each with a difficulty of its own.

Every generator returns (data, labels). Those in SIMULATIONS take only a number of columns.
"""

import numpy as np
import pandas as pd


def _mixture(rng, p, sizes, *, spread=6.0, factors=2, deviates=None):
    """Factor-analytic clusters whose means are about ``spread`` * sqrt(2) noise units apart."""
    deviates = deviates or (lambda shape: rng.standard_normal(shape))
    blocks = []
    for size in sizes:
        loadings = rng.standard_normal((factors, p)) * min(1.0, np.sqrt(20 / p)) * 0.7
        mean = rng.standard_normal(p)
        mean *= spread * max(1.0, (p / 20) ** 0.25) / np.linalg.norm(mean)
        drawn = deviates((size, factors + p))
        blocks.append(mean + drawn[:, :factors] @ loadings + drawn[:, factors:])
    return np.vstack(blocks), np.repeat(np.arange(len(sizes)), sizes)


def _student(rng, degrees):
    def deviates(shape):
        return rng.standard_normal(shape) / np.sqrt(rng.chisquare(degrees, (shape[0], 1)) / degrees)

    return deviates


def no_clusters(rng, p):
    return _mixture(rng, p, [1000], factors=3)


def no_clusters_heavy_tails(rng, p):
    return _mixture(rng, p, [1000], factors=3, deviates=_student(rng, 4))


def unequal_sizes(rng, p):
    return _mixture(rng, p, [700, 200, 70, 30])


def two_percent_cluster(rng, p):
    return _mixture(rng, p, [980, 980, 40], spread=8.0)


def many_clusters(rng, p):
    return _mixture(rng, p, [80] * 15, factors=1)


def skewed(rng, p):
    return _mixture(rng, p, [400] * 3, deviates=lambda shape: rng.exponential(size=shape) - 1)


def heavy_tails(rng, p):
    return _mixture(rng, p, [400] * 3, deviates=_student(rng, 3))


def covariance_only(rng, p):
    blocks = [
        rng.standard_normal((400, 2)) @ rng.standard_normal((2, p)) * 2
        + rng.standard_normal((400, p))
        for _ in range(2)
    ]
    return np.vstack(blocks), np.repeat([0, 1], 400)


def mostly_noise(rng, p):
    useful = max(3, p // 10)
    labels = np.repeat([0, 1, 2], 200)
    data = rng.standard_normal((600, p))
    data[:, :useful] += (np.arange(useful) % 3 == labels[:, None]) * 7 / np.sqrt(useful)
    return data, labels


def overlapping(rng, gap, n=300, p=8):
    """Three round clusters, each pair of means ``gap`` apart."""
    labels = np.arange(n) % 3
    return rng.standard_normal((n, p)) + np.eye(p)[labels] * gap / np.sqrt(2), labels


def gaussian_mixture(rng, covariances):
    """Two to four clusters, 2.5 to 4.5 standard deviations of the noise apart. Their covariances
    are ``round``, or have two factors that are ``shared`` or their ``own``."""
    n, p, count = rng.choice([300, 500, 1000]), rng.choice([6, 10, 20]), rng.integers(2, 5)
    gap = rng.uniform(2.5, 4.5)
    labels = rng.integers(count, size=n)
    centres = np.linalg.qr(rng.standard_normal((p, p)))[0][:count] * gap / np.sqrt(2)
    data = centres[labels] + rng.standard_normal((n, p))
    if covariances != "round":
        loadings = 0.8 * rng.standard_normal((count, 2, p))
        of_rows = loadings[labels * (covariances == "own")]
        data += np.einsum("nq,nqp->np", rng.standard_normal((n, 2)), of_rows)
    return data, labels


def factor_mixture(rng):
    """300 rows of 20 columns, in two to five clusters that each have two factors of their own."""
    count = rng.integers(2, 6)
    labels = rng.integers(count, size=300)
    means = rng.normal(0, 1.5, (count, 20))
    loadings = rng.normal(0, 0.8, (count, 2, 20))
    signal = np.einsum("nq,nqp->np", rng.standard_normal((300, 2)), loadings[labels])
    return means[labels] + signal + rng.normal(0, 0.7, (300, 20)), labels


def with_category(rng, levels):
    """Three clusters in six columns, beside a column of so many random levels, or none."""
    labels = np.arange(600) % 3
    values = rng.standard_normal((600, 6)) + 2.3 * np.tile(np.eye(3), 2)[labels]
    frame = pd.DataFrame(values).add_prefix("x")
    return frame.assign(category=rng.integers(levels, size=600)) if levels else frame, labels


def answers(rng, n, p, levels, groups):
    """One-factor attitudes rounded to a scale. Each group is high on its own third of the items."""
    labels = np.arange(n) % groups
    hidden = 0.6 * rng.standard_normal((n, 1)) + 0.8 * rng.standard_normal((n, p))
    if groups > 1:
        hidden = 0.6 * hidden + np.where(np.arange(p) % groups == labels[:, None], 1.3, -1.3)
    cuts = np.linspace(-2.5, 2.5, levels + 1)[1:-1]
    return 1.0 + np.digitize(hidden + rng.normal(0, 0.3, p), cuts), labels


SIMULATIONS = [
    no_clusters,
    no_clusters_heavy_tails,
    unequal_sizes,
    two_percent_cluster,
    many_clusters,
    skewed,
    heavy_tails,
    covariance_only,
    mostly_noise,
]
