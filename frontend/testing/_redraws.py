"""Whether the sweep redraws every variable.

A variable that stays at its draw from the prior still follows the prior, so the joint-distribution
test passes it, and there is no conditional to test. This check watches for it instead.
"""

import attrs
import numpy as np

from factormix.core import Array, Model, State, Step, Variable

from ._cases import Case, exact_steps

_ROUNDS, _STARTS, _SWEEPS = 25, 20, 4  # Each round has so many chains, of so many sweeps.
_OFTEN = 0.25  # An entry is judged if it is in use at this share of the starts.
_DUE_MOVES = (
    50  # That a discrete slice would have made at the others' rate, for none to be a fault.
)
_FIXED = 'or, if it is meant to stay as it is, declare it with role="fixed"'


def _in_use(state: State, variable: Variable) -> tuple[slice, ...]:
    """The entries that are no padding."""
    clusters = int(state.n_clusters[0])
    lengths: dict[str | int, int] = dict.fromkeys(
        ("components", "offers", "matrices", "noises"), clusters
    )
    lengths["factors"] = int(state.n_factors[:clusters].min())
    return tuple(slice(lengths.get(dim)) for dim in variable.dims)


@attrs.define
class _Watch:
    """For each entry of one variable: its uses, its range under the prior, and its moves."""

    variable: Variable
    uses: Array
    low: Array
    high: Array
    moves: Array

    @classmethod
    def of(cls, state: State, variable: Variable) -> "_Watch":
        shape = state[variable.name].shape
        low = np.full(shape, np.inf)
        return cls(variable, np.zeros(shape, int), low, -low, np.zeros(shape, int))

    def note_start(self, state: State) -> None:
        used = _in_use(state, self.variable)
        values = state[self.variable.name][used]
        self.uses[used] += 1
        self.low[used] = np.minimum(self.low[used], values)
        self.high[used] = np.maximum(self.high[used], values)

    @property
    def varies(self) -> Array:
        return self.low < self.high

    @property
    def is_idle(self) -> bool:
        return bool(self.uses.any() and not self.moves.any())

    @property
    def still(self) -> Array:
        """The entries that the prior varies and the sweep has not."""
        is_judged = self.uses >= _OFTEN * self.uses.max()
        return is_judged & self.varies & (self.moves == 0)

    @property
    def stuck(self) -> Array:
        """Those that chance does not explain. Discrete ones may move seldom, so go by slices."""
        still = self.still
        if np.dtype(self.variable.dtype).kind == "f" or not still.any():
            return still
        rate = self.moves.sum() / self.uses[self.moves > 0].sum()
        due = rate * self.uses * self.varies
        axes = set(range(still.ndim))
        in_stuck_slice = np.zeros_like(still)
        for axis in axes:
            others = tuple(axes - {axis})
            is_due = due.sum(axis=others, keepdims=True) >= _DUE_MOVES
            in_stuck_slice |= is_due & ~self.moves.any(axis=others, keepdims=True)
        return still & in_stuck_slice


def _variables(model: Model, owner: str | None) -> list[Variable]:
    """Those of the part named ``owner``, or of all. The placement must draw labels and loadings."""
    parts = [part for part in (*model.parts, *model.moves) if owner in (None, part.name)]
    names = [variable.name for part in parts for variable in part.variables()]
    if model.placement in parts and model.mixing.most_clusters() != 1:
        names.append("labels")
    if model.placement in parts and model.has_loadings:
        names.append("loadings")
    return [model.variables[name] for name in names]


def _updates(model: Model, steps: list[Step], name: str) -> list[Step]:
    """The steps that write it. A new cluster's draw from the prior is no update."""
    fresh = model.partners.fresh_matrices
    return [step for step in steps if name in step.writes and step not in fresh]


def _listed(steps: list[Step]) -> str:
    return ", ".join(dict.fromkeys(step.name for step in steps))


def _declared_fault(model: Model, variable: Variable) -> str | None:
    name = variable.name
    updates = _updates(model, exact_steps(model), name)
    if variable.role == "fixed" and updates:
        return (
            f"{name!r} is declared fixed, but {_listed(updates)} writes it after warm-up. Take it "
            'out of that step\'s writes, or give it role="parameter".'
        )
    if variable.role != "parameter" or updates:
        return None
    if others := _updates(model, model.steps, name):
        return (
            f"Nothing redraws {name!r} exactly after warm-up: every step that writes it "
            f"({_listed(others)}) is warm_up_only or not exact. Add an exact step that runs "
            f"throughout; {_FIXED}."
        )
    return (
        f"Nothing redraws {name!r}, so the data never inform it. Add a step that writes it to "
        f"its part's sweep; {_FIXED}."
    )


def _is_switched_off(case: Case, model: Model, watch: _Watch) -> bool:
    """Whether the prior itself sets the variable to a constant, as it may under some option."""
    if watch.varies.any():
        return False
    state = case.state(model)
    name = watch.variable.name
    marker = state[name] == 0  # It differs from every entry.
    state[name][:] = marker
    case.redraw(model, state)
    return not np.array_equal(state[name][: len(marker)], marker)


def _watched_fault(model: Model, watch: _Watch) -> str | None:
    name = watch.variable.name
    if watch.is_idle:
        fault = "it never changed"
    elif (stuck := watch.stuck).any():
        fault = f"{stuck.sum()} of its entries, such as {np.argwhere(stuck)[0].tolist()}, never did"
    else:
        return None
    writers = _listed(_updates(model, exact_steps(model), name))
    return (
        f"{writers} should change {name!r}, but in {_ROUNDS * _STARTS * _SWEEPS} sweeps {fault}. "
        f"Write into the array itself, for every entry in use; {_FIXED}. If it only moves seldom, "
        "give the part test_options under which it moves more."
    )


def _watched_sweep(model: Model, state: State, watches: list[_Watch]) -> None:
    fresh = model.partners.fresh_matrices
    for step in exact_steps(model):
        written = [w for w in watches if w.variable.name in step.writes and step not in fresh]
        places = [_in_use(state, watch.variable) for watch in written]
        before = [state[watch.variable.name].copy() for watch in written]
        step(state)
        for watch, used, old in zip(written, places, before, strict=True):
            watch.moves[used] += state[watch.variable.name][used] != old[used]


def _watched_chain(case: Case, model: Model, state: State, watches: list[_Watch]) -> None:
    case.redraw(model, state)
    for watch in watches:
        watch.note_start(state)
    for _ in range(_SWEEPS):
        _watched_sweep(model, state, watches)
        case.redraw_data(model, state)


def _is_in_doubt(case: Case, model: Model, watch: _Watch) -> bool:
    return not _is_switched_off(case, model, watch) if watch.is_idle else bool(watch.still.any())


def _moving_fault(case: Case, model: Model, variables: list[Variable]) -> str | None:
    """Short chains from the prior, until all has moved or the last of them has run."""
    state = case.state(model)
    state.reserve(case.rows)  # No more clusters can be occupied.
    watches = [_Watch.of(state, variable) for variable in variables if state[variable.name].size]
    for _ in range(_ROUNDS):
        for _ in range(_STARTS):
            _watched_chain(case, model, state, watches)
        watches = [watch for watch in watches if _is_in_doubt(case, model, watch)]
        if not watches:
            return None
    faults = (_watched_fault(model, watch) for watch in watches)
    return next(filter(None, faults), None)


def check_redraws(case: Case, *, owner: str | None = None) -> None:
    """After warm-up, exact steps change every parameter (of the part named ``owner``).

    They must change each entry that varies under the prior, and no variable that is ``fixed``.
    """
    model = case.model()
    variables = _variables(model, owner)
    faults = (_declared_fault(model, variable) for variable in variables)
    fault = next(filter(None, faults), None)
    parameters = [variable for variable in variables if variable.role == "parameter"]
    if parameters and not fault:
        fault = _moving_fault(case, model, parameters)
    if fault:
        raise case.failure("check_redraws", fault, owner=owner)
