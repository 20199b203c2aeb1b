"""The maximum of a growth mixture's likelihood, from many starts."""

import weakref

import attrs
import numpy as np

from factormix.core import Array, Problem, Snapshot
from factormix.core.curves import Basis, Curves, Terms, squared_distances, visit_sums, visits_of
from factormix.core.partitions import group_sums, kmeans

from ._likelihood import Classes, log_totals
from ._maximise import Maximum, Shape

_STARTS, _FINALISTS, _ROUNDS = 20, 4, 3
_SHORT, _LONG = 20, 500  # Iterations.
_SAME = 0.01  # Two log likelihoods this close are one maximum.
_SEARCHED_SUBJECTS = 1500  # Of more, only the finalists climb on all.
_LEAST_SPREAD = 1e-5  # Of the noise, in the outcome's own.
_RESCALED_CLIMBS = 10, 10, _SHORT

_found: weakref.WeakKeyDictionary[Problem, dict[Shape, "CurveMaximum"]] = (
    weakref.WeakKeyDictionary()
)


def _slopes(information: Array, stacks: Array) -> Array:
    """(subjects, K, size - 1): of each subject's log density, by each class's stack."""
    n, size, _ = information.shape
    products = information.reshape(-1, size) @ -stacks.T
    return products.reshape(n, size, -1)[:, :-1].swapaxes(1, 2)


@attrs.frozen(eq=False)
class CurveMaximum(Maximum):
    """Its ``classes`` are those of a visit at each of the ``occasions``."""

    curves: Curves
    occasions: Array

    def snapshot(self) -> Snapshot:
        own = self.curves.snapshot(self.weights, self.occasions)
        kept = {**own.cluster_kept, **super().snapshot().cluster_kept}
        return attrs.evolve(own, cluster_kept=kept)

    def imputed(self, problem: Problem) -> Array:
        curves, visits, snapshot = self.curves, visits_of(problem), self.snapshot()
        information, _ = curves.integrated(visit_sums(visits, curves.basis), visits.counts)
        random = curves.terms.random_places
        (loadings,) = snapshot.loadings
        covariances = curves.root @ loadings  # Of the departures with the cells.
        by_class = snapshot.means + _slopes(information, curves.stacks)[..., random] @ covariances
        means = np.einsum("ik,ikj->ij", self.probabilities, by_class)
        between = np.einsum("ik,ikj->ij", self.probabilities, (by_class - means[:, None]) ** 2)
        explained = np.sum(information[:, random][..., random] @ covariances * covariances, axis=1)
        within = np.maximum(np.sum(loadings**2, axis=0) - explained, 0) + snapshot.noise
        means += np.repeat(problem.covariates @ curves.effects.T, len(self.occasions), axis=1)
        return np.array([means.flat[problem.missing], (between + within).flat[problem.missing]])

    def like(self, problem: Problem, rng: np.random.Generator) -> Problem:
        """With new values at the same visits, from this model."""
        passed = rng.random((len(self.priors), 1)) >= self.priors.cumsum(axis=1)[:, :-1]
        visits = self.curves.drawn(visits_of(problem), passed.sum(axis=1), rng)
        return attrs.evolve(problem, visits=visits)


@attrs.frozen(eq=False)
class _Point:
    """``odds`` are (1 + predictors, K), for standardised predictors."""

    odds: Array
    curves: Curves


class _Surface:
    """The mean log likelihood of a subject, as a function of one vector of all the parameters.

    The vector is in units of how far subjects scatter ``around`` a fit of one class, since a
    curve's terms can differ in that a thousandfold.
    """

    def __init__(self, problem: Problem, units: Array, count: int, around: Curves) -> None:
        self._problem, self._units, self._around = problem, units, around
        self._visits = visits_of(problem)
        self._sums = visit_sums(self._visits, around.basis)
        self._design = np.column_stack([np.ones(problem.n_rows), problem.predictors]) / units
        known = problem.known[:, None]
        self._barred = np.where((known >= 0) & (known != np.arange(count)), -np.inf, 0)
        terms = self._terms = around.terms
        information = around.integrated(self._sums, self._visits.counts)[0].mean(axis=0)

        def unit(places: Array) -> Array:
            block = information[np.ix_(places, places)] + 1e-6 * np.eye(len(places))
            return np.linalg.cholesky(np.linalg.inv(block))

        self._of_curves = unit(terms.curve_places)
        self._of_effects = unit(terms.effect_places)
        self._of_root = unit(terms.random_places)
        self._of_noise = np.sqrt(problem.n_rows / (2 * self._visits.counts.sum(axis=0) + 1))
        self._sizes = (
            (len(units), count),
            (count, len(self._of_curves)),
            (len(self._of_effects),),
            self._of_root.shape,
            (terms.outcomes,),
        )
        self._ends = np.cumsum([np.prod(size) for size in self._sizes])[:-1]

    def _vector(self, point: _Point) -> Array:
        curves = point.curves
        coefficients = curves.coefficients.reshape(self._sizes[1])
        parts = (
            point.odds,
            np.linalg.solve(self._of_curves, coefficients.T).T,
            np.linalg.solve(self._of_effects, curves.effects.ravel()),
            np.linalg.solve(self._of_root, curves.root),
            0.5 * np.log(curves.noise) / self._of_noise,
        )
        return np.concatenate([part.ravel() for part in parts])

    def _point(self, vector: Array) -> _Point:
        pairs = zip(np.split(vector, self._ends), self._sizes, strict=True)
        odds, coefficients, effects, root, spreads = (part.reshape(size) for part, size in pairs)
        n_outcomes = self._terms.outcomes
        curves = Curves(
            self._around.basis,
            (coefficients @ self._of_curves.T).reshape(len(coefficients), n_outcomes, -1),
            (self._of_effects @ effects).reshape(n_outcomes, -1),
            self._of_root @ root,
            np.exp(2 * self._of_noise * spreads),
        )
        return _Point(odds, curves)

    def _log_priors(self, point: _Point) -> Array:
        odds = self._design @ point.odds if len(point.odds) > 1 else point.odds
        return odds - log_totals(odds)[0][:, None]

    def _noise_slopes(self, curves: Curves, slopes: Array, weights: Array, pooled: Array) -> Array:
        """(outcomes,): by the log spread, which is the expected squared residuals less their count.

        ``pooled`` is the subjects' summed information about the departures.
        """
        terms, random = self._terms, self._terms.random_places
        covariance = curves.root @ curves.root.T
        reach = np.zeros((terms.size - 1, terms.size - 1))
        reach[np.ix_(random, random)] = covariance
        own = curves.stacks[:, :-1] + (slopes.reshape(-1, len(reach)) @ reach).reshape(slopes.shape)
        crosses = (self._sums[..., -1, :-1] / curves.noise[:, None]).reshape(len(own), 1, -1)
        explained = np.einsum("ik,ika,ika->a", weights, own, crosses + slopes)
        squares = self._sums[..., -1, -1].sum(axis=0) / curves.noise
        squares -= explained.reshape(terms.outcomes, -1).sum(axis=1)
        squares += np.diag(pooled @ covariance).reshape(terms.outcomes, -1).sum(axis=1)
        return squares - self._visits.counts.sum(axis=0)

    def _loss(self, vector: Array) -> tuple[float, Array]:
        point, terms = self._point(vector), self._terms
        curves, random = point.curves, terms.random_places
        information, log_dets = curves.integrated(self._sums, self._visits.counts)
        log_priors = self._log_priors(point)
        distances = squared_distances(information, curves.stacks)
        fits, weights = log_totals(log_priors + self._barred - 0.5 * distances)
        slopes = np.ascontiguousarray(_slopes(information, curves.stacks))
        weighted = slopes * weights[..., None]
        of_stacks = weighted.sum(axis=0)
        pooled = information.sum(axis=0)[np.ix_(random, random)]
        scatter = weighted.reshape(weights.size, -1).T @ slopes.reshape(weights.size, -1)
        parts = (
            self._design.T @ (weights - np.exp(log_priors)),
            of_stacks[:, terms.curve_places] @ self._of_curves,
            of_stacks[:, terms.effect_places].sum(axis=0) @ self._of_effects,
            self._of_root.T @ (scatter[np.ix_(random, random)] - pooled) @ curves.root,
            self._of_noise * self._noise_slopes(curves, slopes, weights, pooled),
        )
        gradient = np.concatenate([part.ravel() for part in parts])
        return float(np.mean(0.5 * log_dets - fits)), -gradient / len(fits)

    def climb(self, point: _Point, iterations: int) -> tuple[float, _Point]:
        from scipy.optimize import Bounds, minimize

        vector = self._vector(point)
        reach = np.full(len(vector), np.inf)
        reach[: self._ends[0]] = 30
        reach[self._ends[-1] :] = -np.log(_LEAST_SPREAD) / self._of_noise
        options = {"maxiter": iterations, "maxcor": 30, "ftol": 1e-9, "gtol": 1e-6}
        result = minimize(
            self._loss, vector, jac=True, bounds=Bounds(-reach, reach), options=options
        )
        return -result.fun * self._problem.n_rows, self._point(result.x)

    def start(self, rng: np.random.Generator, number: int) -> _Point:
        """From k-means of the subjects' own curves, or from those nearest to random subjects."""
        around, count = self._around, self._sizes[1][0]
        information, _ = around.integrated(self._sums, self._visits.counts)
        slopes = _slopes(information, around.stacks)[:, 0, self._terms.curve_places]
        steps = slopes @ self._of_curves
        points = steps @ self._of_curves.T if number % 4 == 0 else steps
        if number % 2 == 0:
            labels = kmeans(points, count, rng, tries=1)
        else:
            seeds = points[rng.integers(len(points), size=count)]
            labels = np.argmax(2 * points @ seeds.T - np.sum(seeds**2, axis=1), axis=1)
        sizes = np.bincount(labels, minlength=count) + 1
        shifts = group_sums(steps, labels, count) / sizes[:, None] @ self._of_curves.T
        coefficients = around.coefficients + shifts.reshape(count, self._terms.outcomes, -1)
        odds = np.zeros(self._sizes[0])
        odds[0] = np.log(sizes)
        root = 0.7 * around.root + 0.05 * self._of_root  # A root that is singular would stay so.
        return _Point(odds, attrs.evolve(around, coefficients=coefficients, root=root))

    def maximum(self, value: float, point: _Point, repeats: int) -> CurveMaximum:
        log_priors = self._log_priors(point)
        log_odds = point.curves.log_densities(self._visits) + log_priors + self._barred
        priors = np.broadcast_to(np.exp(log_priors), log_odds.shape)
        weights = priors.mean(axis=0)
        order = np.argsort(-weights, kind="stable")
        curves = attrs.evolve(point.curves, coefficients=point.curves.coefficients[order])
        occasions, count = self._visits.occasions, len(order)
        snapshot = curves.snapshot(weights[order], occasions)
        means = snapshot.means
        log_spreads = np.broadcast_to(0.5 * np.log(snapshot.noise), means.shape)
        n_parameters = self._terms.count_parameters(count) + curves.effects.size
        return CurveMaximum(
            log_likelihood=value,
            n_parameters=n_parameters + len(self._units) * (count - 1),
            weights=weights[order],
            classes=Classes(means, np.empty((count, 0, means.shape[1])), log_spreads),
            coefficients=(point.odds.T / self._units)[order],
            priors=priors[:, order],
            probabilities=log_totals(log_odds)[1][:, order],
            repeats=repeats,
            collapsed=bool(curves.noise.min() < (3 * _LEAST_SPREAD) ** 2),
            curves=curves,
            occasions=occasions,
        )


def _units(problem: Problem) -> Array:
    return np.append(1, np.maximum(problem.predictors.std(axis=0), 1e-100))


def _searched(problem: Problem) -> Problem:
    if problem.n_rows <= _SEARCHED_SUBJECTS:
        return problem
    return problem.take(problem.some_rows(_SEARCHED_SUBJECTS, np.random.default_rng(0)))


def _of_one_class(problem: Problem, shape: Shape) -> CurveMaximum:
    """A linear mixed model. Each climb gives the next its units."""
    assert shape.curve is not None
    degree, n_knots, n_random = shape.curve
    visits = visits_of(problem)
    basis = Basis.of(visits.times, degree, n_knots)
    terms = Terms(len(visits.outcomes), len(basis), n_random, visits.covariates.shape[1])
    curves = Curves(
        basis,
        np.zeros((1, terms.outcomes, terms.curve)),
        np.zeros((terms.outcomes, terms.covariates)),
        0.5 * np.eye(terms.outcomes * terms.random),
        np.full(terms.outcomes, 0.5),
    )
    units = _units(problem)
    point = _Point(np.zeros((len(units), 1)), curves)
    unlabelled = attrs.evolve(problem, known=np.full(problem.n_rows, -1))
    some = _searched(unlabelled)
    for iterations in _RESCALED_CLIMBS:
        point = _Surface(some, units, 1, point.curves).climb(point, iterations)[1]
    surface = _Surface(unlabelled, units, 1, point.curves)
    return surface.maximum(*surface.climb(point, _LONG), repeats=2)


def _of_several(problem: Problem, shape: Shape) -> CurveMaximum:
    around = maximise_curves(problem, attrs.evolve(shape, classes=1)).curves
    some, units = _searched(problem), _units(problem)
    surface = _Surface(some, units, shape.classes, around)
    rng = np.random.default_rng(0)
    tops: list[tuple[float, _Point]] = []
    for _ in range(_ROUNDS):
        begun = [surface.climb(surface.start(rng, number), _SHORT) for number in range(_STARTS)]
        begun.sort(key=lambda top: -top[0])
        tops += [surface.climb(point, _LONG) for _, point in begun[:_FINALISTS]]
        tops.sort(key=lambda top: -top[0])
        repeats = sum(tops[0][0] - value < _SAME for value, _ in tops)
        if repeats >= 2:
            break
    if some is problem:
        return surface.maximum(*tops[0], repeats)
    whole = _Surface(problem, units, shape.classes, around)
    gaps = -np.diff([value for value, _ in tops], prepend=np.inf)
    distinct = [point for (_, point), gap in zip(tops, gaps, strict=True) if gap > _SAME]
    rivals = [whole.climb(point, _SHORT) for point in distinct[:_FINALISTS]]
    _, best = max(rivals, key=lambda top: top[0])
    return whole.maximum(*whole.climb(best, _LONG), repeats)


def maximise_curves(problem: Problem, shape: Shape) -> CurveMaximum:
    """The starts are always the same, so the result depends on no seed, and is found once."""
    known = _found.setdefault(problem, {})
    if shape not in known:
        known[shape] = (_of_one_class if shape.classes == 1 else _of_several)(problem, shape)
    return known[shape]
