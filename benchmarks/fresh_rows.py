"""How far `loo` and `waic` lie from the score of fresh rows, in standard errors."""

import math
import warnings

import numpy as np

import factormix as fm
from factormix._results import Workings

TRUE_MODEL = {"mixing.components": 2, "shrinkage.factors": 1}
N_FRESH, N_TABLES = 2000, 20


def population(n_rows, n_columns, seed=0):
    """Two clusters with a factor each, in unlike units."""
    rng = np.random.default_rng(seed)
    means, loadings = rng.normal(size=(2, 2, n_columns))
    units = np.exp(1 + rng.normal(size=n_columns))
    labels = rng.integers(2, size=n_rows)
    within = rng.normal(size=(n_rows, 1)) * loadings[labels] + rng.normal(size=(n_rows, n_columns))
    return (2 * means[labels] + within) * units


def with_gaps(values):
    """Each table has its own, by its cells' later digits."""
    return np.where(values * 1e6 % 1 < 0.15, np.nan, values)


def as_answers(values):
    return np.digitize(values / values.std(axis=0), [-1, 0, 1])


# Rows, columns, how they are recorded, the model, and its options.
CASES = {
    "mfa": (150, 8, np.asarray, "mfa", {"set": TRUE_MODEL}),
    "auto": (150, 8, np.asarray, "auto", {}),
    "lamb": (150, 8, np.asarray, "lamb-dl", {}),
    "gaps": (150, 8, with_gaps, "mfa", {"set": TRUE_MODEL}),
    "answers": (150, 8, as_answers, "mfa", {"set": TRUE_MODEL, "types": "ordinal"}),
    "reduced": (60, 150, np.asarray, "mfa", {"set": TRUE_MODEL | {"reduce": 10}}),
    "wide": (60, 150, np.asarray, "mfa", {"set": TRUE_MODEL}),
}


def errors(case, seed, **run):
    """Of loo, waic and the fitted rows' own score; then the share of rows that are unreliable."""
    n_rows, n_columns, recorded, model, options = CASES[case]
    fitted, fresh = np.split(recorded(population(n_rows + N_FRESH, n_columns, seed)), [n_rows])
    fit = fm.fit(fitted, model, chains=2, jobs=1, progress=False, **options, **run)
    rows = Workings(fit).pointwise
    estimates = [fit.criteria["loo"], fit.criteria["waic"], fit.score_samples(fitted).sum()]
    expected = n_rows * fit.score_samples(fresh).mean()
    standard_error = math.sqrt(n_rows * rows.loo.var())
    return [*(np.array(estimates) - expected) / standard_error, rows.n_unreliable / n_rows]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fm.FactormixWarning)
    for case in CASES:
        found = np.array([errors(case, 100 + i, sweeps=1200, thin=3) for i in range(N_TABLES)])
        loo, waic, own, unreliable = found.mean(axis=0)
        within = np.sum(np.abs(found[:, 0]) < 1)
        print(
            f"{case:8} loo {loo:+.1f}, within one for {within} of {N_TABLES}; waic {waic:+.1f}; "
            f"fitted rows {own:+.1f}; unreliable rows {unreliable:.0%}"
        )
