"""Priors on the clusters' means, and the columns that they pick."""

import numpy as np
import pandas as pd
import pytest

import factormix as fm

PATTERN = np.array([[1, 1, 0, 0, -1, -1], [0, -1, 1, -1, 1, 0], [-1, 0, -1, 1, 0, 1]])


def six_of_sixty(seed=0):
    values = np.random.default_rng(seed).normal(size=(150, 60))
    values[:, :6] += 2 * PATTERN[np.arange(150) % 3]
    return values


@pytest.mark.parametrize("model", ["auto", "mfa"])
def test_the_columns_that_matter_are_picked(model, tmp_path):
    fit = fm.fit(six_of_sixty(), model, set={"means": "sparse"}, sweeps=600, jobs=1, progress=False)
    assert fit.relevance[:6].min() > 0.5
    assert np.count_nonzero(fit.relevance[6:] > 0.5) <= 2
    assert "of the 60 columns are more likely than not" in repr(fit.summary())
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        fm.load(tmp_path / "fit.nc").frame("relevance").relevance, fit.relevance
    )


def test_a_category_counts_as_one_column(quick):
    labels = np.arange(150) % 3
    frame = pd.DataFrame(six_of_sixty()[:, :8]).assign(kind=np.array(["x", "y", "z"])[labels])
    fit = quick(frame, set={"means": "sparse"}, types={"kind": "categorical"})
    np.testing.assert_array_equal(fit.relevance > 0.5, [1] * 6 + [0, 0, 1])


def test_no_column_separates_one_cluster(quick):
    assert not quick(six_of_sixty(), "fa", set={"means": "sparse"}, sweeps=40).relevance.any()


@pytest.mark.parametrize(
    ("model", "changes", "reason"),
    [
        ("lamb-dl", {}, "takes no means part"),
        ("mfa", {"reduce": 5}, "reduce=0"),
        ("imfa", {"moves": "split-merge"}, "Leave the move out"),
    ],
)
def test_what_cannot_take_a_prior_on_the_means_says_why(quick, model, changes, reason):
    with pytest.raises(fm.FactormixError, match=reason):
        quick(six_of_sixty(), model, set={"means": "sparse", **changes})


def test_other_fits_say_how_to_get_a_relevance(fitted):
    with pytest.raises(fm.FactormixError, match="means=sparse"):
        _ = fitted.relevance
