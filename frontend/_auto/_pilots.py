"""Pilot runs from the chosen clusters, to find the factor model that describes them best."""

import functools

import attrs

from factormix._choice import answers_spec, factor_spec, mostly_answers
from factormix._work import Work, crew
from factormix.core import Array, Problem
from factormix.core.engine import generator
from factormix.core.search import Search
from factormix.registry import ModelSpec
from factormix.registry.engine import assemble

_LADDER = (0, 1, 2, 3, 4, 6, 8, 12, 16)
_MOST_FOR_ANSWERS = 8
_ROWS_A_FACTOR = 4


@attrs.frozen
class Pilot:
    constraint: str
    factors: int
    score: float


def spec_for(problem: Problem, constraint: str, factors: int, count: int) -> ModelSpec:
    """Answers say too little to empty a spare cluster, so for them the count is a bound."""
    if mostly_answers(problem):
        return answers_spec(constraint, factors, max(count, problem.n_classes))
    return factor_spec(constraint, factors)


def _run(
    problem: Problem, labels: Array, constraint: str, factors: int, effects: str, seed: int
) -> Pilot:
    """Each has a random stream of its own, so that their order changes nothing."""
    spec = spec_for(problem, constraint, factors, int(labels.max()) + 1)
    model = assemble(attrs.evolve(spec, effects=effects), problem)
    search = Search(model, generator(seed, 3, *map(ord, constraint), factors))
    trial = search.pilot(labels, 2 if mostly_answers(problem) else 1)
    return Pilot(constraint, factors, trial.score)


def _climb(problem: Problem, labels: Array, constraint: str, effects: str, seed: int) -> Pilot:
    """Add factors until that fails twice running."""
    n, p = problem.data.shape
    most = min(max(p - 2, min(p - 1, 1)), n // _ROWS_A_FACTOR)
    if mostly_answers(problem):
        most = min(most, _MOST_FOR_ANSWERS)
    pilots: list[Pilot] = []
    for factors in dict.fromkeys(min(rung, most) for rung in _LADDER):
        pilots.append(_run(problem, labels, constraint, factors, effects, seed))
        best = max(pilots, key=lambda pilot: pilot.score)
        if best not in pilots[-2:]:
            break
    return best


def best_form(problem: Problem, labels: Array, rotated: bool, effects: str, seed: int) -> Pilot:
    """The constraint and number of factors with the best BIC, from these labels."""
    constraints = ["CCC", "UCC"] if rotated else ["CCU", "UCU", "UUU"]
    if labels.max() == 0:
        constraints = ["CCU"]
    tasks = [
        functools.partial(_climb, problem, labels, name, effects, seed) for name in constraints
    ]
    pilots = crew().run(tasks, Work(lasts="seconds"), "Choosing a model")
    return max(pilots, key=lambda pilot: pilot.score)
