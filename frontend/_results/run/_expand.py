"""Stored draws as users see them: for every row, and in the table's own columns."""

import copy
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from factormix._components import effects_times
from factormix.core import Array, Draws, Snapshot

from ._run import Run, read_only


@attrs.frozen(eq=False)
class _Expanded(Sequence[Snapshot]):
    """Copies of snapshots. Those of principal components are carried to the scaled columns."""

    _snapshots: Sequence[Snapshot]
    slopes: Array | None = None
    rest: Array | None = None

    def __len__(self) -> int:
        return len(self._snapshots)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return attrs.evolve(self, snapshots=self._snapshots[place])
        snapshot, slopes = copy.deepcopy(self._snapshots[place]), self.slopes
        if slopes is None:
            return snapshot
        noise = snapshot.noise @ slopes**2 + self.rest
        return attrs.evolve(
            effects_times(snapshot, slopes),
            means=snapshot.means @ slopes,
            loadings=snapshot.loadings @ slopes,
            noise=noise,
        )


def expanded(run: Run, stand_ins: Array | None) -> Draws:
    draws, prepared = run.draws, run.prepared
    snapshots, imputed = _Expanded(draws.snapshots), draws.imputed
    if reduction := prepared.reduction:
        widths = prepared.coding.each("width")
        slopes = np.zeros((len(reduction.axes), widths.sum()))
        slopes[:, np.repeat(np.isin(range(len(widths)), reduction.chosen), widths)] = (
            reduction.axes * reduction.unit
        )
        rest = np.where(slopes.any(axis=0), reduction.left, 1)
        snapshots = _Expanded(draws.snapshots, slopes, rest)
    elif draws.imputed.size and (not prepared.is_plain or prepared.sample.sides):
        missing = np.isinf(run.problem.bounds).all(axis=0)
        imputed = draws.imputed[:, missing]
    labels = draws.labels if stand_ins is None else draws.labels[:, stand_ins]
    return Draws(
        draws.n_chains,
        read_only(labels),
        {name: read_only(values) for name, values in draws.trace.items()},
        snapshots,
        read_only(draws.snapshot_draws),
        read_only(imputed),
        dict(draws.acceptance),
    )
