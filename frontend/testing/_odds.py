"""Exact tests of a membership part's odds, of its colours, and of its odds for new rows."""

import attrs
import numpy as np

from factormix.core import Array, Membership, Model, State
from factormix.core.engine import COEFFICIENTS, turns

from ._cases import Case

_STATES, _TOLERANCE = 3, 1e-6


def _exact_odds(model: Model, state: State, row: int) -> Array:
    """By the prior's density, with the row in each class in turn."""
    current, logs = state.classes[row], []
    for number in range(state.class_odds.shape[1]):
        state.classes[row] = number
        logs.append(model.log_mixing(state))
    state.classes[row] = current
    return np.array(logs)


def _fault(model: Model, state: State, turn: Array, number: int) -> str | None:
    step = model.partners.seating[2 * number]
    step(state)
    given = state.class_odds.copy()
    for row in turn:
        if not np.ptp(given[row] - _exact_odds(model, state, row)) < _TOLERANCE:
            return (
                f"{step.name} gives row {row} other 'class_odds' than log_prior does. One of the "
                "two is wrong."
            )
    for moved in turn:
        state.classes[moved] = (state.classes[moved] + 1) % given.shape[1]
        step(state)
        changes = np.ptp(state.class_odds[turn] - given[turn], axis=1)
        if changes.max() >= _TOLERANCE:
            return (
                f"The 'class_odds' of row {turn[changes.argmax()]} depend on the class of row "
                f"{moved}, which has its colour. Give coupled rows different colours."
            )
    return None


def check_odds(case: Case) -> None:
    """A membership part's odds are its prior's conditionals, and ignore rows of the same colour."""
    model = case.model()
    assert model.membership is not None
    state = case.state(model)
    for _ in range(_STATES):
        case.redraw(model, state)
        for number, turn in enumerate(turns(model.membership, model.problem)):
            if fault := _fault(model, state, turn, number):
                raise case.failure("check_odds", fault)


def _goes_by_predictors(model: Model, part: Membership) -> bool:
    """Whether a row's odds can depend on nothing of its own but its predictors."""
    reads = part.odds_step(model.problem).inputs()
    dims = [model.variables[name].dims for name in reads if name in model.variables]
    return not any("rows" in own for own in dims)


def check_new_odds(case: Case) -> str:
    """A new row gets the odds of a fitted row that has its predictors. Returns the verdict."""
    model = case.model()
    problem = attrs.evolve(model.problem, groups=np.zeros(case.rows, int))  # A new row has none.
    model = model.with_problem(problem)
    part = model.membership
    assert part is not None
    if type(part).new_odds is Membership.new_odds:
        if COEFFICIENTS in model.variables:
            return "ok  new rows: they get their prior from the logit"
        return "--  new rows: with no new_odds, they get the overall weights and a warning"
    if not _goes_by_predictors(model, part):
        return "--  new_odds: not checked, since a row's odds depend on more than its predictors"
    state = case.state(model)
    for _ in range(_STATES):
        case.redraw(model, state)
        model.partners.weights(state)
        for step in model.partners.seating[::2]:
            step(state)
        fitted = state.class_odds[:, state.class_of[: state.n_clusters[0]]]
        try:
            new = part.new_odds(problem.predictors, model.snapshot(state), state.labels, problem)
        except Exception as error:
            reason = f"{part.name}.new_odds raised {error!r}. See its docstring in Membership."
            raise case.failure("check_new_odds", reason) from error
        if np.shape(new) != fitted.shape or not np.ptp(new - fitted, axis=1).max() < _TOLERANCE:
            reason = f"{part.name}.new_odds gives the fitted rows other odds than odds_step does."
            raise case.failure("check_new_odds", reason)
    return "ok  new_odds: match a fitted row's with the same predictors"
