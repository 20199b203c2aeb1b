"""Rows that stay sparse give the components and points that dense ones do."""

import numpy as np
import pytest
from scipy import sparse

from factormix._input import read_data
from factormix._prepare import Coding, _reduce
from factormix.registry import Part


def reduced(values, kind, always_dense=False):
    table = read_data(values, {})
    coding = Coding.learn(table, {"*": Part(kind)})
    reduction = _reduce.reduce(table, coding, "unit", 3, always_dense=always_dense)
    return reduction, table.take(np.arange(values.shape[0]))


@pytest.mark.parametrize("kind", ["counts", "continuous"])
def test_sparse_rows_reduce_as_dense_ones(kind):
    """The first column's zeros are far out, as are the second column's few counts."""
    rng = np.random.default_rng(0)
    labels = rng.choice(4, (15_000, 1), p=[0.5, 0.25, 0.15, 0.1])
    rates = np.where(np.arange(300) % 10 == labels, 0.6, 0.02)
    rates[3:, 0], rates[:, 1] = 900, 0.001
    cells = np.float32(rng.poisson(rates))
    ours, rows = reduced(sparse.csr_array(cells), kind)
    expected, _ = reduced(sparse.csr_array(cells), kind, always_dense=True)
    points = expected.project(rows)
    assert expected.shifted(rows) is None
    assert ours.shifted(rows) is not None
    np.testing.assert_allclose(ours.axes, expected.axes, atol=1e-4)
    np.testing.assert_allclose([ours.unit, ours.left], [expected.unit, expected.left], rtol=1e-4)
    np.testing.assert_allclose(ours.project(rows), points, atol=1e-3)
    rows.values.data[5] = np.nan
    assert ours.shifted(rows) is None
    assert np.isfinite(ours.project(rows)).all()
