"""Small numerical kernels against NumPy and scikit-learn."""

import itertools

import numpy as np
import pytest
from sklearn.neighbors import NearestNeighbors

from factormix.core.engine import nearest_others
from factormix.core.linalg import (
    product,
    product_nt,
    solve_lower,
    solve_upper,
    take_exps,
    take_logs,
    transposed,
)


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


@pytest.mark.parametrize(
    "shape", [(3, 0, 4), (0, 40, 4), (3, 8, 50), (3, 40, 50), (3, 8, 5000), (3, 40, 1000)]
)
def test_products_of_any_width(shape):
    rng = np.random.default_rng(0)
    a, b = (rng.normal(size=(height, shape[1])) for height in shape[::2])
    out = np.full(shape[::2], np.nan)
    product_nt(a, b, out)
    np.testing.assert_allclose(out, a @ b.T)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_product_fills_its_place_and_no_more(dtype):
    """At every way in which a matrix can end within a tile."""
    rng = np.random.default_rng(0)
    for height, inner, width in itertools.product(range(1, 10), (1, 7), range(1, 35)):
        a = rng.normal(size=(height, inner)).astype(dtype)
        b = rng.normal(size=(inner, width)).astype(dtype)
        for left in (a, np.asfortranarray(a)):
            room = np.full((height + 8, width), np.nan, dtype)
            product(left, b, room[4:-4])
            np.testing.assert_allclose(room[4:-4], a @ b, atol=20 * np.finfo(dtype).eps)
            assert np.isnan(room[:4]).all() and np.isnan(room[-4:]).all()
        np.testing.assert_array_equal(transposed(b), b.T)


def test_a_product_refuses_shapes_that_do_not_match():
    with pytest.raises(ValueError, match="incompatible"):
        product(np.ones((3, 4)), np.ones((4, 5)), np.empty((3, 4)))


@pytest.mark.parametrize("size", [0, 1, 4, 5, 11])
def test_triangular_systems_with_padding(size):
    rng = np.random.default_rng(0)
    padded = rng.normal(size=(12, 12)) + 5 * np.eye(12)
    root = np.tril(padded)[:size, :size]
    for solve, matrix in ((solve_lower, root), (solve_upper, root.T)):
        block = rng.normal(size=(12, 9))
        expected = np.vstack([np.linalg.solve(matrix, block[:size]), block[size:]])
        solve(padded, block, size)
        np.testing.assert_allclose(block, expected)


def test_the_nearest_rows_are_exact():
    points = 1e4 + np.random.default_rng(0).normal(size=(700, 5))
    expected = NearestNeighbors(n_neighbors=6).fit(points).kneighbors()[1]
    np.testing.assert_array_equal(nearest_others(points, 6), expected)
