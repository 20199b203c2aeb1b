"""The growth placement at uneven times, and the maximum of its likelihood."""

import attrs
import numpy as np
import pytest
from scipy import stats

from factormix import Part
from factormix.core import Problem, Visits
from factormix.core.curves import Basis, Curves
from factormix.plugins.placements import growth
from factormix.plugins.starts import Shape, maximise
from factormix.registry.engine import assemble
from factormix.testing import Case, CheckError, check_conditionals, check_joint, tiny_spec


def uneven(rng, lengths, n_outcomes, n_covariates):
    count = sum(lengths)
    values = rng.standard_normal((count, n_outcomes))
    values[0, -1] = np.nan
    covariates = rng.standard_normal((count, n_covariates))
    names = tuple("abc"[:n_outcomes])
    return Visits(
        np.array(lengths), rng.random(count), values, covariates, np.array([0.2, 0.8]), names
    )


def problem_of(visits, **more):
    shape = len(visits.lengths), 2 * len(visits.outcomes)
    covariates = np.zeros((shape[0], visits.covariates.shape[1]))
    return Problem(np.zeros(shape), np.array([1]), covariates=covariates, visits=visits, **more)


@attrs.frozen(slots=False)
class OfVisits(Case):
    """Six subjects, of whom one has a single visit and one has none."""

    outcomes: int = 1

    def model(self):
        rng = np.random.default_rng(self.seed)
        visits = uneven(rng, [4, 3, 1, 0, 5, 2], self.outcomes, self.covariates)
        known = np.array([0, 0, 1, -1, -1, -1]) if self.known else np.full(6, -1)
        predictors = rng.normal(size=(6, 2 * bool(self.spec.membership)))
        return assemble(self.spec, problem_of(visits, known=known, predictors=predictors))


def case(mixing="dirichlet", membership=None, options=None, **sizes):
    spec = tiny_spec(Part("growth", **options or {}), mixing=mixing, membership=membership)
    return OfVisits(spec, **sizes)


CASES = {
    "two outcomes, adjusted": case("dp", options={"random": 2}, outcomes=2, covariates=2),
    "predictors": case(membership="logistic", covariates=1),
    "no random effects": case("overfitted", options={"random": 0}, known=True),
    "a spline": case("pyp", options={"degree": 1, "knots": 2, "random": 1}),
    "default priors": OfVisits(tiny_spec().set({"placement": "growth"}), covariates=1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_sweep_is_exact_at_uneven_times(name):
    if name != "default priors":  # Their draws span too many powers of ten for differences.
        verdicts = check_conditionals(CASES[name], owner="growth")
        assert verdicts["growth.update_curves"] == verdicts["growth.update_noise"] == "exact"
    check_joint(CASES[name], chains=200)


@pytest.mark.slow
def test_the_joint_test_sees_a_wrong_label_step(monkeypatch):
    right = growth._fits
    monkeypatch.setattr(growth, "_fits", lambda state: 0.5 * right(state))
    with pytest.raises(CheckError):
        check_joint(CASES["two outcomes, adjusted"], chains=200)


def some_curves(rng, visits):
    basis = Basis.of(visits.times, 2, 1)
    root = 0.4 * rng.standard_normal((4, 4))
    coefficients = rng.standard_normal((2, 2, 4))
    return Curves(basis, coefficients, rng.standard_normal((2, 1)), root, np.array([0.3, 0.7]))


def test_densities_match_scipy():
    rng = np.random.default_rng(0)
    visits = uneven(rng, [4, 1, 0, 5], 2, 1)
    curves = some_curves(rng, visits)
    found = curves.log_densities(visits)
    assert np.all(found[2] == 0)
    for i in (0, 1, 3):
        own = visits.take(np.array([i]))
        terms, values = curves.basis.at(own.times), own.values.T.ravel()
        loadings = np.kron(np.eye(2), terms[:, :2]) @ curves.root
        covariance = loadings @ loadings.T + np.diag(np.repeat(curves.noise, len(terms)))
        seen = ~np.isnan(values)
        for k, coefficients in enumerate(curves.coefficients):
            mean = (coefficients @ terms.T + curves.effects @ own.covariates.T).ravel()
            law = stats.multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)])
            assert found[i, k] == pytest.approx(law.logpdf(values[seen]))


@pytest.mark.slow
def test_no_small_change_improves_on_the_maximum():
    rng = np.random.default_rng(1)
    visits = uneven(rng, rng.integers(1, 8, 150).tolist(), 2, 1)
    visits = some_curves(rng, visits).drawn(visits, rng.integers(2, size=150), rng)
    placement = Part("growth", degree=2, knots=1, random=2)
    spec = tiny_spec(placement, mixing=Part("dirichlet", components=2))
    model = assemble(spec, problem_of(visits))
    top = maximise(model.problem, Shape.of(model))

    def log_likelihood(curves):
        return np.log(np.exp(curves.log_densities(visits)) @ top.weights).sum()

    assert log_likelihood(top.curves) == pytest.approx(top.log_likelihood)
    assert top.n_parameters == 1 + 16 + 2 + 10 + 2
    for name in ("coefficients", "effects", "root", "noise"):
        values = getattr(top.curves, name)
        for step in 1e-3 * rng.standard_normal((10, *values.shape)):
            moved = attrs.evolve(top.curves, **{name: values + step})
            assert log_likelihood(moved) < top.log_likelihood + 1e-5
