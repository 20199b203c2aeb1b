"""Noise parts."""

import numpy as np
import pytest

import factormix as fm
from factormix import Part
from factormix.core import Noise, Step, Variable
from factormix.core.random import slice_draw
from factormix.testing import Case, CheckError, check_conditionals, check_joint, tiny_spec

STUDENT = Part("mfa", tails="student")
CASES = {
    "tied columns": Case(tiny_spec(constraint="UUC", mixing="dp", noise="pooled")),
    "shared noise": Case(tiny_spec(constraint="UCU", noise="pooled"), covariates=1),
    "t tails and gaps": Case(tiny_spec(STUDENT, "cusp", "pyp", noise="pooled"), missing=3),
    "splits and merges": Case(tiny_spec(mixing="dp", move="split-merge", noise="pooled")),
    "correlated factors": Case(tiny_spec("cfa", constraint="CUU", noise="pooled")),
    "held columns": Case(tiny_spec(noise="pooled"), columns=5, observation=Part("categorical")),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_pooling_is_exact(name):
    check_conditionals(CASES[name], owner="pooled")
    check_joint(CASES[name])


def clusters(rng, spread, sizes=(150, 40, 15), width=12):
    """Rows, labels and noise variances, whose logs differ between the clusters by ``spread``."""
    labels = np.repeat(range(len(sizes)), sizes)
    noise = rng.uniform(0.2, 2, width) * np.exp(spread * rng.normal(size=(len(sizes), width)))
    means, loadings = rng.normal(size=(2, len(sizes), width))
    values = 4 * means[labels] + rng.normal(size=(len(labels), 1)) * loadings[labels]
    return values + rng.normal(size=values.shape) * np.sqrt(noise[labels]), labels, noise


ONE_FACTOR = {"mixing.components": 3, "shrinkage.factors": 1}
POOLED = ONE_FACTOR | {"noise": "pooled"}


def test_the_gamma_part_is_what_a_placement_has_without_one(quick, blobs):
    usual, named = (quick(blobs[0], set=s, sweeps=40) for s in ({}, {"noise": "gamma"}))
    np.testing.assert_allclose(named.noise, usual.noise)
    stiff = quick(blobs[0], set={"noise": Part("gamma", shape=1e4, rate=1e4)}, sweeps=40)
    np.testing.assert_allclose(stiff.noise / blobs[0].var().to_numpy(), 1, rtol=0.05)


def test_a_small_cluster_borrows_its_noise_only_from_clusters_like_it(quick, tmp_path):
    values, labels, noise = clusters(np.random.default_rng(0), 0)
    pooled, alone = (quick(values, set=s, start=labels, chains=1) for s in (POOLED, ONE_FACTOR))
    errors = [np.abs(np.log(fit.noise[2] / noise[2])).mean() for fit in (pooled, alone)]
    assert errors[0] < 0.6 * errors[1]
    unlike = quick(clusters(np.random.default_rng(0), 1)[0], set=POOLED, start=labels, chains=1)
    assert unlike.draws.trace["pooling"].mean() < 4 < 15 < pooled.draws.trace["pooling"].mean()
    pooled.save(tmp_path / "fit.nc")
    assert fm.load(tmp_path / "fit.nc").summary()["parts"]["noise"] == "pooled"


@pytest.mark.slow
@pytest.mark.parametrize("spread", [0, 0.3, 1])
def test_pooled_intervals_cover(quick, spread):
    held = []
    for seed in range(40):
        values, labels, noise = clusters(np.random.default_rng(seed), spread)
        fit = quick(values, set=POOLED, start=labels, sweeps=1000, chains=1, seed=seed)
        low, high = fit.interval("noise")
        held.append(np.mean((low < noise) & (noise < high), axis=1))
    print(np.mean(held, axis=0))
    assert np.mean(held, axis=0).min() >= 0.9


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"set": {"noise": "pooled", "placement.noise_shape": 4}}, "does nothing beside"),
        ({"set": {"noise": "pooled"}, "types": "categorical"}, "nothing to act on"),
        ({"set": {"noise": "pooled", "placement": "diagonal"}}, "takes no noise part"),
    ],
)
def test_an_idle_noise_setting_is_refused(quick, example, blobs, options, reason):
    example("diagonal")
    with pytest.raises(fm.FactormixError, match=reason):
        quick((blobs[0] > blobs[0].median()).astype(int), **options)


def _log_rate(log_rate, given):
    count, total = given
    return (3 + 3 * count) * log_rate - (1 + total) * np.exp(log_rate)


def draw_rate(rngs, common_rate):
    common_rate[0] = rngs[0].gamma(3)


def slice_rate(rngs, n_noises, free_precision, common_rate):
    used = free_precision[: n_noises[0]]
    given = (used.size, used.sum())
    common_rate[0] = np.exp(slice_draw(rngs[0], _log_rate, np.log(common_rate[0]), 1.0, given))


def set_gamma(common_rate, noise_shapes, noise_rates):
    noise_shapes[:], noise_rates[:] = 3, common_rate[0]


class Common(Noise):
    name = "common"

    def variables(self):
        return [Variable("common_rate", fill=1)]

    def prior_steps(self):
        return [Step(draw_rate, "common_rate")]

    def steps(self):
        return [Step(slice_rate, "common_rate")]

    def gamma_step(self):
        return Step(set_gamma, ("noise_shapes", "noise_rates"))

    def log_prior(self, state):
        return 2 * np.log(state.common_rate[0]) - state.common_rate[0]


def test_the_kit_holds_a_slice_draw_to_the_joint_density(own_parts, monkeypatch):
    fm.register(Common)
    case = Case(tiny_spec(noise="common"))
    assert check_conditionals(case, owner="common") == {"common.slice_rate": "exact"}
    monkeypatch.setattr(Common, "log_prior", lambda _, state: -state.common_rate[0])
    with pytest.raises(CheckError, match=r"slice_rate has the wrong .* common\.set_gamma or a log"):
        check_conditionals(case, owner="common")
