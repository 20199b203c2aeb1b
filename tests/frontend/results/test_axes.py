"""Loadings, scores and kept variables share their factors, and sparse loadings stay sparse."""

import attrs
import numpy as np
import pytest

import factormix as fm
from factormix.core import Move, Snapshot, Step, Variable
from factormix.core._sparsity import is_sparse
from factormix.core.engine import pack_snapshots, unpack_snapshots
from factormix.plugins.post import ClusterDraw, mean_axes, varimax_rotation

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")

# The factors share two columns, so their principal axes are far from sparse.
TRUTH = np.array([[2.0, 2, 2, 2, 2, 2, 0, 0, 0], [0, 0, 0, 0, 1.5, 1.5, 1.5, 1.5, 1.5]])
LOADED = TRUTH != 0


def rows(loadings, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(200, 2)) @ loadings + rng.normal(size=(200, 9))


def turn_to_sparse_axes(live, sweep, loadings, included):
    """Chains start on the principal axes, and can stay at a rotation that has fewer zeros."""
    for m in range(live[1] if sweep[0] < 20 else 0):
        loadings[m] = varimax_rotation(loadings[m])
        included[m] = np.abs(loadings[m]) > 0.75


def shuffle(rngs, live, loadings, included):
    for m in range(live[1]):
        order = rngs[0].permutation(2)
        loadings[m] = loadings[m, order] * rngs[0].choice([-1, 1], (2, 1))
        included[m] = included[m, order]


def copy(loadings, included, precision, transposed, first, gram):
    precision[:] = np.where(included, 1, 200)
    transposed[:] = loadings.transpose(0, 2, 1)
    first[:] = included[0]
    gram[:] = loadings @ transposed


class Shuffle(Move):
    """Gives every draw its own order and signs, and keeps variables of other shapes."""

    name, point = "shuffle", "weights"

    def variables(self):
        kept = {"role": "derived", "keep": True}
        return [
            Variable("transposed", ("matrices", "columns", "factors"), signed=True, **kept),
            Variable("first", ("factors", "columns"), **kept),
            Variable("gram", ("matrices", "factors", "factors"), signed=True, **kept),
        ]

    def steps(self, partners):
        both = ("loadings", "included")
        return [
            Step(turn_to_sparse_axes, both, integrates_out="scores", warm_up_only=True),
            Step(shuffle, both, integrates_out="scores"),
            Step(copy, ("precision", "transposed", "first", "gram")),
        ]


@pytest.fixture
def shuffled(example, quick):
    example("spike-slab")
    fm.register(Shuffle)
    changes = {"shrinkage": "spike-slab", "moves": "shuffle", "scaling": "none"}

    def run(data, model, **more):
        return quick(data, model, set=changes | more, sweeps=400, burn_in=200)

    return run


def test_every_summary_has_the_sparse_factors(shuffled, tmp_path):
    data = rows(TRUTH)
    fit = shuffled(data, "fa")
    loadings = fit.loadings(0)
    np.testing.assert_allclose(loadings.T, TRUTH, atol=0.35)
    np.testing.assert_allclose(fit.kept["included"][0], LOADED, atol=0.25)
    np.testing.assert_array_equal(fit.kept["first"], fit.kept["included"][0])
    np.testing.assert_allclose(fit.kept["transposed"][0], loadings)
    np.testing.assert_allclose(fit.kept["gram"][0], loadings.T @ loadings, rtol=0.05)
    low, high = fit.interval("loadings", 0)
    assert np.all(low.T[~LOADED] < 0)
    assert np.all(high.T[~LOADED] > 0)
    drawn = fit._posterior.draws("loadings", 0)
    np.testing.assert_allclose(drawn, fit.kept_draws("transposed", 0))
    weighted = loadings.T / fit.noise[0]
    scores = np.linalg.solve(np.eye(2) + weighted @ loadings, weighted @ (data - fit.means).T)
    np.testing.assert_allclose(fit.scores, scores.T, atol=0.1)
    fit.save(tmp_path / "fit.nc")
    again = fm.load(tmp_path / "fit.nc")
    np.testing.assert_equal(again.kept, fit.kept)
    np.testing.assert_array_equal(again.interval("loadings", 0), (low, high))


def test_each_cluster_has_its_own_order(shuffled):
    data = np.vstack([rows(TRUTH), rows(TRUTH[:, ::-1], seed=1) + 20])
    fit = shuffled(data, "mfa", **{"mixing.components": 2})
    for k in range(2):
        truth = LOADED if fit.labels[0] == k else LOADED[:, ::-1]
        np.testing.assert_array_equal(np.abs(fit.loadings(k).T) > 0.5, truth)
        np.testing.assert_array_equal(fit.kept["included"][k] > 0.5, truth)
    joined = fit.cut(1)
    assert joined.kept["included"].shape == (1, 2, 9)


def test_kept_variables_follow_rotated_loadings(shuffled):
    fit = shuffled(rows(TRUTH), "fa", post="varimax")
    np.testing.assert_allclose(fit.kept["included"][0], LOADED, atol=0.25)
    np.testing.assert_allclose(fit.kept["transposed"][0], fit.loadings(0), atol=0.02)


def test_dl_stays_sparse_and_mgp_goes_to_its_principal_axes(quick):
    usual = {"shrinkage.factors": 2, "scaling": "none"}
    sparse = quick(rows(TRUTH), "fa", set=usual | {"shrinkage": "dl"}, sweeps=2000).loadings(0)
    np.testing.assert_allclose(sparse.T, TRUTH, atol=0.35)
    dense = quick(rows(TRUTH), "ifa", set=usual).loadings(0)
    assert dense[:, 0] @ dense[:, 1] == pytest.approx(0, abs=1e-9)


def test_triangular_loadings_keep_their_zeros_and_order(quick):
    changes = {"shrinkage.factors": 2, "shrinkage.triangular": True}
    fit = quick(rows(TRUTH[:, [8, 0, 1, 2, 3, 4, 5, 6, 7]]), "fa", set=changes)
    low, high = fit.interval("loadings", 0)
    assert fit.loadings(0)[0, 1] == low[0, 1] == high[0, 1] == 0
    assert np.all(np.diff(fit.variance_explained(0)) > 0)


def snapshot(loadings, count=1, **more):
    sizes = np.ones(count) / count, np.zeros((count, 9))
    return Snapshot(*sizes, loadings[None], np.ones((1, 9)), np.full(count, 2), **more)


def test_clusters_that_share_loadings_have_the_same_factors_whatever_their_roots():
    rng = np.random.default_rng(0)
    spreads = np.array([[1, 0.5], [0.5, 2]])
    snapshots = []
    for _ in range(10):
        order = rng.permutation(2)
        turns = np.linalg.qr(rng.normal(size=(2, 2, 2)))[0]
        roots = turns * spreads[:, None, order]
        snapshots.append(snapshot(-TRUTH[order], 2, roots=roots, is_sparse=True))
    for k in range(2):
        axes = mean_axes([ClusterDraw(one, np.array([k])) for one in snapshots], 2)
        np.testing.assert_allclose(axes.template, spreads[k, :, None] * TRUTH, atol=1e-12)


def test_what_counts_as_sparse():
    wide = np.pad(TRUTH, ((0, 0), (0, 991)), constant_values=0.01)[None]
    two = np.array([2])
    assert is_sparse(wide, np.where(wide > 1, 1.0, 200), two)
    by_factor_and_column = np.outer([1, 1e4], np.geomspace(1, 1e6, 1000))[None]
    assert not is_sparse(wide, by_factor_and_column, two)


def test_snapshots_of_earlier_releases_unpack_and_mix_with_todays():
    today = snapshot(
        TRUTH, kept={"a": np.ones(2)}, factor_axes={"a": np.array([-1])}, is_sparse=True
    )
    added = ("is_sparse", "factor_axes")
    stored = {n: a for n, a in pack_snapshots([today]).items() if not n.startswith(added)}
    [earlier] = unpack_snapshots(stored)
    assert (earlier.is_sparse, earlier.factor_axes) == (False, {})
    mixed = unpack_snapshots(pack_snapshots([today, earlier]))
    assert [(one.is_sparse, one.factor_axes) for one in mixed] == [(True, {}), (False, {})]


def test_factors_that_are_not_in_use_are_kept_as_zeros(monkeypatch, quick):
    cusp = fm.parts()["shrinkage"]["cusp"]
    kept = [attrs.evolve(variable, keep=True) for variable in cusp().variables()]
    monkeypatch.setattr(cusp, "variables", lambda _: kept)
    changes = {"scaling": "none", "shrinkage.adapt_from": 0}
    variances = quick(rows(TRUTH), "cusp", set=changes, sweeps=600).kept["variances"][0]
    assert variances[0] > variances[1] > 1
    assert variances[2:].max() < 0.1
    assert variances[-1] == 0
