"""What a run leaves: its model, its data and its draws."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from factormix._components import Cells
from factormix._input import Table, dense
from factormix._prepare import Prepared
from factormix._settings import Settings
from factormix.core import Array, Draws, FactormixError, Problem, Snapshot
from factormix.core.engine import average_effects, row_offsets
from factormix.core.partitions import spaced
from factormix.registry import ModelSpec

Kind = Literal["input", "convergence", "model"]

_COMPARED_CELLS = 200_000  # Of the fitted rows, beside which new ones are read.
_AVERAGED_DRAWS = 32


@attrs.frozen
class Doubt:
    """A reason for doubt, with what to do about it."""

    kind: Kind
    text: str


@attrs.frozen(eq=False)
class Chains:
    """Draws, and the results that match their components to a maximum's clusters."""

    draws: Draws
    post: Mapping[str, Array]


@attrs.frozen(eq=False)
class Intake:
    """All that it takes to read new rows, and to put them on the sampler's scale.

    Attributes
    ----------
    like, prepared
        The fit's table and how it was prepared. The rows of neither are used.
    values
        (some, columns): like the fitted rows', beside which a code for missing stands out.
    effects, snapshot
        The covariates' mean effects, and one draw. A new batch's effect is estimated from those.
    """

    like: Table
    prepared: Prepared
    values: Array
    effects: Array
    snapshot: Snapshot


@attrs.frozen(eq=False, slots=False, repr=False, kw_only=True)
class Run:
    """``draws``, ``post`` and ``rivals`` are of the sampled rows and the working columns.

    In a run that ``is_maximum``, every draw has the maximum-likelihood parameters, and only its
    labels vary. Its intervals come from ``chains``, if any stayed at the same solution.
    """

    has_rows: ClassVar[bool] = True

    spec: ModelSpec
    settings: Settings
    table: Table
    prepared: Prepared
    draws: Draws
    post: Mapping[str, Array]
    rivals: Array
    diagnostics: Mapping[str, Any]
    is_maximum: bool = False
    chains: Chains | None = None

    @functools.cached_property
    def problem(self) -> Problem:
        return self.prepared.problem(self.table)

    @functools.cached_property
    def cells(self) -> Cells:
        """Of the sampled rows."""
        cells = Cells.of(self.prepared, self.prepared.sample)
        return attrs.evolve(cells, effects_differ=self.effects_differ)

    @property
    def effects_differ(self) -> bool:
        """Whether each cluster has its own effects of the covariates."""
        return self.spec.effects == "by-cluster"

    @property
    def counts(self) -> Array:
        """(sampled rows,): how many rows each stands for in the model."""
        sampling_weights = self.prepared.sampling_weights
        return np.ones(len(self.prepared.rows)) if sampling_weights is None else sampling_weights

    @property
    def is_subset(self) -> bool:
        """Whether some rows were not sampled, nor are copies of any that were."""
        return self.prepared.sampling_weights is not None

    @functools.cached_property
    def effects(self) -> Array:
        """(draws, covariates, working columns), on the sampler's scale; the average row's."""
        return np.array([average_effects(snapshot) for snapshot in self.draws.snapshots])

    def _mean_offsets(self) -> Array:
        """(sampled rows, working columns): what the covariates add to each."""
        draws, covariates = self.draws, self.problem.covariates
        if not self.effects_differ:
            return covariates @ self.effects.mean(axis=0)
        used = spaced(len(draws.snapshots), _AVERAGED_DRAWS)
        total = np.zeros(self.problem.data.shape)
        for s in used:
            components = draws.labels[draws.snapshot_draws[s]]
            total += row_offsets(draws.snapshots[s], covariates, components)
        return total / len(used)

    @property
    def intake(self) -> Intake:
        sample, snapshots = self.prepared.sample.values, self.draws.snapshots
        some = spaced(sample.shape[0], max(_COMPARED_CELLS // sample.shape[1], 50))
        return Intake(
            self.table,
            self.prepared.without_rows(),
            dense(sample[some]),
            self.effects.mean(axis=0),
            snapshots[len(snapshots) // 2],
        )

    def working(self) -> Array:
        """The sampled rows' mean working cells, less the covariates' effects."""
        problem = self.problem
        cells = problem.data.copy()
        cells.flat[problem.missing] = self.draws.imputed[0]
        if problem.covariates.size:
            cells -= self._mean_offsets()
        return cells

    @property
    def lacks_chains(self) -> bool:
        return self.is_maximum and self.chains is None

    def require_chains(self) -> None:
        if self.lacks_chains:
            raise FactormixError(
                "This fit is a maximum of the likelihood, and has no chains. Use the Bayesian fit: "
                "select's best, or a fit of this spec."
            )

    def refuse_visits(self, what: str) -> None:
        if self.table.visits:
            raise FactormixError(
                f"{what} is not offered for a fit of subjects' visits. Its curves are in "
                "trajectories(), and the whole fit predicts new subjects."
            )

    def require_values(self) -> None:
        if self.table.values is None:
            raise FactormixError(
                "This fit was saved without its data, which were too large. Its rows' "
                "probabilities are here; for anything else about rows, use predict or fit the "
                "data again."
            )


def adjusted(cells: Cells, effects: Array) -> Array:
    """Points less the covariates' effects, with missing ones at the average."""
    return np.nan_to_num(cells.points - cells.covariates @ effects)


def of_kind(kind: Kind, texts: Sequence[str]) -> list[Doubt]:
    return [Doubt(kind, text) for text in texts]


def frequencies(values: Array) -> dict[int, float]:
    seen, counts = np.unique(values, return_counts=True)
    return dict(zip(seen.tolist(), (counts / len(values)).tolist(), strict=True))


def read_only(values: Array) -> Array:
    """A view that refuses to be changed."""
    view = values.view()
    view.flags.writeable = False
    return view
