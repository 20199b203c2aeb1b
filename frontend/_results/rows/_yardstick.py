"""How a row's typicality is measured, by figures that no longer need the fitted rows."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from factormix._input import Rows
from factormix._prepare import Prepared
from factormix.core import Array, Snapshot, log_densities

from ._predict import NewRows
from ._ranks import Reference

_CACHED_ROWS = 250

Cores = list[tuple[Snapshot, Array]]
"""Snapshots, each with its components' clusters."""


def surprises_of(
    cores: Cores, count: int, limits: Any, covariates: Array | None, *, left_out: bool = False
) -> tuple[Array, Array]:
    """Each row's negative log density, and its nearest cluster.

    A fitted row's harmonic mean over the draws is its density had it been ``left_out``.
    """
    from scipy.special import logsumexp, softmax

    logs = []
    votes = np.zeros((len(limits[0]), count))
    for snapshot, owners in cores:
        odds = log_densities(snapshot, limits[0], limits[1], covariates, rough=True)
        odds += np.log(snapshot.weights)
        logs.append(logsumexp(odds, axis=1))
        votes += softmax(odds, axis=1) @ np.eye(count)[owners]
    sign = -1 if left_out else 1
    return -sign * (logsumexp(sign * np.array(logs), axis=0) - math.log(len(logs))), votes.argmax(1)


def gaps_of(limits: Any) -> Array:
    low, high = limits
    return np.isnan(low) if high is None else ~(np.isfinite(low) | np.isfinite(high))


def log_depths(prepared: Prepared, rows: Rows) -> Array:
    return np.log(np.maximum(prepared.coding.depths(rows), 1e-6))


def log_rests(rests: Array, seen: Array) -> Array:
    """NaN for a row with no values."""
    squares = np.sum(rests**2 * seen, axis=1, dtype=float)
    n_seen = seen.sum(axis=1)
    return np.log(squares / np.where(n_seen > 0, n_seen, np.nan) + 1e-12)


def rests_of(prepared: Prepared, rows: Rows) -> tuple[Array, Array]:
    """What the components leave of each cell, and which cells are seen."""
    reduction = prepared.reduction
    assert reduction is not None
    block = reduction.filled(rows)
    return block - block @ reduction.axes.T @ reduction.axes, reduction.seen(rows)


def sampled_log_rests(prepared: Prepared) -> Array:
    """A few rows at a time, so that their dense cells stay in the processor's cache."""
    sample = prepared.sample
    pieces = np.array_split(np.arange(len(sample)), -(-len(sample) // _CACHED_ROWS))
    return np.concatenate([log_rests(*rests_of(prepared, sample.some(rows))) for rows in pieces])


@attrs.frozen(eq=False)
class Measured:
    """Rows' surprises, nearest clusters, missing working cells and log depths.

    Under ``reduce`` they also have the logs of their mean squared ``rests``.
    """

    surprises: Array
    nearest: Array
    gaps: Array
    depths: Array
    rests: Array | None


def _measure_block(
    prepared: Prepared, cores: Cores, count: int, shifts: dict[Any, Array] | None, rows: Rows
) -> Measured:
    """``shifts`` has the middling rests of new batches; or is None, to measure no rests."""
    limits = prepared.limits(rows)
    with np.errstate(over="ignore", invalid="ignore"):
        surprised = surprises_of(cores, count, limits, prepared.design.matrix(rows.covariates))
    depths = log_depths(prepared, rows)
    if shifts is None:
        return Measured(*surprised, gaps_of(limits), depths, None)
    rests, seen = rests_of(prepared, rows)
    for (source, level), shift in shifts.items():
        rests[rows.covariates[:, source] == level] -= shift
    return Measured(*surprised, gaps_of(limits), depths, log_rests(rests, seen))


def gap_terms(gaps: Array, nearest: Array, count: int) -> Array:
    shares = gaps.mean(axis=1, keepdims=True)
    return np.hstack([np.eye(count)[nearest] * shares * gaps.shape[1], gaps - shares])


def excess_of(rows: Measured, middles: Array, gap_costs: Array | None) -> Array:
    """(rows,): the surprise beyond the middling, on the scale of a whole row's."""
    excess = np.nan_to_num(rows.surprises, nan=np.inf) - middles[rows.nearest]
    if not rows.gaps.any():
        return excess
    seen = 1 - rows.gaps.mean(axis=1)
    if gap_costs is not None:
        excess += gap_terms(rows.gaps, rows.nearest, len(middles)) @ gap_costs
    return np.where(seen > 0, excess / np.sqrt(np.maximum(seen, 1e-9)), 0)


@attrs.frozen(eq=False)
class Norms:
    """What is usual in each cluster. The model may suit one cluster better than another.

    Attributes
    ----------
    middles
        (K,): the surprise of the model's middling row.
    excesses
        (K,): the fitted rows' middling `excess_of`.
    gap_costs
        For each of the `gap_terms`, what missing cells would have added; None if not needed.
    rests, slope
        (K,): their middling rest at the typical depth, if they have rests; and its rise with the
        log depth, for a row of few counts has more noise.
    """

    middles: Array
    excesses: Array
    gap_costs: Array | None = None
    rests: Array | None = None
    slope: float = attrs.field(default=0.0, converter=float)

    def measures(self, rows: Measured) -> list[Array]:
        """Each less its middling value in the same cluster."""
        excess = excess_of(rows, self.middles, self.gap_costs) - self.excesses[rows.nearest]
        if rows.rests is None or self.rests is None:
            return [excess]
        rests = rows.rests - self.slope * rows.depths - self.rests[rows.nearest]
        return [excess, np.nan_to_num(rests)]


def _oddness(measures: Sequence[Array], spreads: Array) -> Array:
    """The measures' sum. A surprise is a sum of squares, so it is put on a log scale like a rest.

    Or the surprises of a few fitted rows would outweigh any rest.
    """
    excess, *rests = measures
    return np.arcsinh(excess / spreads[0]) + rests[0] / spreads[1] if rests else excess


@attrs.frozen(eq=False)
class Yardstick:
    """``spreads`` are those of the fitted rows' measures, and ``reference`` has their oddness."""

    cores: Cores
    norms: Norms
    spreads: Array
    reference: Reference

    @classmethod
    def among(cls, cores: Cores, norms: Norms, fitted: Measured) -> "Yardstick":
        measures = norms.measures(fitted)
        middles, uppers = np.quantile(measures, [0.5, 0.9], axis=1)
        spreads = np.maximum(uppers - middles, 1e-9)
        return cls(cores, norms, spreads, Reference.of(_oddness(measures, spreads)))

    @property
    def lowest_rank(self) -> float:
        """Only a row that is beyond all the fitted ones is under it."""
        return float(1 / (self.reference.counts[-1] + 1))

    def _ranks(self, rows: Measured) -> Array:
        return self.reference.ranks(_oddness(self.norms.measures(rows), self.spreads))

    def of(self, new: NewRows) -> Array:
        """(new rows,): each one's rank among the fitted rows."""
        batches = new.batches
        prepared, shifts = batches.prepared, None
        if self.norms.rests is not None:
            shifts = {
                (batch.source, batch.level): np.median(rests_of(prepared, batch.rows)[0], axis=0)
                for batch in batches.new
            }
        snapshots, owners = zip(*self.cores, strict=True)
        cores = list(zip(batches.shifted(snapshots), owners, strict=True))
        job = functools.partial(_measure_block, prepared, cores, len(self.norms.middles), shifts)
        return np.concatenate([self._ranks(rows) for rows in new.table.map(job, "Comparing rows")])
