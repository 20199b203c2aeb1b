"""One chain's record, kept within a memory budget."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from ._draws import Draws, Snapshot, pack_snapshots, prefixed, section, unpack_snapshots
from ._effects import OFFSETS
from ._kernel import Array
from ._model import Model
from ._state import State

MOST_SNAPSHOTS = 256
FEWEST_SNAPSHOTS = 8


@attrs.define(eq=False)
class Record:
    """Parameters are kept for every ``stride``-th draw; over budget, the stride doubles.

    What is kept never depends on the length of the run, so a run can be extended.
    """

    names: list[str]
    moments: Array
    labels: list[Array] = attrs.Factory(list)
    trace: list[list[float]] = attrs.Factory(list)
    snapshots: list[Snapshot] = attrs.Factory(list)
    stride: int = 1
    used: int = 0

    @classmethod
    def empty(cls, model: Model) -> "Record":
        names = ["log_likelihood", "n_clusters", "n_factors", "n_parameters", *model.traced]
        return cls(names, np.zeros((2, len(model.problem.missing))))

    def add(self, model: Model, state: State, budget: int) -> None:
        arrays = state.arrays
        count = int(arrays["n_clusters"][0])
        if len(self.labels) % self.stride == 0:
            self.snapshots.append(model.snapshot(state))
            self.used += self.snapshots[-1].nbytes
            kept = len(self.snapshots)
            if kept > MOST_SNAPSHOTS or (self.used > budget and kept > FEWEST_SNAPSHOTS):
                self.snapshots, self.stride = self.snapshots[::2], 2 * self.stride
                self.used = sum(snapshot.nbytes for snapshot in self.snapshots)
        self.labels.append(arrays["labels"].astype(np.uint8 if count < 256 else np.int32))
        self.trace.append(
            [
                arrays["log_likelihood"][0],
                count,
                model.mean_factors(state),
                model.count_parameters(state),
                *[arrays[name][0] for name in model.traced],
            ]
        )
        if self.moments.size:  # Welford's running mean and sum of squared deviations.
            values = arrays["data"].reshape(-1)[arrays["missing"]]
            if OFFSETS in arrays:
                values += arrays[OFFSETS].reshape(-1)[arrays["missing"]]
            gap = values - self.moments[0]
            self.moments[0] += gap / len(self.labels)
            self.moments[1] += gap * (values - self.moments[0])

    def export(self) -> dict[str, Array]:
        return prefixed(pack_snapshots(self.snapshots), "snapshots.") | {
            "names": np.array(self.names),
            "moments": self.moments.copy(),
            "labels": np.array(self.labels),
            "trace": np.array(self.trace),
            "stride": np.array(self.stride),
        }

    @classmethod
    def restore(cls, saved: Mapping[str, Array]) -> "Record":
        snapshots = unpack_snapshots(section(saved, "snapshots."))
        return cls(
            saved["names"].tolist(),
            saved["moments"].copy(),
            list(saved["labels"]),
            saved["trace"].tolist(),
            snapshots,
            int(saved["stride"]),
            sum(snapshot.nbytes for snapshot in snapshots),
        )


def combine(exports: Sequence[Mapping[str, Array]]) -> Draws:
    """The draws of several exported chains of equal length."""
    records = [Record.restore(section(export, "record.")) for export in exports]
    length = len(records[0].labels)
    trace = np.concatenate([record.trace for record in records])
    means, squares = np.moveaxis(np.array([record.moments for record in records]), 1, 0)
    tallies = [section(export, "tally.") for export in exports]
    totals = {name: np.sum([tally[name] for tally in tallies], axis=0) for name in tallies[0]}
    return Draws(
        n_chains=len(records),
        labels=np.array([labels for record in records for labels in record.labels]),
        trace=dict(zip(records[0].names, np.ascontiguousarray(trace.T), strict=True)),
        snapshots=[snapshot for record in records for snapshot in record.snapshots],
        snapshot_draws=np.concatenate(
            [c * length + np.arange(0, length, r.stride) for c, r in enumerate(records)]
        ),
        imputed=np.array([means.mean(axis=0), squares.mean(axis=0) / length + means.var(axis=0)]),
        acceptance={name: float(t[0] / t[1]) for name, t in totals.items() if t[1]},
    )
