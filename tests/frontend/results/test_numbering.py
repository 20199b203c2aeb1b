"""Under other numbers, every result of a cluster goes with it."""

import numpy as np
import pytest

import factormix as fm
from factormix._results import Workings
from factormix._results.clusters._numbering import _reordered, renumbered

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")

QUIET = {"jobs": 1, "progress": False}
SHORT = {"sweeps": 200, "chains": 1, **QUIET}
THREE = {"mixing.components": 3, "shrinkage.factors": 1}


def with_predictor(frame):
    frame = frame.assign(age=np.random.default_rng(0).normal(size=len(frame)))
    return fm.fit(frame, "mfa", set=THREE, predictors="age", **SHORT)


def with_post(*names):
    return lambda frame: fm.fit(frame, "mfa", set=THREE | {"post": list(names)}, **SHORT)


KINDS = {
    "drawn": lambda frame: fm.fit(frame, "mfa", set=THREE, **SHORT),
    "votes": lambda frame: fm.fit(frame, **QUIET),
    "cut": lambda frame: fm.fit(frame, "mfa", set=THREE, **SHORT).cut(4),
    "merged": lambda frame: fm.fit(frame, **QUIET).cut(5).rename({0: "x", 4: "x"}),
    "subset": lambda frame: fm.fit(frame, "mfa", set=THREE | {"rows": 70}, **SHORT),
    "votes of a subset": lambda frame: fm.fit(frame, set={"rows": 70}, **QUIET),
    "shared factors": lambda frame: fm.fit(frame, "lamb-dl", **SHORT),
    "predictors": with_predictor,
    "fused": with_post("ecr", "fuse", "procrustes", "varimax"),
    "consensus": with_post("ecr", "consensus"),
    "maximum": lambda frame: fm.select(frame, "lpa", {"mixing.components": [3]}, **QUIET).maximum,
}
QUICK = ("drawn", "votes", "cut")
CASES = [kind if kind in QUICK else pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS]


def turned(fit):
    numbers = np.roll(np.arange(fit.n_clusters), -1)
    return fit._regrouped(renumbered(Workings(fit).clustering, numbers)), numbers


def assert_follows(fit, other, numbers, frame):
    def same(ours, theirs, name):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9, err_msg=name)

    same(other.labels, numbers[fit.labels], "labels")
    same(other.probabilities[:, numbers], fit.probabilities, "probabilities")
    same(other.predict_proba(frame)[:, numbers], fit.predict_proba(frame), "predict")
    for name in ("sizes", "weights", "means", "noise", "n_factors"):
        same(np.array(getattr(other, name))[numbers], getattr(fit, name), name)
    for name in ("scores", "uncertainty", "embedding"):
        same(getattr(other, name), getattr(fit, name), name)
    same(other.similarity(), fit.similarity(), "similarity")
    for k, number in enumerate(numbers.tolist()):
        same(other.loadings(number), fit.loadings(k), "loadings")
        same(other.covariance(number), fit.covariance(k), "covariance")
    for name in ("weights", "means"):
        ours, theirs = other.interval(name)[:, numbers], fit.interval(name)
        near = np.abs(ours - theirs) <= 0.5 * (theirs[1] - theirs[0])  # They are simulated.
        assert np.all(near | (np.isnan(ours) & np.isnan(theirs))), name
    odds = other.log_odds[:, numbers]
    same(odds - odds[:, :1], fit.log_odds, "log odds")
    if "cluster_probabilities" in fit.post:
        given = other.post["cluster_probabilities"]
        same(given[:, numbers], fit.post["cluster_probabilities"], "post")
    same(other.cut(6).labels, fit.cut(6).labels, "a cut")


@pytest.mark.parametrize("kind", CASES)
def test_every_result_follows_the_new_numbers(blobs, tmp_path, kind):
    fit = KINDS[kind](blobs[0])
    frame = blobs[0].assign(age=0.5)
    other, numbers = turned(fit)
    assert fit.n_clusters > 2
    assert_follows(fit, other, numbers, frame)
    assert other.summary()["is_cut"] == fit.summary()["is_cut"]
    assert other.summary()["is_split"] == fit.summary()["is_split"]
    other.save(tmp_path / "fit.nc")
    loaded = fm.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(loaded.means, other.means)
    np.testing.assert_array_equal(loaded.predict(frame), other.predict(frame))
    np.testing.assert_array_equal(loaded.cut(6).labels, fit.cut(6).labels)


def test_a_row_that_is_tied_between_clusters_stays_where_it_was(blobs):
    clustering = Workings(KINDS["drawn"](blobs[0])).clustering
    clustering.chosen.probabilities[0] = 1 / 3
    numbers = np.array([1, 2, 0])
    assert renumbered(clustering, numbers).labels[0] == 1


def test_the_probabilities_of_many_rows_are_renumbered_with_no_copy():
    probabilities = np.random.default_rng(0).dirichlet(np.ones(3), 250_000)
    expected = probabilities[:, [2, 0, 1]]
    assert _reordered(probabilities, np.array([1, 2, 0]), in_place=True) is probabilities
    np.testing.assert_array_equal(probabilities, expected)
