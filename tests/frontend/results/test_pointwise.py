"""Each row's log likelihood, and the criteria that leave rows out."""

import json
import math
import pickle
import warnings

import attrs
import numpy as np
import pandas as pd
import pytest
from fresh_rows import CASES, TRUE_MODEL, as_answers, errors, population, with_gaps
from marks import quick_only
from scipy import stats
from scipy.special import logsumexp

import factormix as fm
from factormix._results import Workings
from factormix._results.run import _pointwise
from factormix._results.run._importance import leave_out
from factormix._results.run._pointwise import Pointwise
from factormix.core import Criterion

pytestmark = [
    pytest.mark.filterwarnings("ignore::factormix.FactormixWarning"),
    pytest.mark.filterwarnings("ignore:::arviz"),
]

ROWS = population(80, 5)
AGE = np.random.default_rng(2).normal(size=(80, 1))


@pytest.fixture(scope="module")
def fit(quick):
    return quick(ROWS, set=TRUE_MODEL, sweeps=400, thin=2)


@pytest.mark.parametrize("n_draws", [30, 100, 1000])
def test_the_smoothing_is_arvizs(n_draws):
    import arviz

    rng = np.random.default_rng(0)
    values = -(rng.normal(size=(n_draws, 40)) ** 2) * np.geomspace(0.01, 30, 40)
    log_weights, shapes = arviz.psislw(-values.T, reff=1)
    assert shapes.min() < 0.5 < 1 < shapes.max()
    expected = logsumexp(log_weights + values.T, axis=1), shapes
    np.testing.assert_allclose(leave_out(values), expected, rtol=1e-8)


def test_a_normal_mean_has_its_exact_figures():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=10)
    means = rng.normal(rows.mean(), math.sqrt(1 / 10), size=(20_000, 1))
    others = (rows.sum() - rows) / 9
    exact = stats.norm.logpdf(rows, others, math.sqrt(1 + 1 / 9))
    np.testing.assert_allclose(leave_out(stats.norm.logpdf(rows, means))[0], exact, atol=0.02)


def test_a_blank_row_is_reliable_and_too_few_draws_are_not():
    values = np.column_stack([np.zeros(10), -np.arange(10.0)])
    densities, shapes = leave_out(values)
    assert shapes.tolist() == [0, np.inf]
    np.testing.assert_allclose(densities, [0, math.log(10) - logsumexp(np.arange(10))], atol=1e-12)


def test_the_values_are_densities_in_the_datas_units(fit):
    values = fit.to_arviz().log_likelihood["rows"]
    assert values["row"].values.tolist() == fit.ids.tolist()
    snapshot = fit.draws.snapshots[-1]
    centre, scale = ROWS.mean(axis=0), ROWS.std(axis=0, ddof=1)
    densities = []
    for k, mean in enumerate(snapshot.means):
        loadings = snapshot.cluster_loadings(k)
        scaled = loadings.T @ loadings + np.diag(snapshot.cluster_noise(k))
        cluster = stats.multivariate_normal(centre + scale * mean, np.outer(scale, scale) * scaled)
        densities.append(cluster.pdf(ROWS))
    np.testing.assert_allclose(values[-1, -1], np.log(snapshot.weights @ densities))


def test_arviz_gets_the_same_criteria_and_compares(fit, quick):
    import arviz

    traces = fit.to_arviz()
    assert arviz.loo(traces, reff=1).elpd_loo == pytest.approx(fit.criteria["loo"], abs=1e-6)
    assert arviz.loo(traces).elpd_loo == pytest.approx(fit.criteria["loo"], abs=0.5)
    assert arviz.waic(traces).elpd_waic == pytest.approx(fit.criteria["waic"], abs=1e-6)
    single = quick(ROWS, "fa", set={"shrinkage.factors": 0, "scaling": "none"})
    ranked = arviz.compare({"single": single.to_arviz(), "true": traces})
    assert ranked.index.tolist() == ["true", "single"]


def test_arviz_takes_a_blank_row(quick):
    import arviz

    fit = quick(np.vstack([ROWS, [np.nan] * 5]), set=TRUE_MODEL, thin=1)
    traces = fit.to_arviz()
    assert not traces.log_likelihood["rows"][:, :, -1].any()
    assert arviz.loo(traces, reff=1).elpd_loo == pytest.approx(fit.criteria["loo"], abs=1e-6)


KINDS = {
    "gaps": (with_gaps(ROWS), {}, {}),
    "answers": (as_answers(ROWS), {"types": "ordinal"}, {}),
    "covariates": (np.hstack([ROWS + 3 * AGE, AGE]), {"adjust": "age"}, {}),
    "predictors": (np.hstack([ROWS, AGE + ROWS[:, :1]]), {"predictors": "age"}, {}),
    "weights": (np.hstack([ROWS, np.exp(AGE)]), {"row_weights": "age"}, {}),
    "repeats": (np.vstack([ROWS[:20], ROWS]), {}, {"repeats": "once"}),
    "subset": (ROWS, {}, {"rows": 50}),
}


@pytest.mark.parametrize("kind", quick_only(KINDS, *KINDS.keys() - {"predictors"}))
def test_they_average_to_the_score_of_the_sampled_rows(quick, kind):
    values, options, changes = KINDS[kind]
    frame = pd.DataFrame(values, columns=[*"abcde", "age"][: values.shape[1]])
    fit = quick(frame, set=TRUE_MODEL | changes, sweeps=56, burn_in=50, thin=1, **options)
    drawn = fit.to_arviz().log_likelihood["rows"]
    scores = fit.score_samples(frame)[drawn["row"].values.astype(int) - 1]
    if kind == "subset":  # New rows are scored by 6 draws of the 12.
        drawn = drawn.values.reshape(1, 12, -1)[:, [0, 2, 4, 7, 9, 11]]
    averaged = logsumexp(drawn, axis=(0, 1)) - math.log(drawn.shape[0] * drawn.shape[1])
    assert len(averaged) == {"subset": 50}.get(kind, 80)
    np.testing.assert_allclose(averaged, scores)


def test_chains_with_other_strides_give_the_draws_that_all_stored(fit):
    run = Workings(fit).run
    kept = np.r_[0:100:2, 100:200:4]
    snapshots = [run.draws.snapshots[s] for s in kept]
    draws = attrs.evolve(run.draws, snapshots=snapshots, snapshot_draws=kept)
    thinned = Pointwise(attrs.evolve(run, draws=draws))
    assert thinned.places.tolist() == list(range(0, 100, 4))
    np.testing.assert_array_equal(
        thinned.log_likelihood, Workings(fit).pointwise.log_likelihood[::4]
    )


def test_a_large_table_uses_fewer_draws_and_says_which(fit, monkeypatch):
    every = fit.to_arviz().log_likelihood["rows"]
    monkeypatch.setattr(_pointwise, "_MOST_WORK", 1)
    traces = attrs.evolve(fit).to_arviz()
    some = traces.log_likelihood["rows"]
    assert (some.sizes["draw"], traces.posterior.sizes["draw"]) == (50, 100)
    np.testing.assert_array_equal(some, every.sel(draw=some["draw"]))


def test_cuts_and_saved_fits_have_the_same_criteria(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    for other in fm.load(tmp_path / "fit.nc"), fit.cut(3), fit.cut(1):
        assert other.criteria == pytest.approx(fit.criteria)
    assert pickle.loads(pickle.dumps(fit.criteria)) == json.loads(json.dumps(fit.criteria))


def test_a_plugin_reads_the_same_values(own_parts, fit):
    @fm.register
    class Worst(Criterion):
        name = "worst"

        def value(self, evidence):
            return evidence.rows.log_likelihood.min()

    assert attrs.evolve(fit).criteria["worst"] == fit.to_arviz().log_likelihood["rows"].min()


def test_a_summary_does_not_wait_for_them(fit, monkeypatch):
    monkeypatch.delattr(Pointwise, "log_likelihood")
    assert {*attrs.evolve(fit).summary()["criteria"]} & {"bic", "loo", "waic"} == {"bic"}


def test_only_looking_them_up_warns_of_wide_data(quick):
    rows = population(1030, 100)
    fit = quick(rows[:30], set=TRUE_MODEL, thin=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error", fm.FactormixWarning)
        assert fit.criteria["bic"] < 0
    with pytest.warns(fm.FactormixWarning, match="Pareto k is too high for .. of the 30 rows"):
        assert fit.criteria["loo"] > 30 * fit.score_samples(rows[30:]).mean()


def test_axes_that_span_all_the_columns_owe_no_row_anything(quick):
    fit = quick(ROWS, set=TRUE_MODEL | {"reduce": 5}, sweeps=56, burn_in=50, thin=1)
    averaged = logsumexp(Workings(fit).pointwise.log_likelihood, axis=0) - math.log(12)
    np.testing.assert_allclose(averaged, fit.score_samples(ROWS), atol=1e-3)


def test_reduced_gaps_are_said_not_to_compare(quick):
    fit = quick(with_gaps(ROWS), set=TRUE_MODEL | {"reduce": 3}, sweeps=40)
    with pytest.warns(fm.FactormixWarning, match="only between fits with the same reduce"):
        assert fit.criteria["waic"] < 0


@pytest.mark.parametrize("case", quick_only([case for case in CASES if case != "wide"], "mfa"))
def test_loo_is_within_its_standard_error_of_fresh_rows(case):
    """One table's is so two times in three by chance, and the mean of six nearly always."""
    of_tables = [errors(case, seed, sweeps=400, thin=2) for seed in range(6)]
    of_loo, _, of_fitted_rows, _ = np.mean(of_tables, axis=0)
    assert abs(of_loo) < 1
    assert of_fitted_rows - of_loo > 1


def test_reduced_rows_are_scored_as_if_the_axes_had_not_seen_them():
    of_loo, _, of_fitted_rows, _ = errors("reduced", 0, sweeps=200, thin=1)
    assert abs(of_loo) < 3 < 10 < of_fitted_rows
