"""The whole path: simulate, call `fm.fit`, and see whether what it reports holds the truth."""

import itertools

import covering
import numpy as np
import pandas as pd
import pytest
from covering import Cell
from scipy import stats

import factormix as fm
from factormix.core import Snapshot, log_densities

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")


def holds(limits, truth):
    return (limits[0] <= truth) & (truth <= limits[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "cell",
    [
        Cell("lamb", gaps=True, rows=True),
        Cell("mfa", types=True, gaps=True, adjust=True, reduce=True),
    ],
    ids=str,
)
def test_intervals_cover_in_a_few_cells(cell):
    found = covering.measure(cell, least=12, most=12)
    assert found["counted"] >= 10
    for name in found.keys() & {"means", "shares", "effects"}:
        assert 0.88 < found[name] < 0.99, name
    assert found["weights"] >= 0.8


@pytest.mark.slow
@pytest.mark.parametrize("reduce", [False, True])
@pytest.mark.parametrize("types", [False, True])
@pytest.mark.parametrize("model", covering.BARS)
def test_intervals_cover_in_every_cell(model, types, reduce):
    cells = [cell for cell in covering.cross(model) if (cell.types, cell.reduce) == (types, reduce)]
    table = covering.table(cells, jobs=1)
    print(covering.printed(table))
    assert table.counted.min() >= covering.BATCHES[model]
    assert np.average(table.hits, weights=table.counted) >= covering.BARS[model]
    assert table[list(covering.QUANTITIES)].min(axis=None) >= covering.BARS[model]


@pytest.mark.parametrize("reduce", [0, 4])
def test_a_typed_column_leaves_the_mean_of_one_with_gaps_alone(quick, reduce):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(1500, 1)) + 0.5 * rng.normal(size=(1500, 12)))
    whole = frame[0].mean()
    frame[0] = frame[0].mask(frame[1] > 0.3)
    frame["yes"] = rng.integers(2, size=1500)
    assert frame[0].mean() < -0.4
    fit = quick(frame, "fa", types={"yes": "ordinal"}, set={"reduce": reduce})
    assert fit.means[0, 0] == pytest.approx(whole, abs=0.06)
    assert holds(fit.interval("means", 0)[:, 0], whole)


def test_answers_that_are_missing_at_random_keep_their_shares(quick):
    rng = np.random.default_rng(0)
    values = np.float64(rng.normal(size=(2000, 1)) + 0.6 * rng.normal(size=(2000, 6)) > 0)
    whole = values[:, 0].mean()
    values[(values[:, 1:].sum(axis=1) > 3) & (rng.random(2000) < 0.8), 0] = np.nan
    fit = quick(values, "fa", types="ordinal")
    assert np.nanmean(values[:, 0]) < whole - 0.1
    assert fit.shares(fit.columns[0]).loc[0, 1] == pytest.approx(whole, abs=0.025)


@pytest.mark.slow
def test_a_subset_of_the_rows_has_the_tables_variances_and_correlations(quick):
    loadings = np.linspace(0.4, 1, 5)
    covariance = np.outer(loadings, loadings) + 0.5 * np.eye(5)
    correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    ratios, held = [], []
    for seed in range(400):  # A table's intervals miss together, so its coverage varies by .11.
        values = np.random.default_rng(seed).multivariate_normal(np.zeros(5), covariance, 20_000)
        fit = quick(values, "fa", set={"rows": 1000}, chains=1, seed=seed)
        ratios.append(np.diag(fit.covariance(0)) / np.diag(covariance))
        held.append(holds(fit.interval("correlation", 0), correlation)[np.triu_indices(5, 1)])
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)
    assert np.mean(held) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_a_subsets_weights_are_those_of_all_the_draws(quick, seed):
    """The few draws that classify its rows would shift the weights, and narrow their intervals."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(3, 1200, p=[0.5, 0.3, 0.2])
    values = rng.normal(size=(1200, 2)) + np.array([[0, 0], [3, 0], [12, 9]])[labels]
    changes = {"rows": 400, "mixing.components": 3, "shrinkage.factors": 0}
    fit = quick(values, set=changes, start=labels, sweeps=1200, chains=1)
    drawn = np.array([s.weights[np.argsort(s.means[:, 0])] for s in fit.draws.snapshots])
    order = np.argsort(fit.means[:, 0])
    np.testing.assert_allclose(fit.weights[order], drawn.mean(axis=0), atol=0.005)
    low, high = fit.interval("weights")[:, order]
    np.testing.assert_allclose(high - low, 2 * 1.96 * drawn.std(axis=0), rtol=0.2)
    merged = fit.cut(2)
    assert merged.weights[1] == pytest.approx(fit.weights[order[2]])
    for level in (fit, merged, fit.split(0)):
        np.testing.assert_allclose(level.predict_proba([[np.nan, np.nan]])[0], level.weights)


def test_principal_components_do_not_shrink_effects(quick):
    rng = np.random.default_rng(0)
    dose, effects = rng.normal(size=600), 0.15 * rng.normal(size=60)
    common = rng.normal(size=(600, 12)) @ rng.normal(size=(12, 60)) * 0.4
    values = common + rng.normal(size=(600, 60)) + np.outer(dose, effects)
    fit = quick(values, "fa", adjust=dose, set={"reduce": 10})
    assert fit.effects[0] @ effects / (effects @ effects) == pytest.approx(1, abs=0.15)
    assert holds(fit.interval("effects")[:, 0], effects).mean() > 0.85
    with pytest.warns(fm.FactormixWarning, match="too narrow"):
        fit.interval("loadings", 0)


@pytest.mark.parametrize("rows", [100, 200])
def test_principal_components_do_not_merge_far_clusters(quick, rows):
    labels = np.arange(rows) % 5 < 2
    values = np.random.default_rng(0).normal(size=(rows, 80)) + 6 / np.sqrt(80) * labels[:, None]
    changes = {"reduce": 50, "mixing.components": 2}
    assert quick(values, set=changes, truth=labels, sweeps=2000, chains=1).ari > 0.9


def test_the_search_finds_clusters_beside_wider_factors(quick):
    rng = np.random.default_rng(0)
    labels = rng.random(400) < 0.4
    values = rng.normal(size=(400, 2)) @ rng.normal(0, 0.7, (2, 80)) + rng.normal(size=(400, 80))
    values += 6 / np.sqrt(80) * labels[:, None]
    changes = {"reduce": 50, "mixing.components": 2}
    assert quick(values, set=changes, start="search", truth=labels, chains=1).ari > 0.9


def test_components_that_keep_ties_are_doubted(quick):
    values = np.random.default_rng(0).integers(2, size=(200, 6))
    fit = quick(values, "fa", types="ordinal", set={"reduce": 5}, sweeps=40)
    assert any("pass for clusters" in warning for warning in fit.warnings)


def test_the_defaults_weights_are_those_of_its_rows():
    values = np.random.default_rng(0).uniform(size=(600, 2)) * [4, 1]
    values[:, 1] += np.sin(3 * values[:, 0])
    fit = fm.fit(values, jobs=1, progress=False, sweeps=200, chains=2)
    assert fit.n_clusters > 1
    np.testing.assert_allclose(fit.weights, fit.probabilities.mean(axis=0))
    assert holds(fit.interval("weights"), fit.sizes / 600).all()


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.slow
def test_rows_that_rivals_dispute_widen_the_defaults_intervals(weighted):
    """Rivals cut a ring in different places, so its segments' shares are in real doubt."""
    rng = np.random.default_rng(0)
    angles = rng.uniform(0, 2 * np.pi, 1500)
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) + rng.normal(0, 0.1, (1500, 2))
    options = {"row_weights": rng.uniform(0.9, 1.1, 1500)} if weighted else {}
    fit = fm.fit(ring, jobs=1, progress=False, **options)
    assert fit.n_clusters > 1
    low, high = fit.interval("weights")
    by_sampling = 2 * 1.96 * np.sqrt(fit.weights * (1 - fit.weights) / 1500)
    assert np.mean((high - low) / by_sampling) > 2  # The chains alone give 1.7.
    assert holds((low, high), fit.probabilities.mean(axis=0)).all()


@pytest.mark.slow
def test_the_sides_of_a_cut_through_noise_get_no_intervals(quick, tmp_path):
    halves = quick(np.random.default_rng(0).normal(size=(200, 40)), "fa").cut(2)
    for name in ("means", "weights", "noise"):
        with pytest.warns(fm.FactormixWarning, match="even in pure noise"):
            assert np.isnan(halves.interval(name)).all()
    assert np.isfinite(halves.means).all()
    assert halves.distinguishing(0).low.isna().all()
    halves.report(tmp_path / "report.html")
    assert "nan%" not in (tmp_path / "report.html").read_text()


def test_only_the_cluster_that_was_split_loses_its_intervals(fitted):
    split = fitted.split(0)
    from_first = np.isin(range(4), split.labels[fitted.labels == 0])
    np.testing.assert_array_equal(np.isnan(split.interval("weights")[0]), from_first)
    assert np.isfinite(fitted.cut(2).interval("means")).all()


def test_profiles_hold_every_mean_and_share(quick, blobs):
    frame = blobs[0].assign(kind=np.array(["x", "y", "x"])[blobs[1]])
    fit = quick(frame, types={"kind": "categorical"})
    table = fit.profiles().set_index(["column", "level", "cluster"]).sort_index()
    np.testing.assert_allclose(table.loc["b", ""].estimate, fit.means[:, 1])
    np.testing.assert_allclose(table.loc["b", ""][["low", "high"]].T, fit.interval("means")[..., 1])
    np.testing.assert_allclose(table.loc["kind", "y"].estimate, fit.shares("kind").y)
    np.testing.assert_allclose(table.loc["kind", "y"].high, fit.interval("shares")[1, :, 1])
    assert 0.01 < table.loc["kind", "y", 0].high < 0.1  # None of its 50 rows says so.


PATTERNS = np.array(list(itertools.product([0.0, 1.0], repeat=8)))


@pytest.mark.parametrize("cut", [0, 0.8])
@pytest.mark.parametrize("loading", [0.7, 0.85, 0.95])
def test_patterns_have_their_exact_probabilities(loading, cut):
    noise = np.full((1, 8), 1 - loading**2)
    snapshot = Snapshot(
        np.ones(1), np.zeros((1, 8)), np.full((1, 1, 8), loading), noise, np.ones(1)
    )
    limits = np.where(PATTERNS, cut, -np.inf), np.where(PATTERNS, np.inf, cut)
    scores = np.linspace(-7, 7, 2001)
    yes = stats.norm.cdf(loading * scores - cut, scale=np.sqrt(noise[0, 0]))
    count = PATTERNS.sum(axis=1, keepdims=True)
    exact = (
        (yes**count * (1 - yes) ** (8 - count)) @ stats.norm.pdf(scores) * (scores[1] - scores[0])
    )
    np.testing.assert_allclose(np.exp(log_densities(snapshot, *limits)[:, 0]), exact, rtol=0.01)


@pytest.mark.parametrize("model", ["fa", "ifa"])
def test_strongly_related_items(quick, model):
    rng = np.random.default_rng(0)
    latent = 0.95 * rng.normal(size=(600, 1)) + np.sqrt(1 - 0.95**2) * rng.normal(size=(600, 8))
    fit = quick(np.float64(latent > 0), model, types="ordinal", sweeps=1000, chains=1)
    assert np.exp(fit.score_samples(PATTERNS)).sum() == pytest.approx(1, abs=0.01)
    if model == "fa":
        penalties = fit.criteria["aic-mcmc"] - fit.criteria["bic-mcmc"]
        assert penalties / (np.log(600) - 2) == pytest.approx(16)


def test_ratings_count_their_cuts_as_parameters(quick):
    values = np.random.default_rng(0).integers(5, size=(200, 4))
    fit = quick(values, "fa", types="ordinal", set={"shrinkage.factors": 0}, sweeps=40)
    penalties = fit.criteria["aic-mcmc"] - fit.criteria["bic-mcmc"]
    assert penalties / (np.log(200) - 2) == pytest.approx(4 * 4)
