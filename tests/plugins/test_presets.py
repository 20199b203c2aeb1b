"""Whether the presets' answers are right, where the truth is known."""

import numpy as np
import pandas as pd
import pytest
from papers_data import cusp_simulation, imifa_simulation, lamb_simulation, read
from sklearn.metrics import adjusted_rand_score

import factormix as fm

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")


def test_imifa_on_its_simulation(quick):
    data, labels = imifa_simulation(np.random.default_rng(0), 300)
    fit = quick(data, "imifa", sweeps=3000, truth=labels)
    assert (fit.n_clusters, fit.ari) == (3, 1)
    assert all(3 <= q <= 5 for q in fit.n_factors)


@pytest.mark.slow
def test_cusp_counts_the_factors(quick):
    data, _ = cusp_simulation(np.random.default_rng(0), 50, 10)
    assert quick(data, "cusp", set={"scaling": "none"}, sweeps=4000).n_factors == [10]


@pytest.mark.parametrize("preset", ["lamb-dl", "lamb-cusp"])
def test_lamb_needs_no_tuning(quick, preset):
    data, labels = lamb_simulation(np.random.default_rng(0), 6, n=500, p=400, factors=10)
    fit = quick(data, preset, sweeps=700, chains=1, truth=labels)
    assert fit.ari > 0.95
    assert 9 <= fit.n_factors[0] <= 11


@pytest.mark.slow
def test_imifa_keeps_the_olive_regions_apart(public_data, quick):
    data, regions = read(public_data, "olive", "region")
    crossed = pd.crosstab(quick(data, "imifa", sweeps=3000).labels, regions)
    assert len(data) - crossed.max(axis=1).sum() <= 5


def test_bfi_runs_with_its_gaps(public_data, quick):
    fit = quick(public_data / "bfi.csv.gz", "cusp")
    assert (len(fit.labels), np.count_nonzero(fit.imputed_sd)) == (2800, 731)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["auto", "imifa"])
def test_olive_with_a_fifth_of_its_cells_missing(public_data, model):
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer, KNNImputer

    data = read(public_data, "olive")[0].to_numpy(float)
    data, found = (data - data.mean(axis=0)) / data.std(axis=0), []
    for seed in range(3):
        gaps = np.random.default_rng(seed).random(data.shape) < 0.2
        gappy = np.where(gaps, np.nan, data)
        whole, fit = (fm.fit(rows, model, seed=seed, progress=False) for rows in (data, gappy))
        fills = [
            fit.imputed,
            *(peer.fit_transform(gappy) for peer in (IterativeImputer(max_iter=50), KNNImputer())),
        ]
        errors = [np.sqrt(np.mean((fill - data)[gaps] ** 2)) for fill in fills]
        found.append([adjusted_rand_score(whole.labels, fit.labels), *errors])
    agreement, ours, *theirs = np.median(found, axis=0)
    print(f"ARI {agreement:.2f}; error {ours:.3f} against {np.round(theirs, 3)}")
    assert agreement >= 0.8
    assert ours < min(theirs)
