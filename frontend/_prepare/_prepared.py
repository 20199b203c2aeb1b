"""All that turns rows into the sampler's working cells, the fitted rows and new ones alike."""

import functools
from typing import Any

import attrs
import numpy as np

from factormix._input import Blocks, Covariates, Rows, Table, dense, is_sparse, scale_of
from factormix.core import Array, FactormixError, Problem, Visits
from factormix.core.engine import interval_means, listed, require_memory
from factormix.registry import ModelSpec

from ._coding import Coding
from ._reduce import Reduction, reduce
from ._repeats import distinct_rows
from ._subset import Chooser, subset
from ._wild import Fences, find_fences

_LENS_AXES = 50


@attrs.frozen(eq=False)
class Design:
    """Covariates, centred and scaled, with an indicator for each level but the first.

    A gap counts as the average.
    """

    names: list[str]
    sources: list[int]
    levels: list[int]  # -1 for a number.
    centre: Array = attrs.field(converter=np.asarray)
    scale: Array = attrs.field(converter=np.asarray)

    @classmethod
    def learn(cls, covariates: Covariates) -> "Design":
        entries: list[Any] = []
        for j, name in enumerate(covariates.names):
            later_levels = list(enumerate(covariates.levels.get(name, ())))[1:]
            entries += [(f"{name}={level}", j, place) for place, level in later_levels]
            entries += [(name, j, -1)] * (name not in covariates.levels)
        names, sources, levels = ([entry[i] for entry in entries] for i in range(3))
        raw = cls(names, sources, levels, 0.0, 1.0)._raw(covariates.values)
        spread = np.where(np.array(levels) < 0, np.nanstd(raw, axis=0), 0.5)
        return cls(names, sources, levels, np.nanmean(raw, axis=0), np.where(spread > 0, spread, 1))

    def _raw(self, values: Array) -> Array:
        by_source = values[:, self.sources]
        levels = np.array(self.levels)
        return np.where((levels < 0) | np.isnan(by_source), by_source, by_source == levels)

    def centred(self, values: Array) -> Array:
        """In their own units."""
        return np.nan_to_num(self._raw(values) - self.centre)

    def matrix(self, values: Array) -> Array:
        return self.centred(values) / self.scale


def _guesses(low: Array, high: Array, standard: Array) -> Array:
    """A point of each interval: its mean if the column is standard, else its middle or its end."""
    lower = np.where(np.isfinite(low), low, high)
    upper = np.where(np.isfinite(high), high, low)
    with np.errstate(invalid="ignore"):
        guesses = lower / 2 + upper / 2
    means = interval_means(low[:, standard].ravel(), high[:, standard].ravel())
    guesses[:, standard] = np.where(
        np.isnan(guesses[:, standard]), np.nan, means.reshape(len(low), -1)
    )
    return guesses


@attrs.frozen(eq=False, slots=False)
class Prepared:
    """How a spec sees a table.

    Attributes
    ----------
    centre, scale
        Of the working columns; unused if there is a ``reduction``.
    rows, sample
        The rows that are sampled, and their values.
    sampling_weights
        How many rows each of those stands for, if they are a subset; or None.
    originals
        For every row, the place among the sampled rows of the one that it repeats; or None.
    fences
        Beyond which a cell is wild, and had no say in the scales or the axes; or None.
    """

    coding: Coding
    design: Design
    predictors: Design
    centre: Array
    scale: Array
    reduction: Reduction | None
    rows: Array
    sample: Rows
    sampling_weights: Array | None = None
    originals: Array | None = None
    fences: Fences | None = None

    @property
    def is_plain(self) -> bool:
        """Whether a working column is just a recorded one, scaled."""
        return self.reduction is None and self.coding.all_measurements

    @property
    def wild_rows(self) -> Array:
        """(sampled rows,): whether each has a wild cell."""
        wild = np.zeros(len(self.rows), bool)
        if self.fences:
            wild[self.fences.places(self.sample)[0]] = True
        return wild

    def tie_doubts(self) -> list[str]:
        """Where the components keep most of a column of answers, and so its ties."""
        if not self.reduction:
            return []
        coding = self.reduction.chosen_coding
        kept = np.sum(self.reduction.axes**2, axis=0)
        most_kept = np.maximum.reduceat(kept, coding.starts[:-1])
        mostly = np.flatnonzero(most_kept > 0.5).tolist()
        tied = [coding.names[j] for j in mostly if coding.code(j).levels]
        if not tied:
            return []
        return [
            f"The principal components keep most of {listed(tied)}, whose few values can then "
            "pass for clusters. Set reduce=0, or fewer components."
        ]

    def without_rows(self) -> "Prepared":
        """Light enough to send with every block."""
        none = self.sample.some(self.rows[:0])
        return attrs.evolve(
            self, rows=self.rows[:0], sample=none, sampling_weights=None, originals=None
        )

    def limits(self, rows: Rows) -> tuple[Array, Array | None]:
        """On the sampler's scale, as `log_densities` takes them."""
        if self.reduction:
            points = self.reduction.project(rows)
            points[self.reduction.unplaced(rows)] = np.nan
            return points, None
        if self.is_plain and not rows.sides:
            points = dense(rows.values) - self.centre
            points /= self.scale
            return points, None
        low, high = ((side - self.centre) / self.scale for side in self.coding.limits(rows))
        return low, high

    def visits(self, rows: Rows) -> Visits | None:
        """On the sampler's scale, if the rows are subjects."""
        if not (visits := rows.visits):
            return None
        firsts = slice(None, None, len(visits.occasions))
        values = (visits.values - self.centre[firsts]) / self.scale[firsts]
        return attrs.evolve(visits, values=values, covariates=self.design.matrix(visits.covariates))

    def points(self, limits: tuple[Array, Array | None]) -> Array:
        """A first guess at the working cells, with NaN where missing."""
        low, high = limits
        return low if high is None else _guesses(low, high, self.coding.standard)

    def log_jacobian(self, rows: Rows, limits: tuple[Array, Array | None]) -> Array:
        """What a row's log density gains from the sampler's scale to its own."""
        if self.reduction:
            return np.where(self.reduction.unplaced(rows), 0, self.reduction.log_rest(rows))
        if rows.visits:
            return -rows.visits.counts @ np.log(self.scale[:: len(rows.visits.occasions)])
        low, high = limits
        return -((~np.isnan(low) if high is None else low == high) @ np.log(self.scale))

    @property
    def ordinary(self) -> Rows:
        """The sample, with its wild cells missing."""
        if not self.fences:
            return self.sample
        return attrs.evolve(self.sample, values=self.fences.emptied(self.sample.values))

    def _working_names(self, count: int) -> tuple[str, ...]:
        if self.reduction:
            return tuple(f"PC{j + 1}" for j in range(count))
        return tuple(np.repeat(self.coding.names, np.diff(self.coding.starts)).tolist())

    def problem(self, table: Table) -> Problem:
        """A wild cell is left out, since one would rule the spread of a Gaussian cluster."""
        sample = self.ordinary
        low, high = limits = self.limits(sample)
        data = np.ascontiguousarray(self.points(limits))
        missing = np.flatnonzero(np.isnan(data) if high is None else low != high)
        data.reshape(-1)[missing] = np.nan_to_num(data.reshape(-1)[missing])
        covariates = self.design.matrix(self.sample.covariates)
        predictors = self.predictors.centred(self.sample.predictors)
        known = table.known_codes[self.rows]
        problem = Problem(
            data,
            missing,
            known,
            covariates=covariates,
            predictors=predictors,
            names=self._working_names(data.shape[1]),
            groups=table.sample_codes[self.rows],
            visits=self.visits(sample),
        )
        if self.reduction:
            placed = ~self.reduction.unplaced(sample)
            n_signals = self.reduction.count_signals(data[placed])
            return attrs.evolve(problem, signal_components=n_signals)
        problem = attrs.evolve(problem, scales=self.scale)
        if high is None:
            return problem
        scale_free = self.coding.standard & ~(np.isfinite(low) & np.isfinite(high)).any(axis=0)
        bounds = np.array([low.ravel()[missing], high.ravel()[missing]])
        return attrs.evolve(problem, bounds=bounds, scale_free=scale_free)


def _scaling(coding: Coding, sample: Rows, kind: str) -> tuple[Array, Array]:
    standard = coding.standard
    centre = np.zeros(len(standard))
    scale = np.ones(len(standard))
    if not standard.all():
        guesses = _guesses(*coding.limits(sample), standard)[:, ~standard]
        seen = np.maximum(np.count_nonzero(~np.isnan(guesses), axis=0), 1)
        centre[~standard] = np.nansum(guesses, axis=0) / seen
        centred = np.nan_to_num(guesses - centre[~standard])
        spread = np.sqrt(np.sum(centred**2, axis=0) / np.maximum(seen - 1, 1))
        scale[~standard] = scale_of(kind, np.where(spread > 0, spread, 1), lambda: centred)
    return centre, scale


@attrs.frozen(kw_only=True)
class Recipe:
    """The details of preparing that no spec states, and that a resumed run must repeat."""

    choose_rows: Chooser | None = None
    always_dense: bool = False
    always_double: bool = False
    scales_blocks_by_sample: bool = False
    keeps_wild_cells: bool = False
    blank_at_origin: bool = False
    rivals_in_full: bool = False


def prepare(table: Table, spec: ModelSpec, seed: int, recipe: Recipe | None = None) -> Prepared:
    """The spec's types must be settled."""
    recipe = recipe or Recipe()
    coding = Coding.learn(table, dict(spec.types))
    designs = Design.learn(table.covariates), Design.learn(table.predictors)
    n = len(table.ids)
    originals = None
    sampling_weights = None
    rows = np.arange(n)
    if spec.repeats == "once":
        rows, originals = distinct_rows(table)
        originals = None if len(rows) == n else originals
    keeps_wild_cells = recipe.keeps_wild_cells or spec.choice == "draws"
    fences = None if keeps_wild_cells else find_fences(table, coding)
    ordinary = fences.without_wild_cells(table) if fences else table
    at_origin = recipe.blank_at_origin and bool(table.blank.any())
    components = functools.partial(
        reduce,
        ordinary,
        coding,
        always_dense=recipe.always_dense,
        always_double=recipe.always_double,
        blank_at_origin=at_origin,
    )
    reduction = components(spec.scaling, spec.reduce) if spec.reduce else None
    if 0 < spec.rows < len(rows):
        lens = reduction or components("unit", _LENS_AXES)
        chosen = subset(table, lens, rows, spec.rows, seed, recipe.choose_rows)
        rows, sampling_weights = chosen.rows, chosen.sampling_weights
        reduction = reduction and chosen.lens
        originals = None
    if len(rows) < 2:
        raise FactormixError("Fewer than two rows would be sampled. Raise the model's rows.")
    if reduction:
        none = np.empty(0)
        sample = table.take(rows)
        return Prepared(
            coding,
            *designs,
            none,
            none,
            reduction,
            rows,
            sample,
            sampling_weights,
            originals,
            fences,
        )
    if isinstance(table.values, Blocks) or not coding.all_measurements:
        require_memory(
            (24 if coding.all_measurements else 100) * len(rows) * coding.starts[-1],
            "Sampling every column",
            "Set reduce=50 to model the principal components, as auto does.",
        )
    sample = table.take(rows)
    sample = attrs.evolve(sample, values=np.ascontiguousarray(dense(sample.values), float))
    by_sample = recipe.scales_blocks_by_sample and isinstance(table.values, Blocks)
    whole = coding.all_measurements and not by_sample
    if whole:
        centre, scale = ordinary.scaling(spec.scaling)
    else:
        values = fences.emptied(sample.values) if fences else sample.values
        centre, scale = _scaling(coding, attrs.evolve(sample, values=values), spec.scaling)
    return Prepared(
        coding, *designs, centre, scale, None, rows, sample, sampling_weights, originals, fences
    )


def sample_components(
    table: Table, prepared: Prepared, scaling: str, count: int
) -> tuple[Reduction, Array]:
    """The sampled rows' own principal axes under any scaling, and their (rows, count) points."""
    sample = prepared.sample
    some = Table(
        Blocks.of(sample.values) if is_sparse(sample.values) else sample.values,
        table.columns,
        table.ids[prepared.rows],
        table.offered,
        table.reading,
        sides=sample.sides,
        totals=sample.totals,
        n_missing=0,
    )
    reduction = reduce(some, prepared.coding, scaling, count)
    return reduction, np.vstack(list(some.map(reduction.project, "Projecting rows")))
