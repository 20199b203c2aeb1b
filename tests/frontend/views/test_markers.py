"""What is handed on to other programs: markers, the embedding and the map."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")


def alike(points, classes):
    """The share of nearest neighbours that are of a row's own class."""
    rows, others = kneighbors_graph(points, 10).nonzero()
    return np.mean(classes[rows] == classes[others])


@pytest.fixture(scope="module")
def cells(quick):
    """Each of three types raises five genes eightfold, and a batch moves all of them."""
    rng = np.random.default_rng(0)
    types, batches = np.repeat([0, 1, 2], [150, 90, 60]), np.arange(300) % 2
    raised = np.arange(100) // 5 == types[:, None]
    rates = np.where(raised, 8, 1) * np.exp(0.7 * rng.normal(size=(2, 100)))[batches]
    depths = rng.uniform(0.7, 1.4, 300)
    obs = pd.DataFrame({"batch": np.array(["u", "v"])[batches], "total": 100 * depths})
    counts = sparse.csr_matrix(rng.poisson(rates * depths[:, None]).astype(float))
    data = anndata.AnnData(counts, obs.rename(index="cell{}".format))
    options = {"types": "counts", "adjust": "batch", "total": "total", "chains": 1}
    return data, quick(data, set={"reduce": 10}, **options), types, batches


def test_markers_are_the_raised_genes_with_their_fold_changes(cells):
    data, fit, types, _ = cells
    table = fit.markers(5)
    for k, own in table.groupby("cluster"):
        genes = own.column.astype(int)
        assert sorted(genes) == list(range(5 * k, 5 * k + 5))
        assert own["rank"].tolist() == [1, 2, 3, 4, 5]
        np.testing.assert_allclose(own.log2_fold_change, 3, atol=0.5)
        seen = data.X.toarray()[:, genes] > 0
        np.testing.assert_allclose(own.detected, seen[types == k].mean(axis=0), atol=0.01)
        np.testing.assert_allclose(own.others_detected, seen[types != k].mean(axis=0), atol=0.01)
    assert len(fit.markers(None)) == 300
    assert fit.cut(1).markers().empty


def test_scanpy_gets_coordinates_that_are_free_of_the_batch(cells):
    data, fit, types, batches = cells
    fit.to_anndata(shuffled := data[::-1].copy())
    for name in ("X_factormix", "X_factormix_map"):
        points = shuffled.obsm[name][::-1]
        assert alike(points, types) > 0.95
        assert alike(points, batches) < 0.7


def test_rows_that_were_not_sampled_are_on_the_map(quick, blobs):
    frame = pd.concat([blobs[0]] * 4, ignore_index=True)
    frame += 0.3 * frame.std().to_numpy() * np.random.default_rng(0).normal(size=frame.shape)
    fit = quick(frame, set={"rows": 120}, chains=1)
    assert fit.embedding.shape == (400, 5)
    assert alike(fit.map, np.tile(blobs[1], 4)) > 0.95
    assert quick(frame[["a"]], sweeps=20).map.shape == (400, 2)


def test_the_command_writes_markers_and_all_probabilities(cli, csv):
    words = ["--model", "mfa", "--sweeps", 100, "--types", "kind=categorical", "--probabilities"]
    assert cli("fit", csv, *words, "--quiet", "--out", "o")[0] == 0
    chances = pd.read_csv("o/clusters.csv").filter(like="probability_")
    assert chances.shape == (100, 3)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    markers = pd.read_csv("o/markers.csv").query("column == 'kind'")
    assert markers.answer.tolist() == ["x", "y", "z"]
