"""Exact tests of single steps.

A Gibbs step turns draws of known density into a block of variables. Dividing by the Jacobian of
that map gives the density q that the step really samples. It is the right conditional exactly when
log p - log q is the same at any two values of the block, where p is the joint density.
"""

import contextlib
import copy
import itertools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import scipy.linalg
from numba.core.errors import NumbaError

from factormix.core import Array, Model, State, Step, Sweep

from ._cases import Case, exact_steps
from ._tape import Draw, Tape, UntraceableError, on_tape

_TOLERANCE = 1e-4  # In log density. Central differences are good to about 1e-7.
_NUDGE = 1e-5
_VALUES, _MOST_SEGMENTS = 3, 8
_REFRESHED = {  # By `Model.log_joint`.
    *("precision", "mean_centres", "mean_precisions", "score_centres", "score_scales"),
    *("noise_shapes", "noise_rates", "noise_group_shapes", "noise_group_rates"),
}


class _SegmentEndedError(Exception):
    pass


@attrs.frozen
class _Run:
    draws: list[Draw]
    block: Array
    boundaries: list[int]

    @property
    def values(self) -> list[Any]:
        return [draw.value for draw in self.draws]


class _Probe:
    """Runs one step again and again from one state."""

    def __init__(self, model: Model, state: State, step: Step, names: list[str]) -> None:
        self.model, self.state, self.step, self.names = model, state, step, names
        self.function = on_tape(step.function)
        self.saved = {name: state[name].copy() for name in step.writes}
        self.rng = copy.deepcopy(state.rng)

    def reset(self) -> None:
        for name, saved in self.saved.items():
            self.state[name][: len(saved)] = saved

    def block(self) -> Array:
        return np.concatenate([self.state[name].ravel() for name in self.names]).astype(float)

    def changed(self) -> list[str]:
        return [n for n in self.names if not np.array_equal(self.state[n], self.saved[n])]

    def log_joint(self) -> float:
        derived = {name: self.state[name].copy() for name in _REFRESHED & {*self.state.arrays}}
        value = self.model.log_joint(self.state, self.step.integrates_out)
        for name, before in derived.items():
            self.state[name][:] = before
        return value

    def run(self, script: Sequence[Any] = (), segment: int | None = None) -> _Run:
        """With ``segment``, stop at the first write after the draw of that number."""
        self.reset()
        boundaries = [0]
        last = self.block()

        def before(position: int) -> None:
            nonlocal last
            now = self.block()
            if position and not np.array_equal(now, last):
                if segment is not None and position > segment:
                    raise _SegmentEndedError
                boundaries.append(position)
            last = now

        tape: Any = Tape(self.rng, script, before)
        stand_in = object.__new__(State)
        stand_in.__dict__ = self.state.__dict__ | {"rng": tape, "rngs": (tape,), "calls": {}}
        try:
            with contextlib.suppress(_SegmentEndedError):
                self.function(*self.step.arguments(stand_in))
        except NumbaError:
            raise UntraceableError("it hands its rng to a kernel under another name") from None
        return _Run(tape.draws, self.block(), boundaries)

    def _jacobian(self, run: _Run, positions: list[int], segment: int | None) -> Array:
        """Of the block, by each draw in units of its spread."""
        columns = []
        for position in positions:
            ends = []
            for sign in (1, -1):
                script = run.values
                script[position] += sign * _NUDGE * run.draws[position].spread
                ends.append(self.run(script, segment).block)
            columns.append((ends[0] - ends[1]) / (2 * _NUDGE))
        return np.reshape(columns, (len(positions), len(run.block))).T

    def gap(self, prefix: Sequence[Any] = (), segment: int | None = None) -> float:
        """log p - log q at a fresh value of the block."""
        run = self.run(prefix, segment)
        log_p = self.log_joint()
        mine = range(len(prefix), len(run.draws))
        smooth = [t for t in mine if run.draws[t].spread]
        log_q = sum(run.draws[t].log_density for t in mine if t not in smooth)
        jacobian = self._jacobian(run, smooth, segment)
        draws = [run.draws[t] for t, used in zip(smooth, jacobian.T, strict=True) if used.any()]
        jacobian = jacobian[jacobian.any(axis=1)][:, jacobian.any(axis=0)]
        if not draws:
            return log_p - log_q
        sizes = np.abs(jacobian).max(axis=1)
        basis, triangle, rows = scipy.linalg.qr(
            (jacobian / sizes[:, None]).T, mode="economic", pivoting=True
        )
        pivots = np.abs(np.diag(triangle))
        rank = int(np.sum(pivots > 1e-7))
        log_q -= np.log(pivots[:rank]).sum() + np.log(sizes[rows[:rank]]).sum()
        if rank == len(draws):
            return log_p - log_q - sum(d.log_density + np.log(d.spread) for d in draws)
        # More draws than values: a linear map of normals still has a known density.
        deviates = np.array([draw.value for draw in draws])
        if all(run.draws[t].law == "normal" for t in mine):
            shift = run.block - self.run([*prefix, *[0.0] * len(mine)], segment).block
            if len(shift := shift[shift != 0]) == len(jacobian) and np.allclose(
                shift, jacobian @ deviates, rtol=1e-6, atol=1e-8
            ):
                return log_p - log_q + 0.5 * np.sum((deviates @ basis[:, :rank]) ** 2)
        raise UntraceableError("it draws auxiliary variables that it does not store")

    def gibbs_error(self, run: _Run) -> float:
        """The step is one block, or else a scan that writes each conditional as it goes."""
        whole = float(np.ptp([self.gap() for _ in range(_VALUES)]))
        if whole < _TOLERANCE:
            return whole
        if any(d.law == "slice" and t not in run.boundaries for t, d in enumerate(run.draws)):
            raise UntraceableError("its slice draw follows a draw that it has not yet stored")
        if len(run.boundaries) == 1:
            return whole
        return max(
            float(np.ptp([self.gap(run.values[:first], first) for _ in range(_VALUES)]))
            for first in run.boundaries[:_MOST_SEGMENTS]
        )

    def metropolis_error(self, run: _Run) -> float:
        """For a random walk x -> y(x, jump), the log ratio is log p(y) / p(x) + log dy/dx."""
        if [draw.law for draw in run.draws] != ["normal", "accept"] or len(run.block) != 1:
            raise UntraceableError("its Metropolis move is not a random walk on one number")
        jump, saved = run.values[0], self.saved[self.names[0]]
        start = saved.item()

        def land(x: float, jump: float) -> float:
            saved[...] = x
            y = self.run([jump, True]).block[0]
            saved[...] = start
            return y

        self.reset()
        log_ratio = -self.log_joint()
        end = land(start, jump)
        log_ratio += self.log_joint()
        if not np.isclose(land(end, -jump), start):
            raise UntraceableError("the opposite jump does not undo its Metropolis move")
        nudge = _NUDGE * min(abs(end - start), 1)
        slope = (land(start + nudge, jump) - land(start - nudge, jump)) / (2 * nudge)
        return abs(log_ratio + np.log(abs(slope)) - run.draws[1].log_density)


def _fault(model: Model, state: State, step: Step, names: list[str]) -> str | None:
    """What is wrong with the step, if anything. Leaves the state as it was."""
    marginal = {n for n in step.integrates_out if model.variables[n].role == "parameter"}
    if step.owner == "observation" and np.any(state.cell_bounds[0] == state.cell_bounds[1]):
        raise UntraceableError("some of its cells are exact")
    if not step.conditional or "labels" in names or marginal - model.placement.marginal_over:
        raise UntraceableError("it is not a plain conditional")
    probe = _Probe(model, state, step, names)
    try:
        run = probe.run()
        variables = ", ".join(map(repr, probe.changed() or names))
        probe.reset()
        step(state)
        if not np.allclose(probe.block(), run.block, rtol=1e-6, atol=1e-9):
            return f"{step.name} draws other {variables} than its source does from the same seed."
        if not run.draws:
            return None
        metropolis = any(draw.law == "accept" for draw in run.draws)
        error = probe.metropolis_error(run) if metropolis else probe.gibbs_error(run)
    finally:
        probe.reset()
    if error < _TOLERANCE:
        return None
    what = "acceptance ratio for" if metropolis else "conditional of"
    setters = [
        other.name
        for other in exact_steps(model)
        if other.owner == step.owner and _REFRESHED & {*other.writes}
    ]
    suspects = ", ".join(["the step", *setters[:1]])
    return (
        f"{step.name} has the wrong {what} {variables}: between two values, its log ratio is "
        f"{error:.3g} away from the joint density's. Either {suspects} or a log_prior is wrong."
    )


def check_conditionals(case: Case, *, owner: str | None = None) -> dict[str, str]:
    """Check each step (of the part named ``owner``) against the joint density, at one state.

    Returns, for each step that draws a parameter, ``"exact"`` or why it is left to the
    joint-distribution test.
    """
    model = case.model()
    state = case.state(model)
    steps = exact_steps(model)
    verdicts = {}
    Sweep(itertools.chain(steps, steps))(state)
    for step in steps:
        names = [n for n in step.writes if n == "data" or model.variables[n].role == "parameter"]
        if names and owner in (None, step.owner):
            try:
                if fault := _fault(model, state, step, names):
                    raise case.failure("check_conditionals", fault, owner=owner)
                verdicts[step.name] = "exact"
            except UntraceableError as reason:
                verdicts[step.name] = str(reason)
        step(state)
    return verdicts
