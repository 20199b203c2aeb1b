"""Scores parts, through skewed factors and through scales that go by the rows' groups."""

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import factormix as fm
from factormix import Part
from factormix.core import Scores, Step, Variable
from factormix.core.random import slice_draw
from factormix.testing import (
    Case,
    CheckError,
    check_conditionals,
    check_joint,
    check_part,
    check_priors,
    tiny_spec,
)


def draw_prior(rngs, tightness):
    tightness[:] = rngs[0].gamma(4, 1 / 4, tightness.shape)


def update_tightness(rngs, scores, row_groups, tightness):
    for g in range(len(tightness)):
        own = scores[row_groups == g]
        tightness[g] = rngs[0].gamma(4 + len(own) / 2, 1 / (4 + np.sum(own**2, axis=0) / 2))


def set_moments(tightness, row_groups, score_centres, score_scales):
    score_centres[:] = 0
    score_scales[:] = tightness[row_groups] ** -0.5


@attrs.frozen
class BySample(Scores):
    """Each sample has its own spread of the factors."""

    name = "by-sample"

    def variables(self):
        return [Variable("tightness", ("groups", "factors"), fill=1, keep=True)]

    def prior_steps(self):
        return [Step(draw_prior, "tightness")]

    def steps(self):
        return [Step(update_tightness, "tightness")]

    def moments_step(self):
        return Step(set_moments, ("score_centres", "score_scales"))

    def log_prior(self, state):
        return np.sum(3 * np.log(state.tightness) - 4 * state.tightness)


PARTNERS = {
    "gaps": ({"shrinkage": "mgp", "mixing": "pyp"}, {"missing": 3}),
    "shared loadings": ({"constraint": "CUC", "means": "sparse"}, {"known": True}),
    "predictors": ({"membership": "logistic", "noise": "pooled"}, {"covariates": 1}),
    "answers": ({"shrinkage": "cusp"}, {"observation": Part("ordinal")}),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["skewed", "by-sample"])
@pytest.mark.parametrize("partners", PARTNERS)
def test_the_sweep_is_exact(example, name, partners):
    example("skewed")
    fm.register(BySample)
    parts, shape = PARTNERS[partners]
    case = Case(tiny_spec(scores=name, **parts), **shape)
    verdicts = check_conditionals(case)
    for step in ("update_row_scores", "update_means_given_scores", "shift_scores"):
        assert verdicts[f"mfa.{step}"] == "exact"
    check_joint(case)


def test_a_part_sees_the_rows_groups_and_the_columns_names(own_parts, quick):
    seen = []

    @fm.register
    class Watching(BySample):
        def resolve(self, context):
            seen.append(context.problem.names)
            return self

    rng = np.random.default_rng(0)
    sites = np.repeat(["calm", "wild"], 200)
    values = np.where(sites == "wild", 3, 1)[:, None] * rng.normal(size=(400, 1))
    frame = pd.DataFrame(values + rng.normal(size=(400, 4)), columns=[*"abcd"])
    changes = {"scores": "by-sample", "shrinkage.factors": 1}
    fit = quick(frame, "fa", set=changes, samples=sites, chains=1)
    assert seen[0] == tuple(frame)
    calm, wild = fit.kept["tightness"][:, 0]
    assert calm / wild == pytest.approx(9, rel=0.35)


def test_the_kit_catches_a_wrong_conditional(own_parts):
    def forgets_the_half(rngs, scores, row_groups, tightness):
        update_tightness(rngs, scores * 2**0.5, row_groups, tightness)

    class Wrong(BySample):
        def steps(self):
            return [Step(forgets_the_half, "tightness")]

    with pytest.raises(CheckError, match="wrong conditional of 'tightness'"):
        check_part(Wrong, examples=1)


@pytest.mark.slow
def test_the_kit_catches_a_wrong_slice_density(example, monkeypatch):
    part = example("skewed")
    step = part().steps()[1]
    right = step.function.py_func.__globals__["log_posterior"]

    def ignores_the_prior(rngs, spread, scores, skewness):
        for h in range(len(skewness)):
            skewness[h] = slice_draw(rngs[0], right, skewness[h], spread, (30.0, scores[:, h]))

    steps = [attrs.evolve(step, function=ignores_the_prior), part().steps()[2]]
    monkeypatch.setattr(part, "steps", lambda _: steps)
    with pytest.raises(CheckError, match="does not sample the joint"):
        check_part("skewed", examples=1)


def test_the_kit_wants_a_rows_variables_drawn_by_row_steps(example, monkeypatch):
    part = example("skewed")
    together = [*part().prior_steps(), *part().row_steps()]
    monkeypatch.setattr(part, "prior_steps", lambda _: together)
    monkeypatch.setattr(part, "row_steps", lambda _: [])
    with pytest.raises(CheckError, match="'tilts' belongs to the rows"):
        check_priors(Case(tiny_spec(scores="skewed")))


LOADINGS = np.array([2.0, 1.5, 1.0, 2.0, 1.0])
MEANS = np.array([[0, 0, 0, 0, 0], [2, -2, 2, -2, 0.0]])
SKEWNESS = 5


def skewed_rows(rng, n, shares=(1.0,)):
    law = stats.skewnorm(SKEWNESS)
    scores = (law.rvs((n, 1), rng) - law.mean()) / law.std()
    labels = rng.choice(len(shares), n, p=shares)
    return MEANS[labels] + scores * LOADINGS + 0.5 * rng.normal(size=(n, 5))


ONE = {"shrinkage.factors": 1}
SKEWED = ONE | {"scores": "skewed"}


def test_a_skewed_fit_predicts_simulates_and_saves_its_skew(example, quick, tmp_path):
    example("skewed")
    rng = np.random.default_rng(0)
    rows, fresh = skewed_rows(rng, 500), skewed_rows(rng, 1000)
    fit, normal = (quick(rows, "fa", set=changes, chains=1) for changes in (SKEWED, ONE))
    scores = fit.score_samples(fresh)
    assert scores.mean() > normal.score_samples(fresh).mean() + 0.04
    assert fit.criteria["bic"] > normal.criteria["bic"]
    true_skew = stats.skewnorm(SKEWNESS).stats("s") * (4 / 4.25) ** 1.5
    assert stats.skew(fit.simulate(4000).data[:, 0]) == pytest.approx(true_skew, abs=0.2)
    np.testing.assert_allclose(fit.loadings(0), normal.loadings(0), rtol=0.05)
    assert list(fit.kept) == ["skewness"] and fit.kept["skewness"][0] > 2.5
    for name, rows_kept in (("fit.nc", True), ("model.nc", False)):
        fit.save(tmp_path / name, rows=rows_kept)
        np.testing.assert_allclose(fm.load(tmp_path / name).score_samples(fresh), scores, 1e-4)


@pytest.mark.slow
def test_one_skewed_cluster_is_not_taken_for_several(example, quick):
    example("skewed")
    rows = skewed_rows(np.random.default_rng(0), 1500)
    fits = [quick(rows, "imfa", set=changes, sweeps=1000) for changes in (SKEWED, ONE)]
    print([fit.n_clusters for fit in fits])
    assert fits[0].n_clusters == 1 < fits[1].n_clusters


@pytest.mark.slow
def test_skewed_intervals_cover(example, quick):
    example("skewed")
    held = {"weights": [], "means": [], "noise": []}
    truths = {"weights": np.array([0.65, 0.35]), "means": MEANS, "noise": 0.25}
    for seed in range(120):
        rows = skewed_rows(np.random.default_rng(seed), 300, truths["weights"])
        changes = SKEWED | {"mixing.components": 2}
        fit = quick(rows, set=changes, sweeps=1200, chains=1, seed=seed)
        for name, truth in truths.items():
            low, high = fit.interval(name)
            held[name].append((low < truth) & (truth < high))
    print(rates := {name: np.mean(hits) for name, hits in held.items()})
    assert min(rates.values()) >= 0.9


@pytest.mark.parametrize(
    ("model", "changes", "reason"),
    [
        ("lamb-dl", {}, "themselves the prior"),
        ("mfa", {"placement.tails": "student"}, "Gaussian tails"),
        ("imifa", {"moves": "split-merge"}, "Leave the move out"),
        ("lpa", {}, "no factors"),
        ("mfa", {"effects": "by-cluster"}, "set effects=shared"),
    ],
)
def test_what_cannot_take_a_scores_part_says_why(example, quick, blobs, model, changes, reason):
    example("skewed")
    with pytest.raises(fm.FactormixError, match=reason):
        quick(blobs[0], model, set=changes | {"scores": "skewed"}, adjust="d")


@pytest.mark.slow
def test_auto_takes_both_kinds_through_to_the_report(example, blobs, tmp_path):
    example("skewed")
    frame = blobs[0].mask(np.eye(*blobs[0].shape, dtype=bool))
    changes = {"scores": "skewed", "noise": "pooled"}
    fit = fm.fit(frame, set=changes, truth=blobs[1], jobs=1, progress=False)
    assert fit.ari == 1
    assert (fit.spec.scores.name, fit.spec.noise.name) == ("skewed", "pooled")
    np.testing.assert_array_equal(fit.cut(4).predict(frame), fit.cut(4).labels)
    fit.report(tmp_path / "report.html")
    assert "skewed" in (tmp_path / "report.html").read_text()
