"""How typical a row is of the cluster that it is nearest to.

Its *surprise* is its negative log density there, less that of the cluster's middling row. Under
``reduce`` there is a second measure: how much of the row the components leave. A new row is ranked
among the fitted rows, each judged as if it had been left out, so the ranks hold whether or not the
model does (Vovk, Gammerman and Shafer 2005).
"""

import functools
import math
from typing import Any

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.engine import BACKGROUND, require_memory

from ..clusters._clustering import Clustering
from ._predict import NewRows
from ._ranks import Reference, tail
from ._replicate import working_cells
from ._strangeness import strangeness
from ._yardstick import (
    Cores,
    Measured,
    Norms,
    Yardstick,
    excess_of,
    gap_terms,
    gaps_of,
    log_depths,
    log_rests,
    sampled_log_rests,
    surprises_of,
)

NOVEL = 0.01
"""A typicality under this is reported as belonging to no cluster."""

_SNAPSHOTS, _SIMULATED_ROWS, _MASKED_ROWS = 8, 100, 600
_FEWER_SNAPSHOTS = 3
_STRAY_ROWS, _FEWEST_ROWS = 3, 10
_FALSE_ALARMS = 0.02  # Outliers named in a table that has none.
_FOLDS, _FEWER_FOLDS, _FOLD_CELLS = 10, 5, 2_000_000


def _cores(clustering: Clustering) -> Cores:
    """Snapshots with their components' clusters, less all that only makes room for outliers."""
    cores = []
    is_subset = clustering.run.is_subset  # So many rows leave the draws much alike.
    for snapshot, marks in clustering.parameters.owned(
        _FEWER_SNAPSHOTS if is_subset else _SNAPSHOTS
    ):
        heaviest = np.max(snapshot.weights[:, None] * marks, axis=0)
        owners = marks.argmax(axis=1)
        least = np.minimum(_STRAY_ROWS / len(clustering.run.prepared.rows), heaviest[owners])
        solid = np.flatnonzero(snapshot.weights >= least)
        kept = {name: value for name, value in snapshot.kept.items() if name not in BACKGROUND}
        core = attrs.evolve(snapshot.reordered(solid), degrees=math.inf, kept=kept)
        cores.append((core, owners[solid]))
    return cores


def _beyond_fence(values: Array, least_scale: float) -> Array:
    """Beyond where the `tail` expects any row."""
    upper, scale = tail(values, least_scale)
    return values > upper + scale * math.log(max(0.1 * len(values), 1) / _FALSE_ALARMS)


class Typicality:
    def __init__(self, clustering: Clustering) -> None:
        self._clustering = clustering
        self._prepared = clustering.run.prepared
        self._count = clustering.n_clusters
        self._cores = _cores(clustering)
        reduction = clustering.run.prepared.reduction
        self._has_rests = bool(reduction and len(reduction.axes) < len(reduction.centre) - 1)

    def _limits_of(self, working: Array, rng: np.random.Generator) -> Any:
        """Of simulated working cells, once they are recorded."""
        prepared = self._prepared
        if prepared.reduction or prepared.is_plain:
            return working, None
        like = prepared.sample.some(rng.integers(len(prepared.rows), size=len(working)))
        cells = working * prepared.scale + prepared.centre
        values = prepared.coding.record(cells, prepared.coding.depths(like))
        return prepared.limits(attrs.evolve(like, values=values, sides={}))

    @functools.cached_property
    def _simulated(self) -> tuple[Any, Array, Array]:
        """Whole rows of each cluster: their limits, their clusters and their surprises."""
        rng = np.random.default_rng(8)
        blocks = []
        clusters = []
        for k in range(self._count):
            cluster = self._clustering.draws_of(k)
            for place in rng.integers(len(cluster), size=_SNAPSHOTS):
                core = cluster[place].snapshot.reordered(cluster[place].members)
                core = attrs.evolve(core, degrees=math.inf, kept={})
                blocks.append(working_cells(core, _SIMULATED_ROWS // _SNAPSHOTS, rng)[0])
                clusters += [k] * len(blocks[-1])
        limits = self._limits_of(np.vstack(blocks), rng)
        return limits, np.array(clusters), surprises_of(self._cores, self._count, limits, None)[0]

    @functools.cached_property
    def _middles(self) -> Array:
        """(K,): the surprise of each cluster's middling row."""
        _, clusters, surprises = self._simulated
        return np.array([np.median(surprises[clusters == k]) for k in range(self._count)])

    @functools.cached_property
    def _gap_costs(self) -> Array:
        """What a missing cell would have added, by regression on simulated rows with gaps."""
        (low, high), clusters, whole = self._simulated
        require_memory(24 * low.shape[1] ** 2, "Allowing for missing cells", "Fit with reduce=50.")
        rng = np.random.default_rng(9)
        rows = rng.integers(len(low), size=max(_MASKED_ROWS, len(low)))
        widths = self._prepared.coding.each("width")
        gaps = rng.random((len(rows), len(widths))) < rng.uniform(0, 0.6, (len(rows), 1))
        gaps = np.repeat(gaps, widths, axis=1)
        masked: Any = np.where(gaps, np.nan, low[rows]), None
        if high is not None:
            masked = np.where(gaps, -np.inf, low[rows]), np.where(gaps, np.inf, high[rows])
        lost = whole[rows] - surprises_of(self._cores, self._count, masked, None)[0]
        terms = gap_terms(gaps, clusters[rows], self._count)
        ridge = np.diag([1e-6] * self._count + [0.1 * gaps.shape[1]] * gaps.shape[1])
        return np.linalg.solve(terms.T @ terms + ridge, terms.T @ lost)

    def _by_cluster(self, values: Array, nearest: Array) -> Array:
        """(K,): each cluster's middling value; a small one gets that of all rows."""
        by_cluster = [values[nearest == k] for k in range(self._count)]
        return np.array(
            [np.median(some if len(some) >= _FEWEST_ROWS else values) for some in by_cluster]
        )

    @functools.cached_property
    def _fitted(self) -> Measured:
        prepared = self._prepared
        cells = self._clustering.run.cells
        limits, covariates = (cells.low, cells.high), cells.covariates
        surprised = surprises_of(self._cores, self._count, limits, covariates, left_out=True)
        rests = sampled_log_rests(prepared) if self._has_rests else None
        return Measured(*surprised, gaps_of(limits), log_depths(prepared, prepared.sample), rests)

    @functools.cached_property
    def _held_out(self) -> Measured:
        """Components fit their own rows better than new ones, unless the rows are very many."""
        prepared, reduction = self._prepared, self._prepared.reduction
        if (
            not self._has_rests
            or prepared.sampling_weights is not None
            or len(prepared.rows) < _FOLDS
        ):
            return self._fitted
        assert reduction is not None
        block = reduction.filled(prepared.sample)
        folds = _FOLDS if block.size <= _FOLD_CELLS else _FEWER_FOLDS
        points, rests = reduction.held_out(block, folds)
        points[prepared.sample.blank] = np.nan
        covariates = self._clustering.run.cells.covariates
        surprised = surprises_of(
            self._cores, self._count, (points, None), covariates, left_out=True
        )
        seen = reduction.seen(prepared.sample)
        return Measured(*surprised, self._fitted.gaps, self._fitted.depths, log_rests(rests, seen))

    def _norms(self, like: Measured, *, for_gaps: bool = False) -> Norms:
        """Among rows ``like`` these. Gaps are slow to allow for, so that waits until some come."""
        has_gaps = for_gaps or like.gaps.any()
        is_reduced = bool(self._prepared.reduction)  # A row has all of its components, or none.
        gap_costs = self._gap_costs if has_gaps and not is_reduced else None
        excesses = self._by_cluster(excess_of(like, self._middles, gap_costs), like.nearest)
        if like.rests is None:
            return Norms(self._middles, excesses, gap_costs)
        valued = ~np.isnan(like.rests)
        rests, depths = like.rests[valued], like.depths[valued]
        centred = depths - depths.mean()
        slope = centred @ rests / (centred @ centred + 1e-6)
        usual_rests = self._by_cluster(rests - slope * depths, like.nearest[valued])
        return Norms(self._middles, excesses, gap_costs, usual_rests, slope)

    @functools.cached_property
    def outliers(self) -> Array:
        """(rows,). A Gaussian's surprises have a tail of scale 1, and none has less."""
        if visits := self._prepared.visits(self._prepared.sample):
            return _beyond_fence(strangeness(self._clustering, visits), 1.0)
        measures = self._norms(self._fitted).measures(self._fitted)
        fenced = [_beyond_fence(*pair) for pair in zip(measures, (1.0, 0.0), strict=False)]
        sampled = np.any(fenced, axis=0) | self._prepared.wild_rows
        if not self._clustering.run.is_subset:
            return self._clustering.chosen.for_all_rows(sampled)
        return np.isin(np.arange(len(self._clustering.labels)), self._prepared.rows[sampled])

    def yardstick(self, *, for_gaps: bool = True) -> Yardstick:
        norms = self._norms(self._held_out, for_gaps=for_gaps)
        return Yardstick.among(self._cores, norms, self._held_out)

    def of(self, new: NewRows) -> Array:
        """(new rows,): each one's rank among the fitted rows."""
        if fitted := self._prepared.visits(self._prepared.sample):
            visits = self._prepared.visits(new.table.take(np.arange(len(new.table.ids))))
            assert visits is not None
            reference = Reference.of(strangeness(self._clustering, fitted))
            return reference.ranks(strangeness(self._clustering, visits))
        return self.yardstick(for_gaps=new.table.n_missing > 0).of(new)
