"""Small numerical kernels against NumPy and scikit-learn."""

import numpy as np
import pytest
from sklearn.neighbors import NearestNeighbors

from factormix.core._logarithm import take_exps
from factormix.core.engine import nearest_others
from factormix.core.linalg import product_nt, take_logs


def test_logs_are_right_to_rounding():
    near_one = 1 + np.geomspace(1e-15, 1, 500) * np.resize([1, -0.5], 500)
    values = np.concatenate([np.geomspace(1e-300, 1e300, 5000), near_one, [1, np.inf, np.nan]])
    logs = values.copy()
    take_logs(logs)
    np.testing.assert_allclose(logs, np.log(values), rtol=1e-15)


def test_exps_are_right_to_rounding_or_negligible():
    values = np.append(np.linspace(-31.99, 5, 5000), [-32.01, -1e300, -np.inf])
    exps = values.copy()
    take_exps(exps, 5.0)
    np.testing.assert_allclose(exps[:-3], np.exp(values[:-3] - 5), rtol=1e-14)
    assert not exps[-3:].any()


@pytest.mark.parametrize("shape", [(3, 0, 4), (0, 40, 4), (3, 8, 50), (3, 40, 50)])
def test_products_of_any_width(shape):
    rng = np.random.default_rng(0)
    a, b = (rng.normal(size=(height, shape[1])) for height in shape[::2])
    out = np.full(shape[::2], np.nan)
    product_nt(a, b, out)
    np.testing.assert_allclose(out, a @ b.T)


def test_the_nearest_rows_are_exact():
    points = 1e4 + np.random.default_rng(0).normal(size=(700, 5))
    expected = NearestNeighbors(n_neighbors=6).fit(points).kneighbors()[1]
    np.testing.assert_array_equal(nearest_others(points, 6), expected)
