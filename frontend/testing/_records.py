"""Observation parts on tiny problems: recording the working cells, and undoing that."""

import attrs
import numpy as np

from factormix.core import Array, Column, Observation, Problem, State
from factormix.core.engine import OFFSETS
from factormix.registry import Part
from factormix.registry.engine import build_part

from ._errors import CheckError

_TRIALS = 4000


class Recorder:
    """One part with the constants of its own example, for as many columns as leave one over."""

    def __init__(self, part: Part, rows: int, columns: int, seed: int) -> None:
        self.part: Observation = build_part("observation", part)
        example = self.part.example(np.random.default_rng(seed))
        self.constants = np.asarray(self.part.learn(example), float)
        self.depths = np.resize(example.depths, rows)
        limits = np.reshape(
            self.part.intervals(example, self.constants), (2, len(example.values), -1)
        )
        self.width = limits.shape[2]
        self._scale_free = not np.isfinite(limits).all(axis=0).any()
        self._firsts = range(0, max(columns - self.width, columns == self.width), self.width)

    def intervals(self, working: Array, depths: Array) -> tuple[Array, Array]:
        """The records of (rows, width) cells, and the (2, rows, width) limits that those give."""
        values = np.asarray(self.part.record(working, depths, self.constants), float)
        limits = self.part.intervals(Column(values, depths=depths), self.constants)
        return values, np.reshape(limits, (2, *working.shape))

    def _bounds(self, working: Array) -> Array:
        bounds = np.array([working, working])
        for first in self._firsts:
            places = slice(first, first + self.width)
            bounds[:, :, places] = self.intervals(working[:, places], self.depths)[1]
        return bounds.reshape(2, -1)

    def problem(self, plain: Problem) -> Problem:
        typed = np.arange(plain.n_columns) < len(self._firsts) * self.width
        cells = np.union1d(plain.missing, np.flatnonzero(np.tile(typed, plain.n_rows)))
        bounds = self._bounds(plain.data)
        bounds[:, plain.missing] = [[-np.inf], [np.inf]]
        self._gaps = np.isin(cells, plain.missing)
        bounds = np.ascontiguousarray(bounds[:, cells])
        return attrs.evolve(
            plain, missing=cells, bounds=bounds, scale_free=typed & self._scale_free
        )

    def record(self, problem: Problem, state: State) -> None:
        """Tell the sampler only what the records of its present working cells say."""
        if len(problem.missing):
            bounds = self._bounds(state.data + state.arrays.get(OFFSETS, 0))[:, problem.missing]
            state.cell_bounds[:, ~self._gaps] = bounds[:, ~self._gaps]


def check_records(part: Part, *, seed: int = 0) -> None:
    """An observation part's intervals hold the cells that it records so, and no others."""
    recorder = Recorder(part, _TRIALS, 1, seed)
    rng = np.random.default_rng(seed)
    working = rng.standard_normal((_TRIALS, recorder.width)) * rng.choice([0.5, 1, 3], (_TRIALS, 1))
    values, (low, high) = recorder.intervals(working, recorder.depths)
    inside = np.where(np.isfinite(low), low, np.minimum(working, high) - 2)
    beyond = np.where(np.isfinite(high), high, np.maximum(working, low) + 2)
    inside += rng.uniform(0.001, 0.999, low.shape) * (beyond - inside)
    slack = 1e-9 * (1 + np.abs(working))
    faults = {
        "leaves out the cell {working} that record turned into it": (
            ~((low - slack <= working) & (working <= high + slack)).all(axis=1)
        ),
        "holds {inside}, which record turns into something else": (
            ~np.isclose(recorder.intervals(inside, recorder.depths)[0], values, rtol=1e-9)
        ),
        "is a point that is not the value: an exact cell is in the recorded units": (
            (low == high).all(axis=1) & ~np.isclose(low[:, 0], values)
        ),
    }
    for fault, rows in faults.items():
        for i in np.flatnonzero(rows)[:1]:
            raise CheckError(
                f"{part.name}.intervals gives the value {values[i]:g} the interval {low[i]} to "
                f"{high[i]}, which {fault.format(working=working[i], inside=inside[i])}.\n"
                f"To repeat it: check_records({part!r}, {seed=})"
            )
