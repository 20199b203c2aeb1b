"""Every built-in part through the public kit, and every pair of parts through the joint test."""

import itertools

import numpy as np
import pytest
from marks import quick_only
from scipy import stats
from scipy.special import logsumexp

import factormix as fm
from factormix import Part
from factormix.core import log_densities
from factormix.core._steps import Sweep
from factormix.testing import (
    Case,
    check_conditionals,
    check_joint,
    check_part,
    check_partitions,
    tiny_spec,
)

NAMES = {
    kind: [n for n, part in found.items() if part.__module__.startswith("factormix.")]
    for kind, found in fm.parts().items()
}
KINDS = ("placement", "shrinkage", "mixing", "constraint")
ALL = [
    c
    for c in itertools.product(*(NAMES[kind] for kind in KINDS))
    if c[0] == "mfa" or (c[0] == "lamb" and c[3].startswith("CC"))
]
STUDENT = {name: Part(name, tails="student") for name in ("lamb", "mfa")}


def cover_pairs(combinations):
    """A greedy subset in which every pair of parts meets."""

    def pairs(combination):
        return set(itertools.combinations(combination, 2))

    left, chosen = set().union(*map(pairs, combinations)), []
    while left:
        chosen.append(max(combinations, key=lambda c: len(pairs(c) & left)))
        left -= pairs(chosen[-1])
    return chosen


@pytest.mark.parametrize("name", [name for names in NAMES.values() for name in names])
@pytest.mark.parametrize(
    ("examples", "chains"), [(1, 25), pytest.param(4, 100, marks=pytest.mark.slow)]
)
def test_part_conforms(name, examples, chains):
    check_part(name, examples=examples, chains=chains)


def test_every_combination_assembles_and_runs():
    assert len(ALL) == 128 + 32 + 40
    for combination in ALL:
        case = Case(tiny_spec(*combination))
        model = case.model()
        state = case.state(model)
        state.recording[0] = True
        Sweep(model.steps)(state)
        assert -np.inf < state.log_likelihood[0] != 0, combination


@pytest.mark.parametrize("combination", cover_pairs(ALL), ids="-".join)
def test_joint_distribution_of_pairs(combination):
    check_joint(Case(tiny_spec(*combination), seed=ALL.index(combination)), chains=60)


@pytest.mark.slow
@pytest.mark.parametrize("combination", ALL, ids="-".join)
def test_joint_distribution_of_all(combination):
    check_joint(Case(tiny_spec(*combination), seed=1000 + ALL.index(combination)))


OPTIONS = {
    "t tails and gaps": Case(tiny_spec(STUDENT["mfa"], "cusp", "dp", "UCU"), missing=4),
    "t tails, shared loadings": Case(
        tiny_spec(STUDENT["mfa"], "gaussian", "dp", "CUC"), known=True
    ),
    "lamb, t tails and gaps": Case(tiny_spec(STUDENT["lamb"], "gaussian", "dp"), missing=4),
    "lamb, known rows": Case(tiny_spec("lamb", "mgp", "pyp"), known=True),
    "lamb, no split-merge": Case(tiny_spec(Part("lamb", split_merges=0), "dl", "overfitted")),
    "triangular": Case(tiny_spec(STUDENT["mfa"], Part("gaussian", triangular=True), "overfitted")),
    "dl by GIG": Case(tiny_spec("mfa", Part("dl", a=0.8), Part("pyp", slice="independent"))),
    "no factors": Case(
        tiny_spec("mfa", Part("gaussian", factors=0), Part("dp", slice="independent"))
    ),
    "default priors": Case(fm.presets()["imifa"], columns=4),
}


@pytest.mark.parametrize(
    "name",
    quick_only(
        OPTIONS, "t tails and gaps", "lamb, t tails and gaps", "triangular", "default priors"
    ),
)
def test_options_are_exact(name):
    check_conditionals(OPTIONS[name])
    check_joint(OPTIONS[name], chains=100)


@pytest.mark.parametrize(
    "mixing",
    [
        Part("dp", slice="independent"),
        Part("pyp", slice="independent"),
        Part("pyp", discount=0.95),
        Part("pyp", alpha=1.0, slice="independent", discount=0.8),
        Part("overfitted", rungs=3, rung_step=3.0),
        Part("overfitted", rungs=2, alpha=1e-4),
    ],
    ids=repr,
)
def test_partitions_match_enumeration(mixing):
    check_partitions(Case(tiny_spec(mixing=mixing), rows=5))


@pytest.mark.parametrize("placement", ["mfa", "lamb", *STUDENT.values()], ids=str)
def test_likelihoods_match_scipy(placement):
    case = Case(
        tiny_spec(placement, mixing=Part("dirichlet", components=2, alpha=500.0)),
        rows=30,
        columns=4,
    )
    model = case.model()
    state = case.state(model)
    state.recording[0] = True
    Sweep(model.steps)(state)
    snapshot, rows = model.placement.snapshot(state), state.data

    def reference(k, seen):
        loadings = snapshot.cluster_loadings(k)
        scale = (loadings.T @ loadings + np.diag(snapshot.cluster_noise(k)))[np.ix_(seen, seen)]
        return stats.multivariate_t(snapshot.means[k, seen], scale, snapshot.degrees).logpdf(
            rows[:, seen]
        )

    whole = np.column_stack([reference(k, [0, 1, 2, 3]) for k in range(2)])
    np.testing.assert_allclose(log_densities(snapshot, rows), whole)
    np.testing.assert_allclose(
        state.log_likelihood[0], logsumexp(whole, axis=1, b=snapshot.weights).sum()
    )
    gappy = np.where([False, True, False, False], np.nan, rows)
    np.testing.assert_allclose(log_densities(snapshot, gappy)[:, 1], reference(1, [0, 2, 3]))


def test_cluster_prior_matches_the_known_mean():
    prior = fm.cluster_prior(Part("dp", alpha=1.0), 20, draws=4000)
    assert sum(k * p for k, p in prior.items()) == pytest.approx(3.598, abs=4 * 1.42 / 4000**0.5)


def test_simulate_draws_data_from_its_parameters():
    drawn = fm.simulate(fm.presets()["fa"].set({"shrinkage.factors": 1}), 20_000, 3, seed=1)
    loadings = drawn.parameters.cluster_loadings(0)
    expected = loadings.T @ loadings + np.diag(drawn.parameters.noise[0])
    np.testing.assert_allclose(np.cov(drawn.data.T), expected, atol=0.05 * expected.max())
