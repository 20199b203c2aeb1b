"""`split` follows the tree, unless that would only peel off a few rows."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import factormix as fm
from factormix._results import Workings
from factormix._results.clusters import _split
from factormix.core.partitions import cross_tabulate

SIZES = [110, 110, 16, 80]


@pytest.fixture(scope="module")
def table():
    """Two near groups, a few rows that stray from both, and a far group."""
    classes = np.repeat(np.arange(4), SIZES)
    centres = np.zeros((4, 6))
    centres[1, :3] = 3
    centres[2] = [1.5, 1.5, 1.5, 30, 0, 0]
    centres[3] = [20, 20, 20, 0, 20, 20]
    values = centres[classes] + np.random.default_rng(0).normal(size=(len(classes), 6))
    return pd.DataFrame(values).add_prefix("x"), classes


@pytest.fixture(scope="module")
def lumped(table, quick):
    """Cluster 0 holds all but the far group, and the tree's next split peels off the strays."""
    changes = {"mixing.components": 2, "shrinkage.factors": 2}
    fit = quick(table[0], set=changes, chains=1)
    assert fit.cut(3).sizes.tolist() == [220, 80, 16]
    return fit


@pytest.fixture(scope="module")
def default(table):
    return fm.fit(table[0], jobs=1, progress=False)


def assert_predicted(fit, frame):
    np.testing.assert_allclose(fit.predict_proba(frame), fit.probabilities, atol=1e-6)
    np.testing.assert_array_equal(fit.predict(frame), fit.labels)


def assert_only_divides(before, after, k):
    parts = np.count_nonzero(cross_tabulate(before.labels, after.labels), axis=1)
    assert parts.tolist() == [1 + (cluster == k) for cluster in range(before.n_clusters)]
    assert after.n_clusters == before.n_clusters + 1


def test_a_peel_gives_way_to_the_groups_behind_it(lumped, table):
    finer = lumped.split(0)
    near = table[1] < 2
    assert adjusted_rand_score(table[1][near], finer.labels[near]) > 0.9
    assert_only_divides(lumped, finer, 0)
    np.testing.assert_allclose(finer.probabilities[:, 2], lumped.probabilities[:, 1], atol=1e-12)
    np.testing.assert_array_equal(lumped.split(0).probabilities, finer.probabilities)


def test_a_fresh_division_lasts_through_splits_merges_and_files(lumped, table, tmp_path):
    fit = lumped.split(0)
    for k in (0, 0, 3, 1):
        finer = fit.split(k)
        assert_only_divides(fit, finer, k)
        assert_predicted(finer, table[0])
        fit = finer
    fit.rename({0: "one", 4: "one"}).save(tmp_path / "fit.nc")
    loaded = fm.load(tmp_path / "fit.nc")
    assert_predicted(loaded, table[0])
    assert_only_divides(loaded, loaded.split("one"), loaded.names.index("one"))


def test_halves_that_are_merged_again_are_the_cluster_that_they_were(lumped):
    again = lumped.split(0).rename({0: "both", 1: "both"})
    np.testing.assert_allclose(again.probabilities, lumped.probabilities, atol=1e-12)


def test_half_of_a_leaf_keeps_its_rows_when_all_else_is_merged(default, table):
    finest = default.cut(default.tree.most)
    for k in range(3):
        finer = finest.split(k)
        for half in np.unique(finer.labels[finest.labels == k]):
            names = ["half" if j == half else "rest" for j in range(finer.n_clusters)]
            assert_predicted(finer.rename(names), table[0])


def test_a_union_comes_apart_where_it_was_joined_however_uneven(default, table):
    large, strays = (default.labels[table[1] == group][0] for group in (0, 2))
    union = default.rename({large: "union", strays: "union"})
    assert default.sizes[strays] < 0.15 * union.sizes[union.names.index("union")]
    assert adjusted_rand_score(union.split("union").labels, default.labels) == 1


def test_an_even_split_of_the_tree_is_its_next_cut(default):
    tree = default.tree
    is_even = tree.sizes.min(axis=1) > 0.2 * tree.sizes.sum(axis=1)
    splits = np.flatnonzero(is_even)
    assert splits.max() >= tree.chosen
    for split in splits[:6]:
        coarse, fine = default.cut(split + 1), default.cut(split + 2)
        k = np.count_nonzero(cross_tabulate(coarse.labels, fine.labels), axis=1).argmax()
        assert adjusted_rand_score(coarse.split(k).labels, fine.labels) == 1


def test_a_fresh_look_at_the_rivals_finds_what_they_agree_on(default, table):
    near, other = (default.labels[table[1] == group][0] for group in (0, 1))
    union = default.rename({near: "union", other: "union"})
    clustering, k = Workings(union).clustering, union.names.index("union")
    labels = _split.bisected(clustering, k, _split.afresh(clustering, k)).labels
    assert adjusted_rand_score(labels, table[1]) > 0.9


def test_a_cluster_of_copies_is_refused(quick):
    values = np.random.default_rng(0).normal(size=(60, 3))
    values[40:] = 30
    fit = quick(values, set={"mixing.components": 2, "shrinkage.factors": 1}, chains=1)
    with pytest.raises(fm.FactormixError, match="no two rows that differ"):
        fit.split(1)


@pytest.mark.slow
def test_most_cd8_cells_are_parted_from_most_cd4_cells(public_data):
    cells = pd.read_csv(public_data / "studies" / "kang.csv.gz")
    counts = cells.drop(columns=["label", "condition", "donor"])
    sides = []
    for seed in range(3):
        with pytest.warns(fm.FactormixWarning, match="adjusted for"):
            fit = fm.fit(counts, adjust="sample", seed=seed, jobs=1, progress=False).cut(5)
        inside = fit.labels == 0  # At this level, activated cells have a cluster of their own.
        shares = pd.crosstab(cells.label[inside], fit.split(0).labels[inside], normalize="index")
        sides.append(shares[shares.loc["CD8 T cells"].idxmax()])
    with_cd8 = pd.DataFrame(sides).median()
    assert with_cd8["CD8 T cells"] > 0.9
    assert with_cd8["CD4 T cells"] < 0.25
