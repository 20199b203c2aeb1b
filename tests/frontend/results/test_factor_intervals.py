"""How often the 95% intervals of factors hold the truth.

Four factors give each table six correlations. With one, 40 tables could not tell 95% from 90%.
"""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")]

TABLES, ROWS = 40, 400
LOADINGS = np.kron(np.eye(4), [0.8, -0.7, 0.6]).T
CORRELATIONS = np.array(
    [[1, 0.4, 0.2, -0.3], [0.4, 1, 0.3, 0], [0.2, 0.3, 1, 0.1], [-0.3, 0, 0.1, 1]]
)
PAIRS = np.triu_indices(4, 1)
SHIFT = np.array([3.0, -2.0, 0.0, 1.0])
COLUMNS = [f"{factor}{item}" for factor in "abcd" for item in "123"]
PATTERN = {factor: [f"{factor}{item}" for item in "123"] for factor in "abcd"}
RUN = {"sweeps": 800, "burn_in": 300, "thin": 2, "chains": 1}


def answers(seed, second_share=0.0):
    """The second class differs by SHIFT in its factors. Within a class, LOADINGS are standard."""
    rng = np.random.default_rng(seed)
    scores = rng.multivariate_normal(np.zeros(4), CORRELATIONS, ROWS)
    scores += np.outer(rng.random(ROWS) < second_share, SHIFT)
    noise = rng.normal(size=(ROWS, len(COLUMNS))) * np.sqrt(1 - np.sum(LOADINGS**2, axis=1))
    return pd.DataFrame(scores @ LOADINGS.T + noise, columns=COLUMNS)


def graded(table):
    return table.apply(np.digitize, bins=[-1.2, -0.3, 0.4, 1.4])


class Hits:
    def __init__(self):
        self.by_name = defaultdict(list)

    def add(self, fit, name, k, truth, among=...):
        low, high = fit.interval(name, k)
        self.by_name[name] += list(np.ravel(((low <= truth) & (truth <= high))[among]))

    def require(self):
        shares = {name: round(float(np.mean(hits)), 3) for name, hits in self.by_name.items()}
        print(shares)
        assert min(shares.values()) >= 0.9


@pytest.mark.parametrize("kind", ["continuous", "ordinal"])
def test_a_pattern(quick, kind):
    hits = Hits()
    for seed in range(TABLES):
        table = graded(answers(seed)) if kind == "ordinal" else answers(seed)
        fit = quick(table, "fa", set={"pattern": PATTERN, "types": kind}, seed=seed, **RUN)
        hits.add(fit, "standardised_loadings", 0, LOADINGS, LOADINGS != 0)
        hits.add(fit, "factor_correlations", 0, CORRELATIONS, PAIRS)
    hits.require()


def test_fixed_loadings(quick):
    """A variance mixes slowly, so the chains are longer; and a table has few, so there are more."""
    longer = RUN | {"sweeps": 2300, "thin": 8}
    pattern = {f: dict.fromkeys(items, "free") | {items[0]: 1} for f, items in PATTERN.items()}
    hits = Hits()
    for seed in range(100):
        fit = quick(answers(seed), "fa", set={"pattern": pattern}, seed=seed, **longer)
        hits.add(fit, "loadings", 0, LOADINGS / 0.8, (LOADINGS != 0) & (LOADINGS != 0.8))
        hits.add(fit, "factor_variances", 0, 0.8**2)
        hits.add(fit, "factor_correlations", 0, CORRELATIONS, PAIRS)
    hits.require()


def test_oblimin(quick):
    changes = {"shrinkage.factors": 4, "post": "oblimin"}
    hits = Hits()
    for seed in range(TABLES):
        fit = quick(answers(seed), "fa", set=changes, seed=seed, **RUN)
        products = LOADINGS.T @ fit.standardised_loadings(0)
        order_and_signs = np.sign(products) * (np.abs(products) == np.abs(products).max(axis=0))
        correlations = order_and_signs.T @ CORRELATIONS @ order_and_signs
        hits.add(fit, "standardised_loadings", 0, LOADINGS @ order_and_signs)
        hits.add(fit, "factor_correlations", 0, correlations, PAIRS)
    hits.require()


@pytest.mark.parametrize("own_covariances", [False, True])
def test_factor_means(quick, own_covariances):
    changes = {"pattern": PATTERN, "mixing.components": 2, "placement.factor_means": True}
    changes["placement.own_covariances"] = own_covariances
    hits = Hits()
    for seed in range(TABLES):
        fit = quick(answers(seed, second_share=0.3), "mfa", set=changes, seed=seed, **RUN)
        hits.add(fit, "factor_means", 1, SHIFT)
        hits.add(fit, "standardised_loadings", 1, LOADINGS, LOADINGS != 0)
        hits.add(fit, "factor_correlations", 1, CORRELATIONS, PAIRS)
        if own_covariances:
            hits.add(fit, "factor_variances", 1, 1)
    hits.require()
