"""The likelihood of a growth mixture (Verbeke and Lesaffre 1996; Muthen and Shedden 1999).

    value of outcome o at time t  =  basis(t) (curves[k, o] + departures[i, o])
                                     + covariates effects[o] + N(0, noise[o])
    departures[i] (b)             ~  N(0, root root'), over the first terms of every outcome

A subject's visits enter only through their `visit_sums`. A *stack* is a class's curve and the
effects for one outcome after another, and then -1, so that residuals are linear in it.
"""

import functools
import math
import weakref

import attrs
import numpy as np

from ._draws import Snapshot
from ._effects import EFFECTS
from ._errors import FactormixError
from ._kernel import Array, kernel
from ._memory import require_memory
from ._problem import Problem
from ._visits import Visits
from .linalg import cholesky

__all__ = [
    "CURVES",
    "Basis",
    "Curves",
    "Terms",
    "integrate",
    "squared_distances",
    "visit_sums",
    "visits_of",
]

CURVES = "curves"
"""The kept variable that has each cluster's (outcomes, terms) coefficients."""

_LEAST_PIVOT = 1e-9


def visits_of(problem: Problem) -> Visits:
    """Where there are none, the columns are one outcome at evenly spaced times."""
    if problem.visits is not None:
        return problem.visits
    n, p = problem.data.shape
    values = problem.data.reshape(-1, 1).copy()
    values[problem.missing] = np.nan
    occasions = np.arange(p, dtype=float)
    covariates = np.repeat(problem.covariates, p, axis=0)
    return Visits(np.full(n, p), np.tile(occasions, n), values, covariates, occasions, ("",))


def _powers(times: Array, knots: Array, degree: int) -> Array:
    """(times, terms): a polynomial's terms, and a truncated power for each inner knot."""
    middle = (knots[0] + knots[-1]) / 2
    reach = (knots[-1] - knots[0]) / 2 or 1.0
    centred = (times[:, None] - middle) / reach
    beyond = np.maximum(times[:, None] - knots[1:-1], 0) / reach
    return np.hstack([centred ** np.arange(degree + 1), beyond**degree])


@attrs.frozen(eq=False)
class Basis:
    """A spline's terms, which are orthonormal over the fitted visits: level, slope, bend and so on.

    ``knots`` run from the first time to the last, and ``transform`` makes the terms of the powers.
    """

    knots: Array
    transform: Array

    @classmethod
    def of(cls, times: Array, degree: int, n_knots: int) -> "Basis":
        """With so many inner knots, at quantiles of the distinct times."""
        distinct = np.unique(times)
        count = degree + 1 + n_knots
        if count <= len(distinct):
            knots = np.quantile(distinct, np.linspace(0, 1, n_knots + 2))
            triangle = np.linalg.qr(_powers(times, knots, degree) / math.sqrt(len(times)), "r")
            pivots = np.diag(triangle)
            if np.abs(pivots).min() > _LEAST_PIVOT:
                return cls(knots, np.linalg.inv(triangle) * np.sign(pivots))
        raise FactormixError(
            f"A curve of degree {degree} with {n_knots} knots has {count} terms, more than these "
            f"{len(distinct):,} distinct times can tell apart. Lower placement.degree or "
            "placement.knots."
        )

    def __len__(self) -> int:
        return len(self.transform)

    def at(self, times: Array) -> Array:
        """(times, terms)."""
        degree = len(self) + 1 - len(self.knots)
        return _powers(times, self.knots, degree) @ self.transform


@attrs.frozen
class Terms:
    """So many terms for each of the ``outcomes``: of a ``curve``, of which the first few are
    ``random``, and of ``covariates``."""

    outcomes: int
    curve: int
    random: int
    covariates: int

    @property
    def size(self) -> int:
        """Of a stack."""
        return self.outcomes * (self.curve + self.covariates) + 1

    def _places(self, first: int, count: int) -> Array:
        starts = np.arange(self.outcomes) * (self.curve + self.covariates) + first
        return np.add.outer(starts, np.arange(count)).ravel()

    @property
    def curve_places(self) -> Array:
        return self._places(0, self.curve)

    @property
    def random_places(self) -> Array:
        return self._places(0, self.random)

    @property
    def effect_places(self) -> Array:
        return self._places(self.curve, self.covariates)

    def count_parameters(self, classes: int) -> int:
        """Of the curves, the departures' covariance and the noise."""
        random = self.outcomes * self.random
        return self.outcomes * (classes * self.curve + 1) + random * (random + 1) // 2


_last_sums: weakref.WeakKeyDictionary[Visits, tuple[bytes, Array]] = weakref.WeakKeyDictionary()


def visit_sums(visits: Visits, basis: Basis) -> Array:
    """(subjects, outcomes, width, width): products of the terms, the covariates and the value."""
    key = basis.knots.tobytes() + basis.transform.tobytes()
    last_key, sums = _last_sums.get(visits, (b"", np.empty(0)))
    if key == last_key:
        return sums
    design = np.hstack([basis.at(visits.times), visits.covariates])
    n, n_outcomes = visits.counts.shape
    width = design.shape[1] + 1
    require_memory(
        32 * n * (n_outcomes * width) ** 2,
        f"A growth model with {n_outcomes * (width - 1):,} terms",
        "Use fewer outcomes, covariates or knots.",
    )
    sums = np.empty((n, n_outcomes, width, width))
    for o, values in enumerate(visits.values.T):
        seen = ~np.isnan(values)
        columns = np.column_stack([design, values])[seen].T
        subjects = visits.subjects[seen]
        for a, b in zip(*np.triu_indices(width), strict=True):
            sums[:, o, a, b] = sums[:, o, b, a] = np.bincount(subjects, columns[a] * columns[b], n)
    _last_sums[visits] = key, sums
    return sums


@kernel
def integrate(
    visit_sums: Array,
    visit_counts: Array,
    visit_precisions: Array,
    departure_root: Array,
    random_places: Array,
    information: Array,
    log_dets: Array,
    gains: Array,
    gain_roots: Array,
) -> None:
    """Integrate out each subject's departures, by Woodbury's identity.

    Subject i's log density under a stack s is then -(log_dets[i] + s' information[i] s) / 2. With
    C its ``gain_roots``, its departures are root C'^-1 (z - gains[i] s), for standard normal z.
    """
    n, n_outcomes, width, _ = visit_sums.shape
    q, last = len(random_places), information.shape[1] - 1
    log_variances = np.log(2 * math.pi / visit_precisions)
    system = np.empty((q, q))
    for i in range(n):
        for a in range(last + 1):
            for b in range(last + 1):
                information[i, a, b] = 0.0
        log_det = 0.0
        for o in range(n_outcomes):
            log_det += visit_counts[i, o] * log_variances[o]
            for a in range(width):
                row = o * (width - 1) + a if a < width - 1 else last
                for b in range(width):
                    column = o * (width - 1) + b if b < width - 1 else last
                    information[i, row, column] += visit_precisions[o] * visit_sums[i, o, a, b]
        for h in range(q):
            for b in range(last + 1):
                total = 0.0
                for g in range(q):
                    total += departure_root[g, h] * information[i, random_places[g], b]
                gains[i, h, b] = total
            for f in range(h + 1):
                total = 1.0 if f == h else 0.0
                for g in range(q):
                    total += gains[i, h, random_places[g]] * departure_root[g, f]
                system[h, f] = total
        log_dets[i] = log_det + cholesky(system, q)
        for h in range(q):
            for g in range(h + 1):
                gain_roots[i, h, g] = system[h, g]
            for b in range(last + 1):
                total = gains[i, h, b]
                for g in range(h):
                    total -= system[h, g] * gains[i, g, b]
                gains[i, h, b] = total / system[h, h]
        for a in range(last + 1):
            for b in range(a + 1):
                total = information[i, a, b]
                for h in range(q):
                    total -= gains[i, h, a] * gains[i, h, b]
                information[i, a, b] = total
                information[i, b, a] = total


def squared_distances(information: Array, stacks: Array) -> Array:
    """(subjects, K): Mahalanobis's, of each subject's values from each class's curves."""
    pairs = stacks[:, :, None] * stacks[:, None, :]
    return information.reshape(len(information), -1) @ pairs.reshape(len(stacks), -1).T


@attrs.frozen(eq=False, slots=False)
class Curves:
    """A growth mixture's parameters.

    Attributes
    ----------
    coefficients
        (K, outcomes, terms of the basis).
    effects
        (outcomes, covariates).
    root
        Square: of the covariance of a subject's departures, outcome by outcome.
    noise
        (outcomes,) variances.
    """

    basis: Basis
    coefficients: Array
    effects: Array
    root: Array
    noise: Array

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Curves":
        kept = snapshot.kept
        shape = len(snapshot.weights), *snapshot.cluster_kept[CURVES].shape[1:]
        return cls(
            Basis(kept["curve_knots"], kept["curve_transform"]),
            np.broadcast_to(snapshot.cluster_kept[CURVES], shape),
            kept["visit_effects"],
            kept["departure_root"],
            kept["visit_noise"],
        )

    @functools.cached_property
    def terms(self) -> Terms:
        n_outcomes, n_covariates = self.effects.shape
        return Terms(n_outcomes, len(self.basis), len(self.root) // n_outcomes, n_covariates)

    @functools.cached_property
    def stacks(self) -> Array:
        """(K, size)."""
        count = len(self.coefficients)
        stacks = np.full((count, self.terms.size), -1.0)
        stacks[:, self.terms.curve_places] = self.coefficients.reshape(count, -1)
        stacks[:, self.terms.effect_places] = self.effects.ravel()
        return stacks

    def at(self, times: Array) -> Array:
        """(K, outcomes, times), at the average covariates."""
        return self.coefficients @ self.basis.at(times).T

    def departures_at(self, times: Array) -> Array:
        """(random terms, outcomes x times): what a unit of each adds."""
        return np.kron(np.eye(len(self.noise)), self.basis.at(times)[:, : self.terms.random].T)

    def snapshot(self, weights: Array, occasions: Array) -> Snapshot:
        """Its means, loadings and noise are those of a visit at each of the occasions."""
        kept = {
            "curve_knots": self.basis.knots,
            "curve_transform": self.basis.transform,
            "visit_effects": self.effects,
            "departure_root": self.root,
            "visit_noise": self.noise,
        }
        if self.effects.size:
            kept[EFFECTS] = np.repeat(self.effects.T, len(occasions), axis=1)
        return Snapshot(
            weights,
            self.at(occasions).reshape(len(weights), -1),
            (self.root.T @ self.departures_at(occasions))[None],
            np.repeat(self.noise, len(occasions))[None],
            np.zeros(len(weights), np.int64),
            cluster_kept={CURVES: self.coefficients},
            kept=kept,
        )

    def integrated(self, sums: Array, counts: Array) -> tuple[Array, Array]:
        """The ``information`` and ``log_dets`` of `integrate`."""
        n, q, size = len(sums), len(self.root), self.terms.size
        information = np.empty((n, size, size))
        log_dets = np.empty(n)
        given = sums, counts, 1 / self.noise, np.array(self.root, order="C")
        unused = np.empty((n, q, size)), np.empty((n, q, q))
        integrate(*given, self.terms.random_places, information, log_dets, *unused)
        return information, log_dets

    def distances(self, visits: Visits) -> tuple[Array, Array]:
        """The (subjects, K) `squared_distances`, and the (subjects,) ``log_dets``."""
        information, log_dets = self.integrated(visit_sums(visits, self.basis), visits.counts)
        return squared_distances(information, self.stacks), log_dets

    def log_densities(self, visits: Visits) -> Array:
        """(subjects, K)."""
        distances, log_dets = self.distances(visits)
        return -0.5 * (distances + log_dets[:, None])

    def drawn(self, visits: Visits, labels: Array, rng: np.random.Generator) -> Visits:
        """New values for subjects of these classes, with the same times and gaps."""
        terms = self.terms
        departures = rng.standard_normal((len(labels), len(self.root))) @ self.root.T
        own = self.coefficients[labels]
        own[..., : terms.random] += departures.reshape(len(labels), terms.outcomes, terms.random)
        values = np.einsum("vop,vp->vo", own[visits.subjects], self.basis.at(visits.times))
        values += visits.covariates @ self.effects.T
        values += np.sqrt(self.noise) * rng.standard_normal(values.shape)
        return attrs.evolve(visits, values=np.where(np.isnan(visits.values), np.nan, values))
