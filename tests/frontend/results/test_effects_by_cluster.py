"""Effects that differ by cluster, as an analysis uses them."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import factormix as fm
from factormix._choice._departures import effects_differ
from factormix._cli import main
from factormix._results._following import lopsided
from factormix.core import Problem

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
QUIET = {"jobs": 1, "progress": False}
NAMED = {"effects": "by-cluster", "mixing.components": 3, "shrinkage.factors": 1}


def cells(seed, hit=6.0, n=450, treated=(0.5, 0.5, 0.5)):
    """Three kinds. A batch shifts them all a little, and the first by ``hit`` more."""
    rng = np.random.default_rng(seed)
    kind = rng.integers(3, size=n)
    batch = rng.random(n) < np.array(treated)[kind]
    effects = np.tile(rng.normal(0, 0.5, 8), (3, 1))
    effects[0, 6:] += hit / np.sqrt(2)
    means = 5 * np.hstack([np.eye(3), np.eye(3), np.zeros((3, 2))])
    values = means[kind] + batch[:, None] * effects[kind] + rng.normal(size=(n, 8))
    values += rng.normal(size=(n, 1)) * rng.normal(0, 0.5, 8)
    frame = pd.DataFrame(values).add_prefix("x").assign(batch=np.where(batch, "b", "a"))
    return frame, kind, effects, means + batch.mean() * effects


def kinds_of(fit, kind):
    return pd.crosstab(fit.labels, kind).to_numpy().argmax(axis=1)


def assert_one_answer(fit, frame, rows=slice(None)):
    np.testing.assert_allclose(fit.predict_proba(frame)[rows], fit.probabilities[rows], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "changes", "gaps"),
    [
        ("auto", {}, 0),
        ("auto", {"rows": 250}, 0.05),
        ("auto", {"reduce": 6}, 0),
        ("mfa", NAMED | {"placement.tails": "student"}, 0.1),
        ("mfa", NAMED | {"rows": 250}, 0),
    ],
)
def test_a_batch_that_hits_one_kind_makes_no_cluster(model, changes, gaps, tmp_path):
    frame, kind, effects, means = cells(0)
    frame.iloc[:, :8] = frame.iloc[:, :8].mask(np.random.default_rng(0).random((450, 8)) < gaps)
    length = {} if model == "auto" else {"sweeps": 400, "chains": 1}
    fit = fm.fit(frame, model, adjust="batch", set=changes, seed=0, **QUIET, **length)
    assert fit.spec.effects == "by-cluster"
    assert adjusted_rand_score(kind, fit.labels) > 0.95
    assert not [text for text in fit.warnings if "still follow" in text]
    order = kinds_of(fit, kind)
    np.testing.assert_allclose(fit.cluster_effects[:, 0], effects[order], atol=0.8)
    np.testing.assert_allclose(fit.effects[0], fit.weights @ effects[order], atol=0.5)
    np.testing.assert_allclose(fit.means, means[order], atol=0.5)
    assert fit.interval("cluster_effects").shape == (2, 3, 1, 8)
    hit, is_b = kind == 0, (frame.batch == "b").to_numpy()
    apart = fit.embedding[hit & is_b].mean(axis=0) - fit.embedding[hit & ~is_b].mean(axis=0)
    assert np.linalg.norm(apart) < 0.2 * np.linalg.norm(fit.embedding.std(axis=0))
    if gaps:
        lacking = hit & is_b & frame.x7.isna()
        assert fit.imputed[lacking, 7].mean() == pytest.approx(effects[0, 7], abs=1)

    for level in (fit, fit.cut(2), fit.cut(5), fit.split(0), fit.rename({0: "a", 2: "a"})):
        level.save(tmp_path / "fit.nc", overwrite=True)
        level.save(tmp_path / "model.nc", rows=False, overwrite=True)
        loaded, rowless = fm.load(tmp_path / "fit.nc"), fm.load(tmp_path / "model.nc")
        assert_one_answer(loaded, frame)
        np.testing.assert_allclose(rowless.predict_proba(frame), level.probabilities, atol=1e-6)
        np.testing.assert_allclose(loaded.cluster_effects, level.cluster_effects)
    answered = np.arange(450) < 9
    taught = fit.teach(dict(zip(fit.ids[answered], map(str, kind[answered]), strict=True)))
    assert_one_answer(taught, frame, ~answered)
    assert adjusted_rand_score(kind, taught.labels) > 0.9
    assert adjusted_rand_score(fit.labels, fit.match(taught).labels) == 1
    assert np.mean(fit.typicality(frame) < 0.01) < 0.04

    unseen = frame[~is_b].assign(batch="c")
    assert adjusted_rand_score(kind[~is_b], rowless.predict(unseen)) > 0.3
    assert adjusted_rand_score(kind[~is_b], fit.predict(unseen)) > 0.9


@pytest.mark.slow
def test_shared_effects_leave_it_split_and_the_fit_says_so():
    frame = cells(0, hit=10)[0]
    fit = fm.fit(frame, adjust="batch", set={"effects": "shared"}, seed=0, **QUIET)
    assert any("still follow 'batch'" in text and "by-cluster" in text for text in fit.warnings)
    np.testing.assert_array_equal(fit.cluster_effects[-1], fit.effects)


@pytest.mark.slow
def test_the_command_reports_them_and_its_spec_repeats_the_fit(tmp_path):
    cells(1)[0].to_csv(tmp_path / "cells.csv", index=False)
    first, second = tmp_path / "first", tmp_path / "second"
    start = ["fit", str(tmp_path / "cells.csv"), "--jobs", "1"]
    assert not main([*start, "--adjust", "batch", "--out", str(first)])
    assert not main([*start, "--model", str(first / "spec.toml"), "--out", str(second)])
    assert "own effects of batch=b were taken out" in (first / "report.html").read_text()
    assert (first / "clusters.csv").read_text() == (second / "clusters.csv").read_text()
    written = pd.read_csv(first / "cluster_effects.csv")
    stored = fm.load(first / "fit.nc").frame("cluster_effects")
    np.testing.assert_allclose(written.effect, stored.to_numpy().ravel(), atol=1e-3)


@pytest.mark.slow
def test_it_is_a_mixture_of_regressions(quick):
    rng = np.random.default_rng(0)
    dose, slopes = rng.normal(size=400), rng.choice([-2.0, 2.0], 400)
    frame = pd.DataFrame(rng.normal(0, 0.5, (400, 2)), columns=["y", "other"]).assign(dose=dose)
    frame["y"] += slopes * dose
    changes = NAMED | {"mixing.components": 2, "shrinkage.factors": 0}
    fit = quick(frame, adjust="dose", set=changes, seed=0, sweeps=600)
    np.testing.assert_allclose(np.sort(fit.cluster_effects[:, 0, 0]), [-2, 2], atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("reduce", [0, 6])
def test_the_intervals_cover(reduce, quick):
    of_all, of_hit, of_means = [], [], []
    for seed in range(60):
        frame, kind, effects, means = cells(seed, 1 + seed % 4, 240, (0.5, 0.8, 0.3))
        changes = NAMED | {"reduce": reduce}
        fit = quick(frame, adjust="batch", set=changes, seed=seed, chains=1, sweeps=400)
        order = kinds_of(fit, kind)
        low, high = fit.interval("cluster_effects")[:, :, 0]
        covers = (low < effects[order]) & (effects[order] < high)
        of_all += covers.ravel().tolist()
        of_hit += covers[order == 0, 6:].ravel().tolist()
        low, high = fit.interval("means")
        of_means += ((low < means[order]) & (means[order] < high)).ravel().tolist()
    shares = [np.mean(covered) for covered in (of_all, of_hit, of_means)]
    print(shares)
    assert min(shares) >= 0.9


def favours(seed, **options):
    frame = cells(seed, **options)[0]
    values, batch = frame.iloc[:, :8].to_numpy(), (frame.batch == "b").to_numpy()
    standard = (values - values.mean(axis=0)) / values.std(axis=0)
    problem = Problem(standard, covariates=2 * (batch - batch.mean())[:, None])
    return effects_differ(problem, np.random.default_rng(seed))


def test_cross_validation_tells_a_hit_kind_from_batches_of_other_shares():
    assert favours(0, hit=4)
    assert not favours(0, hit=0, treated=(0.85, 0.5, 0.15))


@pytest.mark.slow
def test_it_does_so_for_most_tables():
    assert sum(favours(seed, hit=4) for seed in range(10)) >= 8
    for treated in ((0.5, 0.5, 0.5), (0.85, 0.5, 0.15), (1, 0.5, 0.5)):
        assert sum(favours(seed, hit=0, treated=treated) for seed in range(10)) <= 1


@pytest.mark.parametrize(("n", "clusters", "levels"), [(40, 4, 2), (200, 12, 3), (300, 10, 30)])
def test_clusters_that_are_independent_of_a_covariate_seldom_seem_to_follow(n, clusters, levels):
    rng = np.random.default_rng(0)
    alarms = [
        len(lopsided(rng.integers(clusters, size=n), rng.permutation(n) % levels, 0.01)) > 0
        for _ in range(1000)
    ]
    assert np.mean(alarms) <= 0.01


def test_a_cluster_follows_if_a_batch_nearly_lacks_it_and_not_if_it_only_has_less():
    rng = np.random.default_rng(0)
    labels = rng.integers(4, size=600)
    batch = rng.random(600) < np.array([0.5, 0.75, 0.01, 0.99])[labels]
    assert lopsided(labels, batch.astype(int), 0.01).tolist() == [2, 3]


@pytest.mark.slow
def test_interferon_splits_no_type_of_blood_cell(public_data):
    frame = pd.read_csv(public_data / "studies" / "kang.csv.gz").drop(columns=["sample", "donor"])
    fits = [fm.fit(frame, adjust="condition", truth="label", seed=s, **QUIET) for s in range(3)]
    for fit in fits:
        shares = pd.crosstab(fit.labels, frame.condition, normalize="index")
        assert shares[fit.sizes > 50].min(axis=None) > 0.3
    assert np.median([fit.ari for fit in fits]) >= 0.7
