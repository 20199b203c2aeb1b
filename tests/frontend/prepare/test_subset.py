"""Rare groups among more rows than are sampled."""

import numpy as np
import pytest
import rare

import factormix as fm
from factormix._input import read_data
from factormix._prepare import prepare, stratified
from factormix._prepare._rare import rarities

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")

TAILS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy": lambda rng, shape: rng.normal(size=shape) / np.sqrt(rng.chisquare(3, (shape[0], 1))),
    "skewed": lambda rng, shape: rng.lognormal(size=shape),
}


@pytest.mark.parametrize("columns", [1, 3, 20])
@pytest.mark.parametrize("tails", TAILS)
def test_the_tail_of_a_population_is_no_group(tails, columns):
    rng = np.random.default_rng(columns)
    points = TAILS[tails](rng, (50_000, columns)).astype(np.float32)
    assert not rarities(points, 750, rng).groups.any()


@pytest.mark.parametrize("columns", [1, 3, 20])
def test_a_group_beyond_a_gap_is_topped_up_and_weighted(columns):
    rng = np.random.default_rng(columns)
    points = rng.normal(size=(50_000, columns)).astype(np.float32)
    points[:100, 0] += 15
    rows, sampling_weights = stratified(rarities(points, 7500, rng).groups, 0.01, rng)
    assert np.count_nonzero(rows < 100) >= 75
    assert sampling_weights[rows < 100].sum() == pytest.approx(100)
    assert sampling_weights.sum() == pytest.approx(50_000)


def stands_alone_beside_a_small_cluster(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(40_000, 30)).astype(np.float32)
    points[np.arange(500, 40_000), rng.integers(2, 12, 39_500)] += 16
    points[:80, 0] += 8
    points[80:500, 1] += 8
    groups = rarities(points, 600, rng).groups
    rarest = groups == np.bincount(groups[:80]).argmax()
    return rarest[:80].sum() >= 75 and rarest[80:].sum() <= 5


def test_a_small_cluster_seldom_hides_a_smaller_one():
    assert sum(map(stands_alone_beside_a_small_cluster, range(20))) >= 15


def wide_rows(n_rare):
    """Five clusters. The rare rows lie between them, and far out in a direction of their own."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((20_000, 400), np.float32)
    directions = np.linalg.qr(rng.normal(size=(400, 6)))[0].T
    labels = np.where(np.arange(20_000) < n_rare, 5, np.arange(20_000) % 5)
    return values + (np.array([7, 7, 7, 7, 7, 9])[:, None] * directions)[labels], directions[5]


@pytest.mark.parametrize("n_rare", [0, 30])
def test_a_group_that_the_components_miss_gets_an_axis(n_rare):
    values, direction = wide_rows(n_rare)
    spec = fm.ModelSpec(types="continuous", scaling="global", reduce=4, rows=1000)
    prepared = prepare(read_data(values, {}), spec, 0)
    axes = prepared.reduction.axes
    np.testing.assert_allclose(axes @ axes.T, np.eye(4 + bool(n_rare)), atol=1e-4)
    assert np.isin(np.arange(n_rare), prepared.rows).all()
    assert (np.linalg.norm(axes @ direction) > 0.8) == bool(n_rare)
    assert len(prepared.rows) <= 1000 + n_rare


@pytest.mark.slow
def test_a_cluster_too_rare_for_the_subset_is_found():
    rng = np.random.default_rng(0)
    labels = rng.choice(3, 40_000, p=[0.6, 0.399, 0.001])
    values = rng.normal(size=(40_000, 8)) + 12 * np.eye(8)[labels]
    fit = fm.fit(values, set={"rows": 600, "scaling": "global"}, truth=labels, progress=False)
    np.testing.assert_array_equal(fit.labels, labels)
    assert fit.weights[2] < 0.005


@pytest.mark.slow
def test_a_fit_with_a_rare_groups_axis_is_whole(tmp_path):
    counts, labels = rare.cells(100_000, 0.0005, 1.5, seed=7)
    fit = fm.fit(counts, truth=labels, progress=False)
    assert (fit.n_clusters, "rare groups stand out" in " ".join(fit.notes)) == (15, True)
    assert np.mean((fit.labels == 14) == (labels == 0)) > 0.9999
    fit.save(tmp_path / "fit.nc")
    loaded = fm.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.predict(counts[labels == 0]), fit.labels[labels == 0])
    loaded.report(tmp_path / "report.html")
    assert loaded.loadings(14).shape[0] == rare.GENES
