"""Leading axes against a full decomposition."""

import numpy as np
import pytest

from factormix.core.spectrum import principal_axes


@pytest.mark.parametrize("shape", [(150, 400), (400, 150), (400, 20), (20, 400)])
def test_the_leading_axes_of_any_shape(shape):
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(shape[0], 3)) * [3, 2, 1] @ rng.normal(size=(3, shape[1]))
    cells = signal + rng.normal(size=shape)
    _, singular, vectors = np.linalg.svd(cells, full_matrices=False)
    variances, axes = principal_axes(cells, 3)
    np.testing.assert_allclose(variances, singular[:3] ** 2 / len(cells))
    np.testing.assert_allclose(np.abs(axes @ vectors[:3].T), np.eye(3), atol=1e-6)
