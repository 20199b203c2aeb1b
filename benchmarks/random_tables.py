"""Tables of random shape and difficulty, on which the default's rule is fitted and tested.

Each function takes a generator and returns (data, labels).
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr


def _log_uniform(rng, low, high):
    return round(np.exp(rng.uniform(np.log(low), np.log(high))))


def _shape(rng, fewest_columns=2):
    return _log_uniform(rng, 80, 2000), _log_uniform(rng, fewest_columns, 150)


def _correlated(rng, n, p, deviates=None):
    """Columns of unit variance, of which up to four factors explain up to 70%."""
    deviates = deviates or rng.standard_normal
    loadings = rng.standard_normal((rng.integers(0, min(p, 5)), p))
    loadings *= np.sqrt(rng.uniform(0.1, 2.3) / max(len(loadings), 1))
    values = deviates((n, len(loadings))) @ loadings + deviates((n, p))
    return values / np.sqrt(1 + np.sum(loadings**2, axis=0))


def _in_units(rng, values):
    """Half of all tables have columns in unlike units."""
    spread = rng.choice([0, 1.5])
    return values * np.exp(rng.normal(0, spread, values.shape[1]))


def _rounded(rng, values):
    """As answers on a scale of 2 to 7."""
    levels = rng.choice([2, 2, 3, 5, 7])
    cuts = np.linspace(-2.5, 2.5, levels + 1)[1:-1]
    shifted = values / values.std(axis=0) + rng.normal(0, 0.5, values.shape[1])
    return 1.0 + np.digitize(shifted, cuts)


def _one(values):
    return values, np.zeros(len(values), int)


def gaussian(rng):
    return _one(_in_units(rng, _correlated(rng, *_shape(rng, 1))))


def heavy_tailed(rng):
    """Student's t, with one weight for a whole row or one for each deviate."""
    n, p = _shape(rng)
    degrees = rng.uniform(3, 6)
    if rng.random() < 0.5:
        values = _correlated(rng, n, p) / np.sqrt(rng.chisquare(degrees, (n, 1)) / degrees)
    else:
        values = _correlated(rng, n, p, lambda shape: rng.standard_t(degrees, shape))
    return _one(_in_units(rng, values))


def log_normal(rng):
    values = np.exp(rng.uniform(0.3, 1) * _correlated(rng, *_shape(rng)))
    return _one(_in_units(rng, values))


def cube(rng):
    n, p = _log_uniform(rng, 200, 2000), _log_uniform(rng, 2, 15)
    values = rng.random((n, p)) if rng.random() < 0.7 else ndtr(_correlated(rng, n, p))
    return _one(_in_units(rng, values))


def _counts(rng, logs):
    depths = 10 ** rng.uniform(0, 0.7, (len(logs), 1))
    return rng.poisson(depths * np.exp(logs + rng.normal(-0.5, 1, logs.shape[1])))


def gradient_of_counts(rng):
    """Genes that rise, fall or peak along one path."""
    n, p = _log_uniform(rng, 200, 1500), _log_uniform(rng, 80, 500)
    time = rng.random((n, 1))
    if rng.random() < 0.5:
        course = 2 * time - 1
    else:
        course = 2 * np.exp(-(((time - rng.random(p)) / 0.3) ** 2)) - 1
    return _one(_counts(rng, course * rng.normal(0, rng.uniform(0.3, 1), p)))


def trait(rng):
    """Answers that follow one attitude."""
    n, p = _log_uniform(rng, 150, 1500), _log_uniform(rng, 4, 30)
    loadings = np.clip(rng.uniform(0.4, 0.8) + rng.normal(0, 0.08, p), 0, 0.9)
    noise = np.sqrt(1 - loadings**2) * rng.standard_normal((n, p))
    return _one(_rounded(rng, rng.standard_normal((n, 1)) * loadings + noise))


def _labels(rng, n):
    count = min(_log_uniform(rng, 2, 12), n // 25)
    shares = rng.dirichlet(np.full(count, rng.choice([1.5, 20])))
    return np.sort(np.append(np.repeat(range(count), 8), rng.choice(count, n, p=shares))[:n])


def _centres(rng, count, p, gap):
    """A typical centre is ``gap`` from its nearest neighbour."""
    centres = rng.standard_normal((count, p))
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    return centres * gap / np.median(np.sort(distances, axis=1)[:, 1])


def _clustered(rng, n, p, gap):
    labels = _labels(rng, n)
    count = labels.max() + 1
    deviates = [
        rng.standard_normal,
        rng.standard_normal,
        lambda shape: rng.standard_t(4, shape) / np.sqrt(2),
        lambda shape: rng.exponential(size=shape) - 1,
    ][rng.integers(4)]
    if rng.random() < 0.5:
        values = _correlated(rng, n, p, deviates)
    else:
        blocks = [_correlated(rng, size, p, deviates) for size in np.bincount(labels)]
        values = np.vstack([block * rng.uniform(0.7, 1.3) for block in blocks])
    return values + _centres(rng, count, p, gap * max(1, (p / 20) ** 0.25))[labels], labels


def clusters(rng):
    """From heavily overlapping to far apart; some with an irrelevant yes-or-no column."""
    n, p = _shape(rng)
    values, labels = _clustered(rng, n, p, np.exp(rng.uniform(np.log(2), np.log(9))))
    frame = pd.DataFrame(_in_units(rng, values)).add_prefix("x")
    if rng.random() < 0.15:
        frame["coin"] = rng.integers(2, size=n)
    return frame, labels


def faint_clusters(rng):
    """Round ones, on either side of what the data can tell from one population."""
    n, p = _log_uniform(rng, 100, 1200), _log_uniform(rng, 1, 20)
    count = min(rng.integers(2, 5), p + 1)
    labels = np.arange(n) % count
    gap = rng.uniform(1.8, 3.8)
    centres = _centres(rng, count, p, gap)
    if rng.random() < 0.5:  # Each is marked by a column of its own.
        centres = np.eye(count, p) * gap / np.sqrt(2)
    return _in_units(rng, rng.standard_normal((n, p)) + centres[labels]), labels


def rare_cluster(rng):
    """One or two large clusters, and a far one of 12 to 40 rows."""
    n, p = _log_uniform(rng, 600, 3000), _log_uniform(rng, 3, 100)
    labels = 1 + rng.integers(rng.integers(1, 3), size=n)
    labels[: rng.integers(12, 41)] = 0
    centres = _centres(rng, labels.max() + 1, p, rng.uniform(7, 12))
    return _in_units(rng, _correlated(rng, n, p) + centres[labels]), labels


def clusters_in_one_column(rng):
    """Any other columns are noise, so ranks alone cannot show these clusters."""
    n, p = _log_uniform(rng, 80, 2000), _log_uniform(rng, 1, 8)
    labels = rng.integers(rng.integers(2, 4), size=n)
    values = rng.standard_normal((n, p))
    values[:, 0] += rng.uniform(3, 9) * labels
    return _in_units(rng, values), labels


def many_clusters(rng):
    """Twelve to 25, far apart, and the largest 20 times the smallest."""
    count, p = rng.integers(12, 26), _log_uniform(rng, 10, 150)
    sizes = rng.uniform(12, 25) * np.geomspace(1, 20, count)
    labels = np.repeat(range(count), sizes.astype(int))
    centres = _centres(rng, count, p, rng.uniform(6, 11))
    return _in_units(rng, _correlated(rng, len(labels), p) + centres[labels]), labels


def classes_of_answers(rng):
    n, p = _log_uniform(rng, 150, 1500), _log_uniform(rng, 5, 30)
    values, labels = _clustered(rng, n, p, rng.uniform(3, 8))
    return _rounded(rng, values), labels


def types_of_cells(rng):
    n, p = _log_uniform(rng, 200, 1500), _log_uniform(rng, 80, 500)
    labels = _labels(rng, n)
    markers = rng.uniform(1, 2) * (rng.random((labels.max() + 1, p)) < 0.08)
    return _counts(rng, markers[labels] + 0.3 * _correlated(rng, n, p)), labels


# Each with its number of tables.
POPULATIONS = {gaussian: 20, heavy_tailed: 20, log_normal: 10, cube: 10, gradient_of_counts: 10}
POPULATIONS |= {trait: 14}
MIXTURES = {clusters: 64, faint_clusters: 36, rare_cluster: 8, classes_of_answers: 12}
MIXTURES |= {clusters_in_one_column: 12, many_clusters: 8, types_of_cells: 8}
