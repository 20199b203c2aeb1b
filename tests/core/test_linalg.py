"""Small numerical kernels against NumPy and scikit-learn."""

import numpy as np
from sklearn.neighbors import NearestNeighbors

from factormix.core.engine import nearest_others
from factormix.core.linalg import take_logs


def test_logs_are_right_to_rounding():
    near_one = 1 + np.geomspace(1e-15, 1, 500) * np.resize([1, -0.5], 500)
    values = np.concatenate([np.geomspace(1e-300, 1e300, 5000), near_one, [1, np.inf, np.nan]])
    logs = values.copy()
    take_logs(logs)
    np.testing.assert_allclose(logs, np.log(values), rtol=1e-15)


def test_the_nearest_rows_are_exact():
    points = 1e4 + np.random.default_rng(0).normal(size=(700, 5))
    expected = NearestNeighbors(n_neighbors=6).fit(points).kneighbors()[1]
    np.testing.assert_array_equal(nearest_others(points, 6), expected)
