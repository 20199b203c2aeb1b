"""What is handed on to other programs: markers, the embedding and the map."""

import anndata
import marking
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

import factormix as fm
from factormix._views import markers, sections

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


def test_a_cluster_is_set_against_chosen_others_among_chosen_columns(cells):
    data, fit, types, _ = cells
    named = fit.rename(["T", "B", "NK"])
    table = pd.DataFrame(markers(named, cluster="B", against="NK", columns=["12", "0", "7"]))
    assert table.column.tolist() == ["7", "0", "12"]
    assert (table["rank"].tolist(), set(table["class"])) == ([1, 2, 3], {"B"})
    np.testing.assert_allclose(table.log2_fold_change, [3, 0, -3], atol=0.5)
    np.testing.assert_allclose(table.others, fit.means[2, [7, 0, 12]])
    seen = data.X.toarray()[:, [7, 0, 12]] > 0
    np.testing.assert_allclose(table.others_detected, seen[types == 2].mean(axis=0))
    both = pd.DataFrame(markers(fit, cluster=0, against=[1, 2]))
    pd.testing.assert_frame_equal(both, fit.markers().query("cluster == 0"))
    assert markers(fit, 1, against=1)["cluster"].tolist() == [0, 2]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"cluster": 0, "against": [0, 1]}, "against itself"),
        ({"against": [0, 1, 2]}, "against itself"),
        ({"against": []}, "list of clusters is empty"),
        ({"cluster": 3}, "numbered 0 to 2"),
        ({"cluster": "T"}, "Unknown cluster 'T'"),
        ({"columns": "CD3D"}, "Unknown clustered column 'CD3D'"),
        ({"columns": []}, "list of columns is empty"),
    ],
)
def test_a_senseless_comparison_is_refused(cells, options, said):
    with pytest.raises(fm.FactormixError, match=said):
        markers(cells[1], **options)


def test_specific_genes_lead_those_that_are_high_everywhere(quick):
    """The first gene is ten times as high in one type, and the next 20 only half as high again."""
    rng = np.random.default_rng(0)
    types = np.repeat([0, 1], [120, 80])
    rates = np.array([[1.5, *[150] * 20, *[100] * 20], [0.15, *[100] * 20, *[150] * 20]])
    fit = quick(rng.poisson(rates[types]), types="counts", set={"mixing.components": 2}, sweeps=60)
    own = fit.markers(None).query("cluster == 0")
    assert own.column.iloc[0] == fit.columns[0]
    assert own.effect.iloc[0] < own.effect.iloc[1:21].min()


def test_the_summary_and_the_section_name_the_first_markers(cells, default_fit):
    fit = cells[1]
    first = fit.markers(3).groupby("cluster").column.agg(list).tolist()
    assert [[mark.split(":")[0] for mark in own] for own in fit.summary()["marks"]] == first
    (section,) = sections(fit)
    assert [row[1].split(", ")[:3] for row in section.rows[1:]] == first
    assert (section.name, len(section.table["rank"])) == ("markers", 75)
    assert fit.plot.dots().axes[0].get_xticklabels()[0].get_text() == first[0][0]
    assert sections(fit.cut(1)) == sections(default_fit) == []


def test_dots_are_the_shares_detected_and_the_means_at_the_typical_total(cells):
    data, fit, types, _ = cells
    axes = fit.plot.dots({"first": ["0", "50"], "second": "7"}).axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["0", "50", "7"]
    assert [text.get_text() for text in axes.texts] == ["first", "second"]
    counts = pd.DataFrame(data.X.toarray()[:, [0, 50, 7]])
    detected = (counts > 0).groupby(types).mean().to_numpy().ravel()
    dots = axes.collections[0]
    np.testing.assert_allclose(dots.get_sizes() / dots.get_sizes().max(), detected / detected.max())
    means = counts.groupby(types).mean().div(data.obs.total.groupby(types).mean(), axis=0)
    np.testing.assert_allclose(dots.get_array(), (means / means.max()).to_numpy().ravel())
    labels = fit.plot.dots(top=5).axes[0].get_xticklabels()
    assert [int(label.get_text()) // 5 for label in labels] == np.repeat([0, 1, 2], 5).tolist()


@pytest.mark.slow
def test_planted_markers_are_found():
    scores = pd.concat([marking.measure(marking.planted(seed)) for seed in range(3)]).mean()
    assert scores["markers"] > max(0.8, scores["effect"] + 0.3)


@pytest.mark.slow
def test_t_cells_are_marked_by_genes_that_a_biologist_knows(public_data):
    counts, types, options, _ = marking.public(public_data, "kang_adjusted")
    fit = fm.fit(counts, jobs=1, progress=False, **options)
    cluster = np.bincount(fit.labels[types == "CD4 T cells"]).argmax()
    genes = pd.Series(markers(fit, cluster=cluster)["column"])
    assert "CD3D" in genes[:5].tolist()
    assert genes.str.match("RP[LS]").sum() <= 5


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
    kinds = pd.read_csv("o/markers.csv").query("column == 'kind'")
    assert kinds.answer.tolist() == ["x", "y", "z"]
