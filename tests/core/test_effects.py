"""The covariates' effects, against their exact conditional."""

import numpy as np
import pytest
from scipy import stats

from factormix.core import Problem, _effects


@pytest.mark.parametrize("levels", [3, 20])
def test_the_draws_follow_the_joint_conditional(levels):
    rng = np.random.default_rng(0)
    n, p, draws = 200, 2, 6000
    marks = np.eye(levels)[rng.integers(levels, size=n), 1:]
    age = rng.normal(size=n)
    covariates = np.column_stack([age, age + 0.1 * rng.normal(size=n), 2 * marks])
    covariates -= covariates.mean(axis=0)
    working = covariates @ rng.normal(size=(levels + 1, p)) + rng.normal(size=(n, p))
    means, precisions = 0.3 * rng.normal(size=(n, p)), rng.uniform(0.5, 3, (n, p))
    step = _effects.step(Problem(working, covariates=covariates))
    effects, offsets, data = np.zeros((levels + 1, p)), np.zeros((n, p)), working.copy()
    given = [*step.bind.values(), means.ravel(), precisions.ravel(), effects, offsets, data]
    chain = []
    for _ in range(draws):
        step.function((rng,), *given)
        chain.append(effects[:, 0].copy())
    np.testing.assert_allclose(data + covariates @ effects, working, atol=1e-9)

    weighted = covariates.T * precisions[:, 0]
    precision = weighted @ covariates + step.bind["effect_precision"] * np.eye(levels + 1)
    centre = np.linalg.solve(precision, weighted @ (working - means)[:, 0])
    whitened = (np.array(chain[50:]) - centre) @ np.linalg.cholesky(precision)
    assert np.abs(whitened.mean(axis=0)).max() < 0.07
    assert np.abs(np.cov(whitened.T) - np.eye(levels + 1)).max() < 0.09
    assert stats.kstest(np.sum(whitened[::10] ** 2, axis=1), "chi2", (levels + 1,)).pvalue > 0.001
    level_sum = np.array(chain)[:, 2:].sum(axis=1)
    assert np.corrcoef(level_sum[1:], level_sum[:-1])[0, 1] < 0.5
