"""Pilot runs from levels of the rivals' tree, to find the factor model that describes it best."""

import functools
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from factormix.core import Array, Problem, Sweep
from factormix.core.engine import OFFSETS, generator
from factormix.core.search import Search
from factormix.registry import ModelSpec, Part
from factormix.registry.engine import assemble

from ._rivals import factor_spec

# A free parameter's price in log likelihood when clusters are counted, on top of the half unit that
# a draw loses anyway. It is about Hannan and Quinn's (1979): BIC's would hide clusters that
# overlap.
_LIGHT_PENALTY = 1.5
_LADDER, _FINE_LADDER = (0, 1, 2, 4, 7, 12), (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20)


@attrs.frozen
class Origin:
    """A start, by its name and its number of clusters."""

    start: str
    count: int


ONE = Origin("kmeans", 1)


@attrs.frozen
class Pilot:
    """``bic`` chooses among forms of covariance, and ``score`` among numbers of clusters."""

    origin: Origin
    constraint: str
    factors: int
    bic: float
    score: float
    count: int


def best(pilots: Iterable[Pilot], by: str = "score") -> Pilot:
    return max(pilots, key=lambda pilot: getattr(pilot, by))


class Pilots:
    """Each has a random stream of its own, so that their order changes nothing."""

    def __init__(self, problem: Problem, partitions: dict[Origin, Array], seed: int) -> None:
        self.problem, self.partitions, self._seed = problem, partitions, seed
        spans = np.count_nonzero(np.isfinite(problem.bounds).any(axis=0))
        # Intervals have no outliers, and say less of a mean that is far out.
        self.coarse = bool(spans > 0.25 * problem.data.size)
        n, p = problem.data.shape
        self._most = min(max(p - 2, min(p - 1, 1)), n // 4, 8 if self.coarse else p)
        if len(problem.missing) and not self.coarse:
            self.problem = self._completed(problem)
        self.run = functools.cache(self._run)

    def _completed(self, problem: Problem) -> Problem:
        """With its few latent cells drawn under one cluster: they then speak for no split."""
        model = assemble(
            attrs.evolve(self.spec("CCU", min(self._most, 6), 1), mixing="single"),
            attrs.evolve(problem, known=np.full(problem.n_rows, -1)),
        )
        state, sweep = model.new_state(generator(self._seed, 5)), Sweep(model.steps)
        model.start(state, np.zeros(problem.n_rows, int))
        for _ in range(80):
            sweep(state)
        data = state.data + state.arrays.get(OFFSETS, 0)
        return Problem(data, known=problem.known, covariates=problem.covariates)

    def spec(self, constraint: str, factors: int, count: int) -> ModelSpec:
        """Answers say too little to empty a spare cluster, so for them the count is a bound."""
        if not self.coarse:
            return factor_spec(constraint, factors)
        spec = factor_spec(constraint, factors, "gaussian", 1.5)
        return attrs.evolve(spec, mixing=Part("dirichlet", components=count))

    def _run(self, origin: Origin, constraint: str, factors: int, length: int = 1) -> Pilot:
        most = max(origin.count, self.problem.n_classes)
        stream = (*map(ord, origin.start[0] + constraint), origin.count, factors, length)
        model = assemble(self.spec(constraint, factors, most), self.problem)
        search = Search(model, generator(self._seed, 3, *stream))
        trial = search.pilot(self.partitions[origin], length * (1 + self.coarse))
        count = np.count_nonzero(np.bincount(trial.labels) >= min(3, len(trial.labels) // 4))
        light = trial.score + (search.penalty - _LIGHT_PENALTY) * trial.n_parameters
        return Pilot(
            origin, constraint, factors, min(trial.score, light), light, max(int(count), 1)
        )

    def climb(self, origin: Origin, constraint: str) -> Pilot:
        """Add factors until that fails twice running."""
        found: list[Pilot] = []
        ladder, by = (_FINE_LADDER, "score") if origin == ONE else (_LADDER, "bic")
        for factors in dict.fromkeys(min(q, self._most) for q in ladder):
            found.append(self.run(origin, constraint, factors))
            if best(found, by) not in found[-2:]:
                break
        return best(found, by)

    def longer(self, pilot: Pilot) -> Pilot:
        return self.run(pilot.origin, pilot.constraint, pilot.factors, 3)

    def one(self) -> Pilot:
        return self.longer(self.climb(ONE, "CCU"))

    def nearby(self, pilot: Pilot, constraints: Sequence[str]) -> list[Pilot]:
        """From its origin, with about as many factors."""
        near = range(max(pilot.factors - 1, 0), min(pilot.factors + 1, self._most) + 1)
        return [self.run(pilot.origin, constraint, q) for constraint in constraints for q in near]

    def walk(self, origins: Sequence[Origin], forms: Iterable[tuple[str, int]]) -> list[Pilot]:
        """Some forms from each origin in turn, until two counts running fail."""
        found: list[Pilot] = []
        forms = list(dict.fromkeys(forms))
        for origin in origins:
            if (
                found
                and len(
                    {
                        p.origin.count
                        for p in found
                        if best(found).origin.count < p.origin.count < origin.count
                    }
                )
                > 1
            ):
                break
            found += [self.run(origin, *form) for form in forms]
        return found
