"""One story from the headline to the tree, and doubt that can be believed."""

import numpy as np
import pandas as pd
import pytest
import simulations
from sklearn.metrics import adjusted_rand_score

import factormix as fm
from factormix.core.partitions import cross_tabulate


@pytest.fixture(scope="module")
def nested():
    """Two pairs of clusters, far from each other."""
    rng = np.random.default_rng(0)
    labels = np.arange(240) % 4
    centres = np.array([[0, 0, 0], [6, 0, 0], [0, 30, 30], [6, 30, 30]])
    values = np.tile(centres, 2)[labels] + rng.normal(size=(240, 6))
    spec = {"shrinkage.factors": 0, "mixing.components": 4, "scaling": "global"}
    return values, labels, fm.fit(values, "mfa", set=spec, sweeps=200, jobs=1, progress=False)


def test_the_tree_joins_and_splits(nested):
    values, labels, fit = nested
    assert adjusted_rand_score(fit.cut(2).labels, labels // 2) == 1
    np.testing.assert_array_equal(fit.cut(2).cut(4).labels, fit.labels)
    assert fit.tree.support[:3].min() > 0.99 > 0.01 > fit.tree.support[3:].max()
    for k in (1, 2, 3, 6):
        cut, finer = fit.cut(k), fit.cut(k + 1)
        assert (cut.n_clusters, cut.means.shape) == (k, (k, 6))
        np.testing.assert_allclose(cut.probabilities.sum(axis=1), 1)
        assert np.count_nonzero(cross_tabulate(cut.labels, finer.labels)) == k + 1
        assert np.mean(cut.predict(values) == cut.labels) > 0.85
    with pytest.raises(fm.FactormixError, match="can be cut into 1 to"):
        fit.cut(1000)


def test_the_cut_command(nested, cli):
    nested[2].save("fit.nc")
    assert "<- chosen" in cli("cut", "fit.nc")[1]
    assert cli("cut", "fit.nc", 2)[0] == 0
    assert pd.read_csv("cut-2/clusters.csv").cluster.tolist() == nested[2].cut(2).labels.tolist()
    assert fm.load("cut-2").n_clusters == 2
    assert cli("cut", "fit.nc", 2)[0] == 2


def test_one_cluster_comes_with_its_best_split():
    fit = fm.fit(np.random.default_rng(0).normal(size=(200, 5)), jobs=1, progress=False)
    assert (fit.n_clusters, fit.warnings) == (1, [])
    assert "best split" in str(fit.summary())
    assert fit.tree.separation[0] < 3
    assert fit.cut(2).sizes.min() > 0


@pytest.mark.parametrize("model", ["auto", "imifa"])
def test_the_headline_agrees_with_the_draws(model):
    values = simulations.overlapping(np.random.default_rng(0), 2.87)[0]
    fit = fm.fit(values, model, sweeps=600, jobs=1, progress=False)
    posterior = fit.n_clusters_posterior
    if model == "auto":  # It asks first whether there are groups, and only then how many.
        assert (posterior[1] <= 0.5) == (fit.n_clusters > 1)
        if fit.n_clusters > 1:
            del posterior[1]
    assert posterior[fit.n_clusters] == max(posterior.values())


@pytest.mark.slow
def test_overlapping_clusters_keep_their_doubt():
    """Over many tables, since one table's gap varies by 0.035 by chance."""
    gaps = []
    taken_for_one = []
    for seed in range(30):
        values, labels = simulations.overlapping(np.random.default_rng(seed), 2.87)
        # Rows' probabilities are given the clusters; the doubt about those is the headline's.
        fit = fm.fit(values, sweeps=300, chains=2, jobs=1, progress=False)
        taken_for_one.append(fit.n_clusters_posterior[1] >= 0.7)
        fit = fit.cut(3)
        right = cross_tabulate(fit.labels, labels).max(axis=1).sum() / len(labels)
        gaps.append(np.mean(1 - fit.uncertainty) - right)
    assert abs(np.mean(gaps)) < 0.04
    assert np.mean(taken_for_one) <= 0.2


def test_components_that_hold_no_rows_are_named(blobs, quick):
    fit = quick(blobs[0], "auto", set={"mixing.components": 5}, sweeps=2000)
    assert "of the 5 components hold rows" in " ".join(fit.warnings)
