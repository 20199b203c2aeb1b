"""The model for subjects' visits: what it cannot take, and how the default chooses it."""

import math

import attrs
import numpy as np

from factormix._auto import Changes
from factormix._input import CONTINUOUS, Table
from factormix.core import FactormixError, Problem, Visits
from factormix.core.engine import listed
from factormix.plugins.starts import Maximum, Shape, maximise
from factormix.registry import ModelSpec, presets
from factormix.registry.engine import assemble, registry

GROWTH = "growth"
_DEGREES = {1: "straight", 2: "quadratic", 3: "cubic"}
_RANDOM = ("nothing but noise", "level", "level and slope")
_MOST_CLASSES, _PAST_THE_BEST, _SUBJECTS_A_CLASS = 8, 2, 5
_CELLS_A_VALUE = 30  # A visit's value costs a sweep as much as so many cells of a table do.


def _takes_visits(spec: ModelSpec) -> bool:
    return bool(registry().find("placement", spec.placement.name).takes_visits)


def sweep_cells(table: Table, problem: Problem) -> int:
    """The size by which a run's length is set."""
    return _CELLS_A_VALUE * table.visits.values.size if table.visits else problem.data.size


def check_visits(table: Table, spec: ModelSpec) -> None:
    if table.visits is None:
        return
    if not _takes_visits(spec):
        raise FactormixError(
            f"The placement {spec.placement.name!r} knows nothing of times. With subject and time, "
            f"name no model, or name {GROWTH}."
        )
    is_idle = {
        "shrinkage": spec.shrinkage.name != "gaussian" or spec.shrinkage.options.get("factors"),
        "scaling": spec.scaling not in ("unit", "global"),
        "types": any(part != CONTINUOUS for _, part in spec.types),
        "repeats": spec.repeats != "all",
        **{name: getattr(spec, name) for name in ("reduce", "rows", "rivals")},
    }
    if idle := [name for name, value in is_idle.items() if value]:
        raise FactormixError(
            f"Trajectories have no use for the setting {listed(idle)}. Leave it as the preset "
            f"{GROWTH} has it. The curves are set by placement.degree, placement.knots and "
            "placement.random."
        )


def wide_warnings(table: Table, spec: ModelSpec) -> list[str]:
    if table.visits or not _takes_visits(spec):
        return []
    return [
        "No subject and time were named, so the columns were taken as one outcome at evenly spaced "
        "times. If each row is a visit, name subject and time."
    ]


def outline(changes: Changes) -> ModelSpec:
    """The default's spec, before the curves and the classes are chosen."""
    return presets()[GROWTH].set(changes)


@attrs.frozen(eq=False)
class _Candidate:
    spec: ModelSpec
    maximum: Maximum
    bic: float

    @classmethod
    def of(cls, spec: ModelSpec, problem: Problem, count: int) -> "_Candidate":
        shape = attrs.evolve(Shape.of(assemble(spec, problem)), classes=count)
        maximum = maximise(problem, shape)
        assert problem.visits is not None
        price = math.log(np.count_nonzero(problem.visits.lengths))
        return cls(spec, maximum, price * maximum.n_parameters - 2 * maximum.log_likelihood)

    @property
    def count(self) -> int:
        return len(self.maximum.weights)


def _best(candidates: list[_Candidate]) -> _Candidate:
    return min(candidates, key=lambda own: (own.maximum.collapsed, own.bic))


def _curves(spec: ModelSpec, visits: Visits) -> list[ModelSpec]:
    """Those that keep to what was set by hand, and that the visits can tell."""
    given = spec.placement.options
    n_knots, n_times = given.get("knots", 0), len(np.unique(visits.times))
    most_random = int(visits.counts.max(axis=0).min()) - 1
    specs = []
    for degree in [given["degree"]] if "degree" in given else _DEGREES:
        n_terms = degree + 1 + n_knots
        most = min(n_terms, most_random)
        for random in [given["random"]] if "random" in given else range(min(most, 1), most + 1):
            if n_terms <= n_times and random <= most:
                specs.append(spec.set({"placement.degree": degree, "placement.random": random}))
    return specs or [spec]  # Its assembly then says what is wrong.


def _curve_reason(spec: ModelSpec, n_tried: int) -> str:
    options = spec.placement.options
    degree, random = options["degree"], options["random"]
    shape = _DEGREES.get(degree, f"of degree {degree}")
    shape += f" between {options['knots']} knot(s)" if options.get("knots") else ""
    terms = _RANDOM[random] if random < len(_RANDOM) else f"the first {random} terms"
    return (
        f"Of {n_tried} models of one class, BIC chose curves that are {shape}, from which subjects "
        f"depart in {terms}."
    )


def _spline_reasons(chosen: _Candidate, problem: Problem, visits: Visits) -> list[str]:
    """More terms also give the classes more to differ in, so that choice is left to the user."""
    options = chosen.spec.placement.options
    if options["degree"] < max(_DEGREES) or "knots" in options or len(np.unique(visits.times)) < 5:
        return []
    if _Candidate.of(chosen.spec.set({"placement.knots": 1}), problem, 1).bic >= chosen.bic:
        return []
    return [
        "A spline follows the visits more closely still, and may give other classes. To try one, "
        "set placement.knots=2."
    ]


def _by_count(spec: ModelSpec, problem: Problem) -> list[_Candidate]:
    first = max(problem.n_classes, 1)
    most = min(_MOST_CLASSES, problem.n_rows // _SUBJECTS_A_CLASS)
    tried = [_Candidate.of(spec, problem, first)]
    while tried[-1].count < min(most, _best(tried).count + _PAST_THE_BEST):
        tried.append(_Candidate.of(spec, problem, tried[-1].count + 1))
    return tried


def _choice_warnings(table: Table, best: _Candidate, tried: list[_Candidate]) -> list[str]:
    warnings = {
        "An outcome follows its subjects' curves with no noise, so BIC means nothing. If it was "
        "worked out from the time, leave it out.": any(own.maximum.collapsed for own in tried),
        f"BIC was still falling at {best.count} classes, where the search stops. The outcomes may "
        "be skewed or have a ceiling, which more classes only imitate. Transform them, or set "
        "mixing.components.": best.count == _MOST_CLASSES,
        "With one cluster the predictors have nothing to predict. To look for two all the same, "
        "set mixing.components=2.": best.count == 1 and bool(table.predictors.names),
    }
    return [text for text, holds in warnings.items() if holds]


@attrs.frozen
class Choice:
    spec: ModelSpec
    reasons: list[str]
    warnings: list[str]


def choose(table: Table, spec: ModelSpec, problem: Problem, changes: Changes) -> Choice:
    """The curves by the BIC of one class, and then the number of classes by theirs."""
    visits = problem.visits
    assert visits is not None
    reasons = [
        f"The rows are visits, so each {table.reading.subject!r} is given a class of curves."
    ]
    if spec.placement.name != GROWTH:
        return Choice(spec, reasons, [])
    is_count_given = bool(changes.keys() & {"mixing", "mixing.components"})
    if not is_count_given:
        count = max(_MOST_CLASSES, problem.n_classes)
        count = count if table.start is None else len(np.unique(table.start))
        spec = spec.set({"mixing.components": count})
    curves = [_Candidate.of(own, problem, 1) for own in _curves(spec, visits)]
    spec = _best(curves).spec
    if len(curves) > 1:
        reasons.append(_curve_reason(spec, len(curves)))
        reasons += _spline_reasons(_best(curves), problem, visits)
    if is_count_given or table.start is not None:
        return Choice(spec, reasons, [])
    tried = _by_count(spec, problem)
    best = _best(tried)
    others = [own for own in tried if own is not best and not own.maximum.collapsed]
    if others:
        gaps = ", ".join(f"{own.bic - best.bic:+,.1f} with {own.count}" for own in others)
        reasons.append(f"BIC is lowest with {best.count} class(es). Against that, it is {gaps}.")
    warnings = _choice_warnings(table, best, [*curves, *tried])
    return Choice(spec.set({"mixing.components": best.count}), reasons, warnings)
