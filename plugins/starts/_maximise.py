"""The maximum of a finite mixture's likelihood, from many starts."""

import attrs
import numpy as np

from factormix.core import Array, Constraint, FactormixError, Model, Problem, Snapshot
from factormix.core.engine import COEFFICIENTS, count_loadings, options_of, surplus_parameters
from factormix.core.partitions import group_sums, kmeans
from factormix.core.spectrum import embed, principal_axes

from ._likelihood import MOST_INTEGRATED, Classes, InClosedForm, OnGrid, cell_moments, log_totals

_STARTS, _FINALISTS, _ROUNDS = 30, 6, 4
_REPEATS_AMONG_MANY = 4
_SHORT, _LONG = 25, 3000  # Iterations.
_SAME = 0.01  # Two log likelihoods this close are one maximum.
_REACH = 8.0  # Of a mean or a loading where only their sign is seen: beyond it, chances are 0 or 1.
_LEAST_SPREAD = 1e-3  # Of the column's own.
_QUICK_SURPLUS = 500  # Up to so many classes or factors, a search ends even if most are idle.


@attrs.frozen
class Shape:
    """So many ``classes``, each with so many ``factors``; or with a ``curve``.

    That is a growth model's degree, its knots and its random terms.
    """

    classes: int
    factors: int
    constraint: Constraint
    curve: tuple[int, int, int] | None = None

    @property
    def has_own_loadings(self) -> bool:
        """Whether there are classes whose loadings differ."""
        return self.classes > 1 and self.factors > 0 and not self.constraint.shared_loadings

    @classmethod
    def of(cls, model: Model) -> "Shape":
        classes, factors = model.mixing.most_clusters() or 1, model.context.n_factors
        n, p = model.problem.data.shape
        for count, what, room, of, key in (
            (classes, "classes", n, "rows", "mixing.components"),
            (factors, "factors", p, "columns", "shrinkage.factors"),
        ):
            if count > max(room, _QUICK_SURPLUS):
                raise FactormixError(
                    f"A maximum of the likelihood cannot tell {count:,} {what} apart in {room:,} "
                    f"{of}. Lower {key}."
                )
        if model.placement.name != "growth":
            return cls(classes, factors, model.constraint)
        options = options_of(model.placement)
        curve = options["degree"], options["knots"], options["random"]
        return cls(classes, 0, model.constraint, curve)


def obstacle(model: Model) -> str | None:
    """Why this model's likelihood cannot be maximised here, if it cannot."""
    problem, q = model.problem, model.context.n_factors
    of_curves = model.placement.name == "growth"
    obstacles = {
        "its number of classes is not fixed": model.mixing.learns_count(),
        "its number of factors is not fixed": any(
            "reshaped" in step.writes for step in model.partners.shrinkage
        ),
        "its classes are not Gaussian factor models of their own": not of_curves
        and (model.placement.name != "mfa" or getattr(model.placement, "tails", "") != "gaussian"),
        "it adjusts for covariates": problem.covariates.size and not of_curves,
        "its membership part is no logit": model.membership and model.membership.name != "logistic",
        f"it has more than {MOST_INTEGRATED} factors, and columns that are not measurements": (
            problem.has_intervals and q > MOST_INTEGRATED
        ),
    }
    return next((reason for reason, holds in obstacles.items() if holds), None)


@attrs.frozen(eq=False)
class Maximum:
    """The best that was found, on the sampler's scale, with the largest class first.

    ``priors`` and ``probabilities`` are (rows, classes): before a row's cells are seen, and after.
    ``coefficients`` are (classes, 1 + predictors): the priors' log odds, by the predictors' units.
    ``repeats`` is how many starts reached it. ``collapsed`` says that a class's variance fell to
    nothing in some direction, which makes the likelihood as large as one likes.
    """

    log_likelihood: float
    n_parameters: int
    weights: Array
    classes: Classes
    coefficients: Array
    priors: Array
    probabilities: Array
    repeats: int
    collapsed: bool

    def snapshot(self) -> Snapshot:
        """In the form of a chain's draw."""
        classes = self.classes
        noise = np.exp(2 * classes.log_spreads)
        n_factors = np.full(len(noise), classes.loadings.shape[1])
        has_predictors = self.coefficients.shape[1] > 1
        kept = {COEFFICIENTS: self.coefficients} if has_predictors else {}
        return Snapshot(
            self.weights, classes.means, classes.loadings, noise, n_factors, cluster_kept=kept
        )

    def imputed(self, problem: Problem) -> Array:
        """(2, cells that are not known exactly): their means and variances, given their rows."""
        classes, limits = self.classes, problem.limits()
        chances = self.probabilities[problem.missing // problem.n_columns]
        means, squares = np.zeros((2, len(chances)))
        for k in range(len(self.weights) if len(chances) else 0):
            parameters = classes.means[k], classes.loadings[k], classes.log_spreads[k]
            mean, variance = (m.flat[problem.missing] for m in cell_moments(*limits, *parameters))
            means += chances[:, k] * mean
            squares += chances[:, k] * (variance + mean**2)
        return np.array([means, np.maximum(squares - means**2, 0)])

    def working_cells(self, rng: np.random.Generator) -> Array:
        """New cells for the same rows, from this model."""
        n_rows = len(self.priors)
        passed = rng.random((n_rows, 1)) >= self.priors.cumsum(axis=1)[:, :-1]
        labels = passed.sum(axis=1)
        scores = rng.standard_normal((n_rows, self.classes.loadings.shape[1]))
        common = np.einsum("ih,ihj->ij", scores, self.classes.loadings[labels])
        noise = rng.standard_normal(common.shape) * np.exp(self.classes.log_spreads[labels])
        return self.classes.means[labels] + common + noise


def _without_wild_cells(spreads: Array, data: Array) -> Array:
    """Beside a spread that one far value has set, any class's would pass for none."""
    widths = np.ptp(np.quantile(data, [0.05, 0.95], axis=0), axis=0)
    return np.where(widths > 0, np.minimum(spreads, widths), spreads)


class _Surface:
    """The mean log likelihood of a row, as a function of one vector of all the parameters."""

    def __init__(self, problem: Problem, shape: Shape) -> None:
        self._problem, self._shape = problem, shape
        count, q, p = shape.classes, shape.factors, problem.n_columns
        records = np.column_stack([*problem.limits(), problem.known, problem.predictors])
        records, which, sizes = np.unique(records, axis=0, return_inverse=True, return_counts=True)
        low, high, known, predictors = np.split(records, [p, 2 * p, 2 * p + 1], axis=1)
        units = np.maximum(problem.predictors.std(axis=0), 1e-100)
        self._design = np.column_stack([np.ones(len(records)), predictors / units])
        self._units = np.append(1, units)
        self._which = which.ravel()
        self._shares = sizes / problem.n_rows
        self._barred = np.where((known >= 0) & (known != np.arange(count)), -np.inf, 0)
        closed = q and not problem.has_intervals
        self._densities = InClosedForm(low, high) if closed else OnGrid(low, high, q)
        groups = np.asarray(shape.constraint.noise_groups(p))
        self._groups = np.eye(groups.max() + 1)[groups]
        self._unseen = ~problem.scale_free @ self._groups == 0  # Spreads that no record can tell.
        matrices = 1 if shape.constraint.shared_loadings else count
        noises = 1 if shape.constraint.shared_noise else count
        terms = self._design.shape[1]
        self._sizes = (terms, count), (count, p), (matrices, q, p), (noises, len(self._unseen))
        self._ends = np.cumsum([np.prod(size) for size in self._sizes])
        self._spreads = np.maximum(problem.data.std(axis=0), 1e-100)
        self._least_spreads = _LEAST_SPREAD * _without_wild_cells(self._spreads, problem.data)
        self._floors = self._by_group(np.log(self._least_spreads))
        of_covariances = matrices * count_loadings(p, q) + noises * np.count_nonzero(~self._unseen)
        of_covariances -= surplus_parameters(shape.constraint, [q] * matrices, problem.scale_free)
        self.n_parameters = int(terms * (count - 1) + count * p + of_covariances)
        self._exact = np.any(low == high, axis=0)

    def _by_group(self, values: Array) -> Array:
        return np.where(self._unseen, 0, values @ self._groups / self._groups.sum(axis=0))

    def _packed(self, *parts: Array | float) -> Array:
        pairs = zip(parts, self._sizes, strict=True)
        return np.concatenate([np.broadcast_to(part, size).ravel() for part, size in pairs])

    def _parts(self, vector: Array) -> list[Array]:
        pairs = zip(np.split(vector, self._ends[:-1]), self._sizes, strict=True)
        return [part.reshape(size) for part, size in pairs]

    def _unpacked(self, vector: Array) -> tuple[Array, Classes]:
        """(distinct rows, classes) log weights, and the classes."""
        coefficients, means, loadings, log_spreads = self._parts(vector)
        count = len(means)
        loadings = np.repeat(loadings, count // len(loadings), axis=0)
        log_spreads = np.repeat(log_spreads @ self._groups.T, count // len(log_spreads), axis=0)
        odds = self._design @ coefficients if len(coefficients) > 1 else coefficients
        return odds - log_totals(odds)[0][:, None], Classes(means, loadings, log_spreads)

    def _loss(self, vector: Array) -> tuple[float, Array]:
        log_weights, classes = self._unpacked(vector)
        log_densities, gradient = self._densities(classes)
        fits, probabilities = log_totals(log_densities + log_weights + self._barred)
        weights = probabilities * self._shares[:, None]
        slopes = gradient(weights)
        of_loadings = slopes.loadings
        of_spreads = slopes.log_spreads @ self._groups
        if self._shape.constraint.shared_loadings:
            of_loadings = of_loadings.sum(axis=0)
        if self._shape.constraint.shared_noise:
            of_spreads = of_spreads.sum(axis=0)
        of_odds = self._design.T @ (weights - self._shares[:, None] * np.exp(log_weights))
        parts = of_odds, slopes.means, of_loadings, of_spreads
        return -float(self._shares @ fits), -np.concatenate([part.ravel() for part in parts])

    def climb(
        self, vector: Array, iterations: int, *, until_singular: bool = False
    ) -> tuple[float, Array]:
        from scipy.optimize import Bounds, minimize

        def stop_if_singular(reached: Array) -> None:
            if self.singular(reached):
                raise StopIteration

        reach = np.where(self._problem.scale_free, _REACH, np.inf)
        ceilings = self._by_group(np.log(self._spreads / _LEAST_SPREAD))
        bounds = Bounds(
            self._packed(-30, -reach, -reach, self._floors),
            self._packed(30, reach, reach, ceilings),
        )
        options = {"maxiter": iterations, "ftol": 1e-11, "gtol": 1e-7}
        watch = stop_if_singular if until_singular and self._exact.any() else None
        result = minimize(
            self._loss, vector, jac=True, bounds=bounds, options=options, callback=watch
        )
        return -result.fun * self._problem.n_rows, result.x

    def start(self, rng: np.random.Generator, number: int) -> Array:
        """From k-means, from the rows nearest to random ones, or from rows dealt at random."""
        data, count = self._problem.data, self._shape.classes
        seeds = data[rng.integers(len(data), size=count)]
        labels = rng.integers(count, size=len(data))
        if number % 5 == 0:
            labels = kmeans(embed(data), count, rng, tries=1)
        elif number % 5 < 3:
            labels = np.argmax(2 * data @ seeds.T - np.sum(seeds**2, axis=1), axis=1)
        sizes = np.bincount(labels, minlength=count) + 1
        means = group_sums(data, labels, count) / sizes[:, None]
        variances, axes = principal_axes(data - means[labels], self._shape.factors)
        means += 0.2 * self._spreads * rng.standard_normal(means.shape)
        loadings = np.sqrt(0.5 * variances)[:, None] * axes
        coefficients = np.zeros(self._sizes[0])
        coefficients[0] = np.log(sizes)
        return self._packed(coefficients, means, loadings, self._by_group(np.log(self._spreads)))

    def collapsed(self, vector: Array) -> bool:
        """Noise may vanish beside a factor (a Heywood case), but a whole variance may not."""
        classes = self._unpacked(vector)[1]
        variances = np.exp(2 * classes.log_spreads) + np.sum(classes.loadings**2, axis=1)
        return bool(np.any(self._exact & (variances < (3 * self._least_spreads) ** 2)))

    def singular(self, vector: Array) -> bool:
        """Whether a class has `collapsed` in any direction, be it a column's or not.

        That is whether its covariance, less a negligible one, has a negative eigenvalue. Each
        column with no noise gives one, unless the factors make up for it (Haynsworth 1968). Some
        handful of rows always lies near a plane, so a thin class with its own loadings needs more.
        """
        log_weights, classes = self._unpacked(vector)
        sizes = self._problem.n_rows * np.exp(log_weights).mean(axis=0)
        is_thin = self._shape.has_own_loadings & (sizes < self.n_parameters / len(sizes))
        negligible = np.outer(np.where(is_thin, 30, 3), self._least_spreads)
        margins = np.exp(2 * classes.log_spreads) - negligible**2
        margins = margins[:, self._exact]
        loadings = classes.loadings[..., self._exact]
        weighted = loadings / margins[:, None]
        systems = np.eye(self._shape.factors) + weighted @ loadings.swapaxes(1, 2)
        made_up = np.count_nonzero(np.linalg.eigvalsh(systems) < 0, axis=1)
        return bool(np.any(np.count_nonzero(margins < 0, axis=1) > made_up))

    def maximum(self, value: float, vector: Array, repeats: int) -> Maximum:
        log_weights, classes = self._unpacked(vector)
        probabilities = log_totals(self._densities(classes)[0] + log_weights + self._barred)[1]
        priors = np.broadcast_to(np.exp(log_weights), probabilities.shape)
        weights = self._shares @ priors
        order = np.argsort(-weights, kind="stable")
        coefficients = self._parts(vector)[0].T / self._units
        return Maximum(
            value,
            self.n_parameters,
            weights[order],
            Classes(classes.means[order], classes.loadings[order], classes.log_spreads[order]),
            coefficients[order],
            priors[self._which][:, order],
            probabilities[self._which][:, order],
            repeats,
            self.singular(vector),
        )


def _finals(surface: _Surface, begun: list[Array], thorough: bool) -> list[tuple[float, Array]]:
    """Long climbs from the first few. If ``thorough``, one that turns singular is replaced."""
    tops = []
    n_counted = 0
    for vector in begun:
        tops.append(surface.climb(vector, _LONG, until_singular=thorough))
        n_counted += not (thorough and surface.singular(tops[-1][1]))
        if n_counted == _FINALISTS:
            break
    return tops


def maximise(problem: Problem, shape: Shape, *, thorough: bool = False) -> Maximum:
    """Short climbs from many starts, and long ones from the best, until the top is reached twice.

    The starts are always the same, so the result depends on no seed. A chain's start needs no
    more. A maximum that is reported should be ``thorough``: that looks past the climbs that turn
    singular, which lead while they last, and for longer where classes have their own loadings.
    """
    surface = _Surface(problem, shape)
    rng = np.random.default_rng(0)
    starts = _STARTS if shape.classes > 1 else 2
    enough = _REPEATS_AMONG_MANY if thorough and shape.has_own_loadings else 2
    is_degenerate = surface.singular if thorough else surface.collapsed

    def rank(top: tuple[float, Array]) -> tuple[bool, float]:
        return is_degenerate(top[1]), -top[0]

    tops: list[tuple[float, Array]] = []
    for _ in range(_ROUNDS):
        begun = [surface.climb(surface.start(rng, number), _SHORT) for number in range(starts)]
        tops += _finals(surface, [vector for _, vector in sorted(begun, key=rank)], thorough)
        value, vector = min(tops, key=rank)
        repeats = sum(abs(value - other) < _SAME for other, _ in tops)
        if repeats >= enough or (thorough and is_degenerate(vector)):
            break
    return surface.maximum(value, vector, repeats)
