"""The kit itself: it must catch planted errors, the papers' among them, and raise few alarms."""

import importlib
import inspect
import types

import attrs
import numpy as np
import pytest
from marks import quick_only
from scipy import stats

import factormix as fm
import factormix.testing
from factormix import Part
from factormix.core import PostProcessor, Step
from factormix.testing import Case, CheckError, check_part, compare_joint, tiny_spec

PARTS = fm.parts()
INDEPENDENT = Part("pyp", slice="independent")

# name: (part, file, kernel, right text, wrong text, what the message must name)
PLANTED = {
    "a mean's draw drops its prior term": (
        "mfa", "placements._mfa_scores", "update_means",
        "total = seen + mean_precisions[j]", "total = seen", "mfa.update_means.*'means'"),
    "a mean's noise is mis-scaled": (
        "mfa", "placements._mfa_scores", "update_means",
        "standard_normal() / math.sqrt(total)", "standard_normal() / total",
        "update_means.*'means'"),
    "local shrinkage shape + 3/2": (
        "mgp", "shrinkage.mgp", "update_local",
        "local_shape + 0.5", "local_shape + 1.5", "mgp.update_local.*'local'"),
    "the labels' normaliser sums logs": (
        "mfa", "placements._mfa_labels", "label_lane",
        "total += math.exp(gap) if", "total += -gap if", "labels|data"),
    "each weight counted twice": (
        "dp", "mixing._sticks", "exchangeable_weights",
        "= log_rest + log_sticks[m, 0]", "= 2 * (log_rest + log_sticks[m, 0])", "labels"),
    "sticks sorted by size": (
        "dp", "mixing._sticks", "exchangeable_weights",
        "if not placed[k]:\n                target -= sizes[k] - d",
        "if not placed[k] and sizes[k] == (sizes * ~placed).max():\n"
        "                target = -1.0", "labels"),
    "the neighbour swap's ratio inverted, with no discount": (
        INDEPENDENT, "mixing._sticks", "independent_weights",
        "(first - d) * log_sticks[a + 1, 1] - (second - d) * log_sticks[a, 1]",
        "second * log_sticks[a, 1] - first * log_sticks[a + 1, 1]", "labels"),
    "a triangular column's shape counts p entries": (
        Part("gaussian", triangular=True), "shrinkage.gaussian", "update_column_precision",
        "max(p - h, 0) if triangular else p", "p", "update_column_precision.*'column_precision'"),
    "scores given a plugged-in latent mean": (
        "lamb", "placements._lamb_scores", "update_clusters",
        "root[h, g] * shift[g, 0]", "0.0", "latent|scores|data"),
    "the concentration's shape is alpha + K": (
        "dp", "mixing.dp", "update_concentration",
        "alpha_shape + count", "concentration[0] + count", "concentration|labels"),
    "the DL variance is not squared": (
        "dl", "shrinkage.dl", "set_precision",
        "scales[m, h, j] ** 2", "scales[m, h, j]", "dl.update_scales"),
    "DL draws the mixer before the scale": (
        "dl", "shrinkage.dl", "update_scales",
        "2.0 * drawn[j] / doubled[j]", "2.0 * scales[m, h, j] / doubled[j]",
        "dl.update_scales.*'mixers'"),
    "the CUSP slab is a product of univariate t's": (
        "cusp", "shrinkage.cusp", "update_ranks",
        "in_slab = constant - shape * math.log(slab_scale + 0.5 * squares)",
        "in_slab = p * (math.lgamma(slab_shape + 0.5) - math.lgamma(slab_shape) + slab_shape * "
        "math.log(slab_scale))"
        " - (slab_shape + 0.5) * np.log(slab_scale + 0.5 * loadings[m, h] ** 2).sum()",
        "cusp.update_ranks"),
    "all rows share one normal deviate": (
        "mfa", "placements._mfa_scores", "score_deviates",
        "fill_normal(rng, deviates[h, place : place + sizes[k]])",
        "deviates[h, place : place + sizes[k]].fill(rng.standard_normal())",
        "update_scores.*'scores'"),
    "a shape off by a half, inside a scan": (
        "mgp", "shrinkage.mgp", "update_multipliers",
        "0.5 * p * (q - h)", "0.5 * p * (q - h) + 0.5", "update_multipliers.*'multipliers'"),
    "a scale for a rate": (
        "gaussian", "shrinkage.gaussian", "update_column_precision",
        "1.0 / (rate + 0.5 * squares)", "rate + 0.5 * squares", "update_column_precision"),
    "a missing Jacobian": (
        "overfitted", "mixing.overfitted", "update_concentration",
        "alpha_shape * jump", "(alpha_shape - 1) * jump", "acceptance ratio for 'concentration'"),
    "a split ignores the cost of a cluster": (
        "lamb", "placements._lamb_labels", "split_or_merge",
        "merged -= log_open[count if split else count - 1]", "merged -= 1.0", "labels"),
    "a noise level counts its clusters twice": (
        "pooled", "noise.pooled", "update_levels",
        "1.0 + n_noises[0] * pooling[0]", "1.0 + 2 * n_noises[0] * pooling[0]",
        "pooled.update_levels.*'noise_levels'"),
    "the pooling's slice lacks its Jacobian": (
        "pooled", "noise.pooled", "update_pooling",
        "total = log_excess - excess", "total = -excess", "pooling"),
    "a class's logit forgets the other classes": (
        "logistic", "membership.logistic", "update_coefficients",
        "- 0.5 + weight * offset", "- 0.5", "class"),
    "the odds leave out the intercept": (
        "logistic", "membership.logistic", "set_odds",
        "class_odds[i, c] = dot(design[i], class_coefficients[c])",
        "class_odds[i, c] = dot(design[i, 1:], class_coefficients[c, 1:])",
        "logistic.set_odds.*'class_odds'"),
    "a column's evidence drops its centre's determinant": (
        "sparse", "means.sparse", "update_columns",
        "(math.log(precision) + distance)", "distance", "sparse.update_columns"),
}  # fmt: skip


def plant(monkeypatch, file, name, right, wrong):
    """Swap a kernel, wherever it is used, for one compiled from its file with the text changed."""
    module = importlib.import_module(f"factormix.plugins.{file}")
    source = inspect.getsource(module)
    assert source.count(right) == 1
    copy = types.ModuleType(module.__name__)
    copy.__package__ = module.__package__
    exec(compile(source.replace(right, wrong), "<planted>", "exec"), vars(copy))
    original = getattr(module, name)
    for user in (module, *map(inspect.getmodule, PARTS["placement"].values())):
        if getattr(user, name, None) is original:
            monkeypatch.setattr(user, name, getattr(copy, name))


QUICK = [
    "a mean's draw drops its prior term",
    "each weight counted twice",
    "a shape off by a half, inside a scan",
    "a missing Jacobian",
    *list(PLANTED)[-3:],
]


@pytest.mark.parametrize("error", quick_only(PLANTED, *QUICK))
def test_a_planted_error_is_caught(error, monkeypatch):
    part, *change, named = PLANTED[error]
    plant(monkeypatch, *change)
    with pytest.raises(CheckError, match=named):
        check_part(part, examples=1)


def test_a_failure_gives_a_call_that_repeats_it(monkeypatch):
    plant(monkeypatch, *PLANTED["a scale for a rate"][1:5])
    with pytest.raises(CheckError) as first:
        check_part("gaussian")
    with pytest.raises(CheckError) as second:
        eval(str(first.value).rpartition("To repeat it: ")[2], vars(factormix.testing).copy())
    assert str(first.value) == str(second.value)


def noise_from_old_scores(declared):
    original = PARTS["placement"]["mfa"].sweep

    def sweep(self, partners):
        means, scores, *rest = original(self, partners)
        steps = [*rest[:2], means, scores, *rest[2:]]
        return steps if declared else [attrs.evolve(step, integrates_out=()) for step in steps]

    return sweep


def test_noise_from_old_scores_is_refused_or_else_caught(monkeypatch):
    declared, hidden = noise_from_old_scores(True), noise_from_old_scores(False)
    monkeypatch.setattr(PARTS["placement"]["mfa"], "sweep", declared)
    with pytest.raises(fm.FactormixError, match="integrated it out"):
        Case(tiny_spec()).model()
    monkeypatch.setattr(PARTS["placement"]["mfa"], "sweep", hidden)
    with pytest.raises(CheckError):
        factormix.testing.check_joint(Case(tiny_spec()))


@pytest.mark.slow
def test_wests_update_beside_the_sticks_is_caught(monkeypatch):
    dp = PARTS["mixing"]["dp"]
    steps, weights_step = dp.steps, dp.weights_step

    def both(self):
        inner = [
            attrs.evolve(s, bind=attrs.asdict(self)) for s in (weights_step(self), *steps(self))
        ]
        return Step(lambda state: [s(state) for s in inner], [n for s in inner for n in s.writes])

    monkeypatch.setattr(dp, "steps", lambda self: [])
    monkeypatch.setattr(dp, "weights_step", both)
    # The subtlest of the errors: about 4 standard errors at 200 chains, so 8 at this many.
    with pytest.raises(CheckError, match=r"labels|concentration"):
        factormix.testing.check_joint(
            Case(tiny_spec(mixing=Part("dp", alpha_shape=0.5, alpha_rate=0.3))), chains=800
        )


def test_a_swap_ratio_lost_to_underflow_is_caught(monkeypatch):
    monkeypatch.setattr("factormix.core._model.Model.log_mixing", lambda *_: 0.0)
    with pytest.raises(CheckError, match="labels"):
        factormix.testing.check_partitions(
            Case(tiny_spec(mixing=Part("overfitted", rungs=3, alpha=0.01)))
        )


def stray_write(state):
    state.noise_precision[0, 0] *= 1.5


def own_randomness(rngs, column_precision):
    column_precision[:] = np.random.default_rng().gamma(3.0)


def hidden_memory(state, column_precision):
    state.__dict__["count"] = state.__dict__.get("count", 0) + 1
    column_precision[:] = state.count


def fails_with_one_column(loadings, column_precision):
    column_precision[0] = np.nan if loadings.shape[2] == 1 else 1


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (stray_write, "stray_write changes 'noise_precision'"),
        (own_randomness, "Two runs from one seed differ"),
        (hidden_memory, "A resumed run differs"),
        (fails_with_one_column, r"(?s)'column_precision'.*fails_with_one_column.*columns=1"),
    ],
)
def test_a_broken_contract_is_caught(function, message, monkeypatch):
    monkeypatch.setattr(
        PARTS["shrinkage"]["gaussian"], "steps", lambda _: [Step(function, "column_precision")]
    )
    with pytest.raises(CheckError, match=message):
        check_part("gaussian")


@pytest.mark.parametrize(
    ("summary", "message"),
    [
        (lambda draws: draws.labels[:, 0].mean(), "renumbered"),
        (lambda draws: draws.snapshots[0].loadings.sum(), "rotated"),
        (lambda draws: draws.labels.sort(axis=1) or 0, "changes 'labels'"),
    ],
)
def test_a_wrong_post_processor_is_caught(summary, message):
    class Wrong(PostProcessor):
        name, gives = "wrong", ("value",)

        def run(self, draws, problem, results):
            return {"value": summary(draws)}

    with pytest.raises(CheckError, match=message):
        check_part(Wrong)


@pytest.mark.slow
def test_false_alarm_rate():
    """A right sampler's p-values must not be smaller than they claim to be."""
    specs = [tiny_spec("mfa", "mgp", "pyp"), tiny_spec("lamb", "cusp", "overfitted")]
    found = np.array(
        [compare_joint(Case(specs[seed % 2], seed=seed), chains=50).p_value for seed in range(300)]
    )
    for level in (0.1, 0.01, factormix.testing.FALSE_ALARM):
        alarms = int(np.sum(found < level))
        print(f"{alarms} of {len(found)} p-values are under {level}")
        assert stats.binomtest(alarms, len(found), level, "greater").pvalue > 0.001
