"""Pilot runs from levels of the rivals' tree, to find the factor model that describes it best."""

import functools
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from factormix.core import Array, Problem
from factormix.core.engine import generator
from factormix.core.search import Search
from factormix.registry import ModelSpec
from factormix.registry.engine import assemble

from ._rivals import factor_spec

# A free parameter's price in log likelihood, on top of the half unit that a draw loses anyway.
# It is about Hannan and Quinn's (1979): BIC's would hide clusters that overlap.
PENALTY = 1.5
_LADDER, _FINE_LADDER = (0, 1, 2, 4, 7, 12, 20), (0, 1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20)


@attrs.frozen
class Origin:
    """A start, by its name and its number of clusters."""

    start: str
    count: int


@attrs.frozen
class Pilot:
    origin: Origin
    constraint: str
    factors: int
    score: float
    count: int


def best(pilots: Iterable[Pilot]) -> Pilot:
    return max(pilots, key=lambda pilot: pilot.score)


class Pilots:
    """Each has a random stream of its own, so that their order changes nothing."""

    def __init__(self, problem: Problem, partitions: dict[Origin, Array], seed: int) -> None:
        self.problem, self.partitions, self._seed = problem, partitions, seed
        spans = np.count_nonzero(np.isfinite(problem.bounds).any(axis=0))
        # Intervals have no outliers, and say less of a mean that is far out.
        self._coarse = spans > 0.25 * problem.data.size
        self._length = 2 if spans else 1
        n, p = problem.data.shape
        self._most = min(max(p - 2, min(p - 1, 1)), n // 4, 8 if self._coarse else p)
        self.run = functools.cache(self._run)

    def spec(self, constraint: str, factors: int) -> ModelSpec:
        return factor_spec(constraint, factors, *(("gaussian", 1.5) if self._coarse else ()))

    def _run(self, origin: Origin, constraint: str, factors: int, length: int = 1) -> Pilot:
        stream = (*map(ord, origin.start[0] + constraint), origin.count, factors, length)
        model = assemble(self.spec(constraint, factors), self.problem)
        search = Search(model, generator(self._seed, 3, *stream), PENALTY)
        trial = search.pilot(self.partitions[origin], length * self._length)
        count = np.count_nonzero(np.bincount(trial.labels) >= min(3, len(trial.labels) // 4))
        return Pilot(origin, constraint, factors, trial.score, max(int(count), 1))

    def climb(self, origin: Origin, constraint: str) -> Pilot:
        """Add factors until that fails twice running."""
        found: list[Pilot] = []
        for factors in dict.fromkeys(
            min(q, self._most) for q in (_FINE_LADDER if origin.count == 1 else _LADDER)
        ):
            found.append(self.run(origin, constraint, factors))
            if best(found) not in found[-2:]:
                break
        return best(found)

    def polish(self, pilot: Pilot) -> Pilot:
        """With longer runs, and one factor more or fewer."""
        nearby = [
            q for q in (pilot.factors - 1, pilot.factors, pilot.factors + 1) if 0 <= q <= self._most
        ]
        quick = best(self.run(pilot.origin, pilot.constraint, q) for q in nearby)
        return self.run(quick.origin, quick.constraint, quick.factors, 3)

    def survey(self, origin: Origin, constraints: Sequence[str]) -> list[Pilot]:
        return [self.climb(origin, constraint) for constraint in constraints]

    def walk(self, origins: Sequence[Origin], models: Sequence[Pilot]) -> list[Pilot]:
        """The best of some models from each origin in turn, until three counts running fail."""
        found: list[Pilot] = []
        pairs = dict.fromkeys(
            [(models[0].constraint, 0), *((m.constraint, m.factors) for m in models)]
        )
        for origin in origins:
            found.append(best(self.run(origin, *pair) for pair in pairs))
            if (
                len({p.origin.count for p in found if p.origin.count > best(found).origin.count})
                >= 3
            ):
                break
        return found
