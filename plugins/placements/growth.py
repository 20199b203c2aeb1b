"""A growth mixture (Muthen and Shedden 1999; Proust-Lima, Philipps and Liquet 2017).

    value at time t | labels[i] = k  ~  N(basis(t) (class_curves[k] + departures[i])
                                          + covariates visit_effects, 1 / visit_precisions)
    class_curves, visit_effects      ~  N(0, curve_spread^2), on standardised outcomes
    departures (b)                   ~  N(0, departure_precision^-1), over the first terms
    departure_precision              ~  Wishart(nu + q - 1, diag(2 nu departure_rates)^-1)
    departure_rates                  ~  Ga(1/2, 1 / departure_spread^2)
    visit_precisions                 ~  Ga(noise_shape, noise_rate)

So each departure's spread is half-t (Huang and Wand 2013). The departures are integrated out
wherever curves, effects or labels are drawn.
"""

import math
from collections.abc import Collection
from typing import Self

import attrs
import numpy as np

from factormix.core import (
    Array,
    Constraint,
    Context,
    FactormixError,
    Partners,
    Placement,
    Problem,
    Snapshot,
    State,
    Step,
    Sweep,
    Variable,
    option,
)
from factormix.core.curves import (
    Basis,
    Curves,
    Terms,
    integrate,
    squared_distances,
    visit_sums,
    visits_of,
)
from factormix.core.densities import log_gamma_density
from factormix.core.engine import options_of
from factormix.core.labels import (
    VARIABLES,
    closing_step,
    draw_labels,
    occupied_weights,
    offer_steps,
)

from ._growth_steps import (
    DEGREES,
    fill_stacks,
    fresh_curves,
    impute_occasions,
    own_stacks,
    residual_squares,
    set_root,
    update_covariance,
    update_curves,
    update_departures,
    update_effects,
    update_noise,
    update_rates,
)

_USUAL_DEGREE = 2
_SETTLING_SWEEPS = 20
_OF_FITS = ("information", "log_dets", "class_curves", "visit_effects")
_SET_ROOT = Step(set_root, "departure_root")


def _fits(state: State) -> Array:
    """(rows, offered components) log densities."""
    places = state.curve_places, state.effect_places
    stacks = fill_stacks(state.class_curves, state.visit_effects, *places, state.n_offered[0])
    return -0.5 * (squared_distances(state.information, stacks) + state.log_dets[:, None])


def update_labels(state: State) -> None:
    draw_labels(state, _fits(state))


def fit_offered(state: State) -> None:
    state.fits[:] = _fits(state)


def _curves(state: State) -> Curves:
    count, n_outcomes = state.n_clusters[0], len(state.visit_precisions)
    return Curves(
        Basis(state.curve_knots.copy(), state.curve_transform.copy()),
        state.class_curves[:count].reshape(count, n_outcomes, -1).copy(),
        state.visit_effects.reshape(n_outcomes, -1).copy(),
        state.departure_root.copy(),
        1 / state.visit_precisions,
    )


def _draw_sums(state: State) -> None:
    """Of new values. A root of a subject's sums serves as its design, with the rest as noise."""
    rng, sums = state.rng, state.visit_sums
    own = state.bound(own_stacks)().reshape(*sums.shape[:2], -1)
    squares, axes = np.linalg.eigh(sums[..., :-1, :-1])
    is_seen = squares > 1e-10 * squares[..., -1:]
    design = axes * np.sqrt(np.where(is_seen, squares, 0))[..., None, :]
    noise = rng.standard_normal(own.shape) / np.sqrt(state.visit_precisions)[:, None]
    values = np.einsum("ioav,ioa->iov", design, own) + is_seen * noise
    rest = 2 * rng.standard_gamma((state.visit_counts - is_seen.sum(axis=2)) / 2)
    sums[..., -1, :-1] = sums[..., :-1, -1] = np.einsum("ioav,iov->ioa", design, values)
    sums[..., -1, -1] = np.sum(values**2, axis=2) + rest / state.visit_precisions


@attrs.frozen
class Growth(Placement):
    """Each cluster is a curve over time, from which its subjects depart by random effects."""

    name = "growth"
    default_constraint = "CCU"
    marginal_over = frozenset({"departures"})
    takes_visits = True
    test_options = {"curve_spread": 1.0, "noise_shape": 3.0, "noise_rate": 3.0}

    degree: int = option(None, "Of the curves; 2 if the times allow", at_least=0, at_most=10)
    knots: int = option(0, "Inner knots, which make the curves splines", at_least=0, at_most=20)
    random: int = option(
        None, "Terms in which subjects differ: 0, 1 for level, 2 for slope too; all", at_least=0
    )
    curve_spread: float = option(3.0, "Of a curve's term or an effect, in the outcome's", above=0)
    departure_spread: float = option(1.0, "The scale of a random term's spread", above=0)
    noise_shape: float = option(0.5, "Gamma shape of a noise precision", above=0)
    noise_rate: float = option(1e-4, "Its rate", above=0)

    def __attrs_post_init__(self) -> None:
        if self.knots and self.degree == 0:
            raise ValueError("'knots' needs a degree of 1 or more")

    def refusal(self, constraint: Constraint) -> str | None:
        if constraint.name == self.default_constraint:
            return None
        return "its classes share their random effects' covariance, and each outcome has one noise"

    def resolve(self, context: Context) -> Self:
        visits = visits_of(context.problem)
        degree = self.degree
        if degree is None:
            degree = min(_USUAL_DEGREE, len(np.unique(visits.times)) - 1)
        n_terms = len(Basis.of(visits.times, degree, self.knots))
        most_visits = int(visits.counts.max(axis=0).min())
        most = max(min(n_terms, most_visits - 1), 0)  # One more could not be told from noise.
        if self.random is not None and self.random > most:
            raise FactormixError(
                f"placement.random can be at most {most}, since a curve has {n_terms} term(s) and "
                f"a subject has up to {most_visits} visit(s). Lower it, or leave it out."
            )
        random = most if self.random is None else self.random
        return attrs.evolve(self, degree=degree, random=random)

    def terms(self, problem: Problem) -> Terms:
        n_outcomes = len(problem.visits.outcomes) if problem.visits else 1
        n_terms = self.degree + 1 + self.knots
        return Terms(n_outcomes, n_terms, self.random, problem.covariates.shape[1])

    def dimensions(self, problem: Problem) -> dict[str, int]:
        terms = self.terms(problem)
        return {
            "outcomes": terms.outcomes,
            "occasions": problem.n_columns // terms.outcomes,
            "knots": self.knots + 2,
            "basis": terms.curve,
            "width": terms.curve + terms.covariates + 1,
            "stack": terms.size,
            "curve": len(terms.curve_places),
            "random": len(terms.random_places),
            "effect": len(terms.effect_places),
        }

    def variables(self) -> list[Variable]:
        square = ("random", "random")
        return [
            Variable("class_curves", ("components", "curve")),
            Variable("visit_effects", ("effect",)),
            Variable("visit_precisions", ("outcomes",)),
            Variable("departures", ("rows", "random")),
            Variable("departure_precision", square),
            Variable("departure_rates", ("random",)),
            Variable("departure_root", square, role="derived"),
            Variable("visit_sums", ("rows", "outcomes", "width", "width"), role="derived"),
            Variable("visit_counts", ("rows", "outcomes"), role="derived"),
            Variable("curve_knots", ("knots",), role="derived"),
            Variable("curve_transform", ("basis", "basis"), role="derived"),
            Variable("occasion_times", ("occasions",), role="derived"),
            Variable("occasion_terms", ("occasions", "basis"), role="derived"),
            Variable("curve_places", ("curve",), int, "derived"),
            Variable("random_places", ("random",), int, "derived"),
            Variable("effect_places", ("effect",), int, "derived"),
            Variable("information", ("rows", "stack", "stack"), role="scratch"),
            Variable("log_dets", ("rows",), role="scratch"),
            Variable("gains", ("rows", "random", "stack"), role="scratch"),
            Variable("gain_roots", ("rows", *square), role="scratch"),
            *VARIABLES,
        ]

    def fits_step(self) -> Step:
        return Step(fit_offered, "fits", reads=_OF_FITS, integrates_out="departures")

    def _curve_steps(self) -> list[Step]:
        return [
            Step(integrate, ("information", "log_dets", "gains", "gain_roots")),
            Step(update_curves, "class_curves", integrates_out="departures"),
            Step(update_effects, "visit_effects", integrates_out="departures"),
        ]

    def _variance_steps(self) -> list[Step]:
        return [
            Step(update_departures, "departures"),
            Step(update_covariance, "departure_precision"),
            Step(update_rates, "departure_rates"),
            _SET_ROOT,
            Step(update_noise, "visit_precisions"),
        ]

    def sweep(self, partners: Partners) -> list[Step]:
        problem = partners.context.problem
        relabel = Step(
            update_labels,
            ("labels", "log_likelihood"),
            reads=("slices", *_OF_FITS),
            integrates_out="departures",
        )
        bind = {"covariates": np.array(problem.covariates, float, order="C")}
        impute = Step(impute_occasions, "data", bind=bind, conditional=False)
        return [
            *self._curve_steps(),
            *offer_steps(partners),
            Step(fresh_curves, "class_curves", conditional=False),
            *([self.fits_step(), *partners.seating] if partners.seating else [relabel]),
            closing_step(partners),
            *self._variance_steps(),
            *([impute] if len(problem.missing) else []),
        ]

    def _take_visits(self, state: State, problem: Problem) -> None:
        visits, terms = visits_of(problem), self.terms(problem)
        basis = Basis.of(visits.times, self.degree, self.knots)
        state.visit_sums[:] = visit_sums(visits, basis)
        state.visit_counts[:] = visits.counts
        state.curve_knots[:] = basis.knots
        state.curve_transform[:] = basis.transform
        state.occasion_times[:] = visits.occasions
        state.occasion_terms[:] = basis.at(visits.occasions)
        state.curve_places[:] = terms.curve_places
        state.random_places[:] = terms.random_places
        state.effect_places[:] = terms.effect_places
        state.n_offered[0] = state.n_clusters[0]

    def start(self, state: State, partners: Partners) -> None:
        """From wide variances, which a few sweeps at these labels bring down."""
        self._take_visits(state, partners.context.problem)
        state.class_curves[:] = state.visit_effects[:] = 0
        state.visit_precisions[:] = state.departure_rates[:] = 1
        state.departure_precision[:] = np.eye(len(state.departure_rates))
        _SET_ROOT(state)
        steps = [*self._curve_steps(), *self._variance_steps()]
        settle = Sweep(attrs.evolve(step, bind=options_of(self)) for step in steps)
        for _ in range(_SETTLING_SWEEPS):
            settle(state)

    def draw_prior(self, state: State, partners: Partners) -> None:
        self._take_visits(state, partners.context.problem)
        rng, q = state.rng, len(state.departure_rates)
        for values in (state.class_curves[: state.n_clusters[0]], state.visit_effects):
            values[:] = self.curve_spread * rng.standard_normal(values.shape)
        precisions = rng.standard_gamma(self.noise_shape, len(state.visit_precisions))
        state.visit_precisions[:] = precisions / self.noise_rate
        state.departure_rates[:] = rng.gamma(0.5, self.departure_spread**2, q)
        nobody = np.empty((0, q))
        update_covariance(state.rngs, nobody, state.departure_rates, state.departure_precision)
        _SET_ROOT(state)

    def draw_data(self, state: State) -> None:
        """The visits' sums, which are all that the sweep reads, and a visit at every occasion."""
        scores = state.rng.standard_normal(state.departures.shape)
        state.departures[:] = scores @ state.departure_root.T
        _draw_sums(state)
        no_covariates = np.empty((len(state.labels), 0))
        bind = {"missing": np.arange(state.data.size), "covariates": no_covariates}
        Step(impute_occasions, "data", bind=bind)(state)

    def _log_prior(self, state: State) -> float:
        curves, rates = state.class_curves[: state.n_clusters[0]], state.departure_rates
        precision, q = state.departure_precision, len(rates)
        total = -0.5 * (np.sum(curves**2) + np.sum(state.visit_effects**2)) / self.curve_spread**2
        total -= curves.size * math.log(math.sqrt(2 * math.pi) * self.curve_spread)
        total += log_gamma_density(state.visit_precisions, self.noise_shape, self.noise_rate)
        total += log_gamma_density(rates, 0.5, self.departure_spread**-2)
        total += (DEGREES + q - 1) / 2 * np.log(rates).sum()
        total += (DEGREES - 2) / 2 * np.linalg.slogdet(precision)[1]
        return total - DEGREES * rates @ np.diag(precision)

    def log_density(self, state: State, partners: Partners, without: Collection[str]) -> float:
        total = self._log_prior(state)
        if "departures" in without:
            curves = _curves(state)
            information, log_dets = curves.integrated(state.visit_sums, state.visit_counts)
            distances = squared_distances(information, curves.stacks)
            own = distances[np.arange(len(distances)), state.labels]
            return total - 0.5 * np.sum(own + log_dets)
        departures, precision = state.departures, state.departure_precision
        total += 0.5 * len(departures) * np.linalg.slogdet(precision)[1]
        total -= 0.5 * np.sum(departures @ precision * departures)
        squares = residual_squares(state.visit_sums, state.bound(own_stacks)())
        total += 0.5 * state.visit_counts.sum(axis=0) @ np.log(state.visit_precisions)
        return total - 0.5 * squares @ state.visit_precisions

    def snapshot(self, state: State) -> Snapshot:
        return _curves(state).snapshot(occupied_weights(state), state.occasion_times)

    def count_parameters(self, state: State, partners: Partners) -> float:
        count = int(state.n_clusters[0])
        return count - 1 + self.terms(partners.context.problem).count_parameters(count)
