"""Stored draws as users see them: for every row, and in the table's own columns."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, Draws, Snapshot
from factormix.core.engine import EFFECTS

from ._run import Run


@attrs.frozen(eq=False)
class _Expanded(Sequence[Snapshot]):
    """Snapshots of principal components, carried to the scaled columns as they are asked for."""

    snapshots: Sequence[Snapshot]
    slopes: Array
    rest: Array

    def __len__(self) -> int:
        return len(self.snapshots)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return attrs.evolve(self, snapshots=self.snapshots[place])
        snapshot, slopes = self.snapshots[place], self.slopes
        kept = {
            name: value @ slopes if name == EFFECTS else value
            for name, value in snapshot.kept.items()
        }
        noise = snapshot.noise @ slopes**2 + self.rest
        return attrs.evolve(
            snapshot,
            means=snapshot.means @ slopes,
            loadings=snapshot.loadings @ slopes,
            noise=noise,
            kept=kept,
        )


def expanded(run: Run) -> Draws:
    draws, prepared = run._draws, run._prepared
    changes: dict[str, Any] = {"labels": draws.labels[:, run._twins]} if "twins" in run.post else {}
    if reduction := prepared.reduction:
        widths = prepared.coding.each("width")
        slopes = np.zeros((len(reduction.axes), widths.sum()))
        slopes[:, np.repeat(np.isin(range(len(widths)), reduction.chosen), widths)] = (
            reduction.axes * reduction.unit
        )
        rest = np.where(slopes.any(axis=0), reduction.left, 1)
        changes["snapshots"] = _Expanded(draws.snapshots, slopes, rest)
    elif draws.imputed.size and (not prepared.is_plain or prepared.sample.sides):
        gaps = np.isinf(run._problem.bounds).all(axis=0)
        changes["imputed"] = draws.imputed[:, gaps]
    return attrs.evolve(draws, **changes) if changes else draws
