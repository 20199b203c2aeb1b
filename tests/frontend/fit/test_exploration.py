"""The number of clusters owes nothing to the chains' start, or the fit says that it may."""

import numpy as np
import pytest
import starts
from papers_data import imifa_simulation, read
from simulations import factor_mixture
from sklearn.datasets import load_wine

import factormix as fm
from factormix._fit import _sample
from factormix.core import Problem
from factormix.core.engine import Chain, Finding, Schedule
from factormix.registry.engine import assemble


@pytest.fixture(scope="module")
def stuck(blobs, quick):
    return quick(blobs[0], "omifa", set={"start_clusters": 1, "moves": []}, sweeps=60)


@pytest.mark.parametrize("start", [1, 15])
@pytest.mark.parametrize(
    "model", ["omfa", "imifa", "fabmix", fm.ModelSpec(shrinkage="dl")], ids=str
)
def test_the_number_is_found_from_any_start(blobs, quick, model, start):
    fit = quick(
        blobs[0], model, set={"start_clusters": start}, truth=blobs[1], sweeps=400, chains=1
    )
    assert fit.n_clusters == 3
    assert fit.ari > 0.95


def test_a_strangers_prior_is_served(example, blobs, quick):
    example("horseshoe")
    spec = fm.ModelSpec(shrinkage="horseshoe", start_clusters=1)
    assert quick(blobs[0], spec, sweeps=200, chains=1).n_clusters == 3


def test_chains_that_meet_from_both_sides_have_explored(blobs, quick):
    fit = quick(blobs[0], "imifa", sweeps=600)
    assert fit.diagnostics["explored"] is True
    assert "of the draws" in str(fit.summary())
    assert not any("explored" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("model", "changes", "counts"),
    [("omfa", {}, [16, 1, 6, 2]), ("omfa", {"start_clusters": 3}, [3] * 4), ("mfa", {}, [3] * 4)],
)
def test_chains_start_far_apart_unless_told(blobs, quick, monkeypatch, model, changes, counts):
    found, start = [], Chain.start

    def recorded(chain, labels):
        found.append(labels.max() + 1)
        start(chain, labels)

    monkeypatch.setattr(Chain, "start", recorded)
    quick(blobs[0], model, set=changes, sweeps=20, chains=4)
    assert found == counts


def test_a_number_that_was_never_left_is_not_explored(stuck):
    assert stuck.n_clusters_posterior == {1: 1}
    assert stuck.diagnostics["explored"] is False
    assert any("not explored" in text and "moves=regroup" in text for text in stuck.warnings)


def test_chains_that_disagree_have_not_explored(blobs, quick):
    fit = quick(blobs[0], "omifa", set={"moves": []}, sweeps=60)
    assert fit.diagnostics["explored"] is False
    assert any("settled on different numbers (1, " in text for text in fit.warnings)


def test_no_probability_is_printed_for_it(stuck, tmp_path):
    stuck.save(tmp_path / "fit.nc")
    for fit in (stuck, stuck.cut(2), fm.load(tmp_path / "fit.nc")):
        summary = fit.summary()
        assert summary["groups_probability"] is summary["likely_range"] is None
        fit.report(tmp_path / "page.html", overwrite=True)
        page = (tmp_path / "page.html").read_text(encoding="utf-8")
        for text in (str(summary), page):
            assert "was not explored, so it has no probability" in text
            assert "of the draws" not in text
            assert "chance that it is real" not in text
        assert {level["probability"] for level in summary["levels"]} == {None}
        assert "<th>Probability</th>" not in page
        assert fit.plot.n_clusters().axes[0].get_ylabel() == "chains that settled on it"


def test_a_short_burn_in_is_named_as_the_cause(blobs, quick):
    fit = quick(blobs[0], "omfa", burn_in=20, sweeps=300)
    assert any("a burn-in of at least 100" in text for text in fit.warnings)


def test_few_rows_keep_the_clusters_that_predict_best(quick):
    """The posterior has one cluster with all their factors."""
    data, labels = imifa_simulation(np.random.default_rng(0), 30)
    fit = quick(data, "imifa", truth=labels, sweeps=200, chains=1)
    assert fit.ari > 0.5
    assert fit.diagnostics["explored"] is False
    assert any("so few rows" in text for text in fit.warnings)


def test_an_option_of_the_search_is_refused_where_the_number_is_given(blobs, quick):
    with pytest.raises(fm.FactormixError, match="is given its number of clusters"):
        quick(blobs[0], "mfa", set={"moves.regroup.rounds": 5})


def test_known_classes_stay_whole_through_the_search(blobs, quick):
    frame, labels = blobs
    known = [str(label) if row % 4 == 0 and label else None for row, label in enumerate(labels)]
    fit = quick(frame, "omfa", known=known, truth=labels, set={"start_clusters": 1})
    assert fit.ari > 0.95


def test_a_given_number_leaves_nothing_to_explore(blobs, quick):
    assert quick(blobs[0], "mfa", sweeps=20).diagnostics["explored"] is True


@pytest.mark.parametrize(("lead", "count"), [(50, 3), (5, 1)])
def test_a_chain_takes_a_partition_with_far_more_evidence(blobs, lead, count):
    frame, labels = blobs
    data = np.ascontiguousarray((frame - frame.mean()) / frame.std())
    model = assemble(fm.presets()["omfa"].set({"moves": []}), Problem(data))
    chain = Chain(model, Schedule(burn_in=8, thin=1), np.random.default_rng(0))
    chain.start(np.zeros(100, int))
    chain.found, chain.best_found = Finding(0, np.zeros(100, int)), Finding(lead, labels)
    chain.advance(10)
    assert chain.states[0].n_clusters[0] == count
    assert chain.states[0].chain_origins.all() == (count == 1)


def test_a_run_that_stops_at_the_meeting_resumes_to_the_same_draws(quick, monkeypatch, tmp_path):
    wines = load_wine().data
    whole = quick(wines, "omfa", sweeps=200)

    def stop(exports):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(_sample, "best_finding", stop)
        quick(wines, "omfa", sweeps=200, checkpoint=tmp_path)
    resumed = quick(wines, "omfa", sweeps=200, checkpoint=tmp_path, resume=True)
    assert np.array_equal(resumed.draws.labels, whole.draws.labels)


def test_a_fixed_number_of_factors_is_a_clusters_and_not_the_tables(quick):
    data = factor_mixture(np.random.default_rng(0))[0]
    fits = (quick(data, model, sweeps=4, chains=1) for model in ("omfa", "fa"))
    own, whole = (fit.spec.shrinkage.options["factors"] for fit in fits)
    assert own == 2 < whole


@pytest.mark.parametrize("preset", ["ifa", "cusp"])
def test_adaptation_leaves_the_kept_log_likelihoods_alone(quick, preset):
    """Half a chi-square, with a degree of freedom for each parameter, has the right spread."""
    trace = quick(load_wine().data, preset, sweeps=2000, chains=1).draws.trace
    assert trace["log_likelihood"].std() < 1.3 * np.sqrt(trace["n_parameters"].max() / 2)


@pytest.mark.slow
def test_imifa_finds_the_three_wines(quick):
    wines = load_wine()
    fits = [
        quick(wines.data, "imifa", truth=wines.target, sweeps=None, chains=None, seed=seed)
        for seed in range(3)
    ]
    assert np.median([fit.ari for fit in fits]) >= 0.85


@pytest.mark.slow
@pytest.mark.parametrize("preset", starts.LEARNERS)
def test_one_chain_finds_a_simulated_number_from_any_start(preset):
    hits = [starts.finds(preset, starts.STARTS[table % 4], table, chains=1) for table in range(10)]
    assert sum(hits) >= 9


@pytest.mark.slow
def test_omifa_on_wine27_does_not_depend_on_its_start(public_data):
    data = read(public_data, "wine27")[0]
    fits = [starts.from_start(data, "omifa", start, start, None) for start in (1, 3, 10)]
    _, posteriors, explored = zip(*fits, strict=True)
    assert starts.farthest(posteriors) <= starts.NEAR or not any(explored)
