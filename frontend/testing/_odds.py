"""An exact test of a membership part's odds, and of its colours."""

import numpy as np

from factormix.core import Array, Model, State
from factormix.core.engine import turns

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
