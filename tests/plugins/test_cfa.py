"""The sampler of patterns of loadings, through the public kit."""

import pytest

from factormix import Part
from factormix.testing import (
    Case,
    check_conditionals,
    check_contract,
    check_joint,
    check_redraws,
    tiny_spec,
)

FREE = {"f": ["x1", "x2", "x3"], "g": ["x4", "x3"]}
ANCHORED = {"f": {"x1": 2, "x2": "free", "x3": -0.5}, "g": ["x4", "x3"]}


def case(pattern, *parts, options=(), membership=None, **shape):
    placement = Part("cfa", **dict(options))
    spec = tiny_spec(placement, *parts, membership=membership).set({"pattern": pattern})
    return Case(spec, columns=4, **shape)


MEANS = {"factor_means": True}
OWN = {"own_covariances": True}
STUDENT = {"tails": "student"}
CASES = {
    "factor means": case(ANCHORED, "gaussian", "dirichlet", options=MEANS | OWN, missing=2),
    "one population": case(FREE, "gaussian", "single"),
    "fixed values": case(ANCHORED, "gaussian", "single", missing=3),
    "shared covariance": case(FREE, "gaussian", "dp", "CCU"),
    "own covariances": case(FREE, "gaussian", "overfitted", "CCU", options=OWN),
    "own loadings": case(ANCHORED, "gaussian", "pyp", "UUU", known=True),
    "factor means, shared covariance": case(FREE, "gaussian", "dp", "CCC", options=MEANS),
    "factor means, t tails": case(ANCHORED, "gaussian", "dp", "CUU", options=MEANS | STUDENT),
    "t tails, own loadings": case(FREE, "gaussian", "dirichlet", "UCU", options=STUDENT, missing=4),
    "sparse prior": case(FREE, "dl", "dirichlet", options=MEANS),
    "ordinal": case(FREE, "gaussian", "dirichlet", options=MEANS, observation=Part("ordinal")),
    "predictors": case(FREE, "gaussian", "dirichlet", options=MEANS | OWN, membership="logistic"),
}
SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in list(CASES)[1:]]


@pytest.mark.parametrize("name", ["factor means", *SLOW])
def test_each_step_is_its_conditional(name):
    verdicts = check_conditionals(CASES[name])
    ours = [step for step in verdicts if "factor_precisions" in step or "loadings" in step]
    assert [verdicts[step] for step in ours if ".update" in step] == ["exact", "exact"]
    check_contract(CASES[name])
    check_redraws(CASES[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_joint_distribution(name):
    check_joint(CASES[name], chains=150)


@pytest.mark.slow
def test_covariates_keep_the_contract():
    check_contract(case(FREE, "gaussian", "dp", options=MEANS, covariates=1, missing=2))
