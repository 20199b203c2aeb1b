"""The sampler of effects that differ by cluster."""

import attrs
import numpy as np
import pytest

from factormix.core import FactormixError, Sweep, _departures, log_densities
from factormix.registry import Part
from factormix.testing import Case, CheckError, check_contract, check_joint, tiny_spec

STUDENT = Part("mfa", tails="student")


def case_of(parts, **options):
    spec = attrs.evolve(tiny_spec(**parts), effects="by-cluster")
    return Case(spec, **{"covariates": 2} | options)


CASES = {
    "plain": case_of({}),
    "gaps and tails": case_of({"placement": STUDENT, "mixing": "dp"}, missing=3),
    "tied, with known rows": case_of({"constraint": "CCC"}, known=True, covariates=1),
    "answers": case_of({"mixing": "pyp", "shrinkage": "mgp"}, observation=Part("ordinal")),
    "predictors": case_of({"membership": "logistic"}, missing=2),
    "sparse means": case_of({"means": "sparse"}),
}


@pytest.fixture(autouse=True)
def _wide_departures(monkeypatch):
    """Beside six rows' noise the usual ones are too small for an error to show."""
    monkeypatch.setattr(_departures, "USUAL_SCALE", 2.0)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_sweep_samples_the_joint_distribution(name):
    check_contract(CASES[name])
    check_joint(CASES[name])


@pytest.mark.slow
def test_the_joint_test_sees_offsets_that_do_not_follow_the_labels(monkeypatch):
    from factormix.testing import _joint

    whole = _joint.exact_steps

    def fewer(model):
        steps = whole(model)
        last = max(i for i, step in enumerate(steps) if step.function.__name__ == "follow_effects")
        return steps[:last] + steps[last + 1 :]

    monkeypatch.setattr(_joint, "exact_steps", fewer)
    with pytest.raises(CheckError):
        check_joint(CASES["plain"])


@pytest.mark.slow
def test_a_sweep_keeps_the_working_cells_and_gives_their_likelihood():
    from scipy.special import logsumexp

    model = case_of({"placement": STUDENT}, rows=60).model()
    problem, state = model.problem, model.new_state(np.random.default_rng(0))
    model.start(state, np.arange(60) % 2)
    last = max(i for i, step in enumerate(model.steps) if "log_likelihood" in step.writes)
    Sweep(model.steps * 3 + model.steps[:last])(state)
    snapshot = model.snapshot(state)
    Sweep(model.steps[last:])(state)
    np.testing.assert_allclose(state.data + state.covariate_offsets, problem.data, atol=1e-9)
    densities = log_densities(snapshot, problem.data, None, problem.covariates)
    expected = logsumexp(densities, axis=1, b=snapshot.weights).sum()
    assert state.log_likelihood[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (case_of({}, covariates=0), "does nothing without covariates"),
        (case_of({"placement": "lamb"}), "only effects that all clusters share"),
        (case_of({"mixing": "dp", "move": "split-merge"}), "each cluster's own effects"),
    ],
)
def test_what_cannot_take_them_is_refused(case, message):
    with pytest.raises(FactormixError, match=message):
        case.model()
