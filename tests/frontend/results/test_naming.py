"""Names, and merging by them."""

import anndata
import numpy as np
import pytest
from matplotlib.text import Text

import factormix as fm

NAMES = ["_T $x$", "=B", "<i>NK</i>"]


def test_names_change_nothing_else(fitted):
    named = fitted.rename({1: "B"})
    assert (named.names, fitted.names) == (["0", "B", "2"], ["0", "1", "2"])
    np.testing.assert_array_equal(named.probabilities, fitted.probabilities)
    np.testing.assert_array_equal(named.interval("means"), fitted.interval("means"))
    np.testing.assert_array_equal(named.loadings("B"), fitted.loadings(1))
    assert named.rename({"B": "b", 0: 7.0}).names == ["7", "b", "2"]
    assert named.rename({1: ""}).names == fitted.names
    assert "class" not in named.rename({1: ""}).frame()


def test_clusters_of_one_name_become_one(default_fit, blobs, tmp_path):
    frame, labels = blobs
    default_fit.rename({0: "A", 2: "B"}).rename({1: "B"}).save(tmp_path / "fit.nc")
    merged = fm.load(tmp_path / "fit.nc")
    expected = np.array(["A", "B", "B"])[labels]
    assert np.array(merged.names)[merged.predict(frame)].tolist() == expected.tolist()
    assert merged.frame()["class"].tolist() == expected.tolist()
    b = merged.names.index("B")
    np.testing.assert_allclose(merged.probabilities[:, b], default_fit.probabilities[:, 1:].sum(1))
    low, high = merged.interval("means", "B")
    assert np.all((low < frame[labels > 0].mean()) & (frame[labels > 0].mean() < high))
    assert "merged on request" in str(merged.summary())
    assert sorted(merged.split("B").names) == ["A", "B 1", "B 2"]


def test_names_follow_their_rows_to_other_levels(default_fit, tmp_path):
    named = default_fit.rename(["A", "B", "C"])
    assert sorted(named.split("A").names) == ["A 1", "A 2", "B", "C"]
    assert named.cut(1).names == ["A + B + C"]
    assert default_fit.rename({0: "A"}).cut(1).names == ["A + others"]
    named.cut(2).save(tmp_path / "fit.nc")
    assert fm.load(tmp_path / "fit.nc").cut(3).names == named.names
    assert sorted(named.rename({"A": "C"}).cut(3).names) == ["B", "C 1", "C 2"]


def test_a_name_that_is_a_number_belongs_to_one_cluster(default_fit):
    assert default_fit.rename({0: "1"}).names == ["1", "cluster 1", "2"]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({3: "x"}, "numbered 0 to 2"),
        ({"T": "x"}, "Unknown cluster 'T'"),
        ({0: "x", "0": "y"}, "two names"),
        ({0: "?"}, "cannot tell"),
        (["a", "b"], "one for each of the 3"),
    ],
)
def test_names_that_fit_no_cluster_are_refused(default_fit, names, message):
    with pytest.raises(fm.FactormixError, match=message):
        default_fit.rename(names)


def test_every_table_has_the_names(default_fit, blobs):
    named = default_fit.rename(NAMES)
    outcome = np.arange(100.0)
    for table in (named.frame(), named.profiles(), named.markers(), named.relate(outcome)):
        assert table["class"].tolist() == [NAMES[k] for k in table.cluster]
    assert named.frame("means").index.tolist() == NAMES
    assert named.frame("probabilities").columns.tolist() == NAMES
    assert named.to_arviz(["weights"]).posterior["cluster"].values.tolist() == NAMES
    named.to_anndata(cells := anndata.AnnData(blobs[0]))
    assert cells.obs["factormix"].tolist() == [NAMES[k] for k in named.labels]
    assert all(name in str(named.summary()) for name in NAMES)


@pytest.mark.parametrize("plot", ["rows", "means", "profiles", "n_factors", "similarity", "tree"])
def test_every_plot_has_the_names_as_text(default_fit, plot):
    figure = getattr(default_fit.rename(NAMES).plot, plot)()
    written = " ".join(text.get_text() for text in figure.findobj(Text))
    assert all(name.replace("$", r"\$") in written for name in NAMES)
