"""Rows that the sampler never saw: their clusters and their densities."""

import functools
import math
from typing import Any

import numpy as np

from factormix._input import Rows, Table
from factormix._prepare import Prepared
from factormix.core import Array, FactormixError, Snapshot, log_densities
from factormix.core.engine import log_priors
from factormix.core.partitions import by_size, group_sums, spaced
from factormix.plugins.post import favour

from ._batches import Batches
from ._parameters import by_rows
from ._run import ALL_ROWS, ANSWER, Run

_Owned = list[tuple[Snapshot, Array]]
_CHUNK, _HUGE = 100_000, 2_000_000
_EXACT_SNAPSHOTS = 3


def _how_many(run: Run) -> int:
    """Snapshots to average over: fewer where each costs more."""
    prepared = run._prepared
    are_points = prepared.reduction or prepared.is_plain
    if prepared.multiples is not None:
        return 6 if are_points else 3
    return 64 if are_points else 12


def _classify(prepared: Prepared, owned: _Owned, rows: Rows, limits: Any) -> tuple[Array, Array]:
    probabilities = np.zeros((len(rows), owned[0][1].shape[1]))
    densities = np.full(len(rows), -np.inf)
    covariates = prepared.design.matrix(rows.covariates)
    predictors = prepared.predictors.centred(rows.predictors)
    for snapshot, marks in owned:
        with np.errstate(over="ignore", invalid="ignore"):
            odds = log_densities(snapshot, limits[0], limits[1], covariates, rough=True)
            odds += log_priors(snapshot, predictors)
            top = odds.max(axis=1, keepdims=True)
            shares = np.exp(odds - top)
            totals = shares.sum(axis=1, keepdims=True)
            densities = np.logaddexp(densities, (top + np.log(totals))[:, 0])
            probabilities += shares / totals @ marks
    return probabilities / len(owned), densities - math.log(len(owned))


def shortfall(snapshots: list[Snapshot], limits: Any, covariates: Array) -> Array:
    """(rows,): what rough log densities lack. It varies little between draws, so few will do."""
    from scipy.special import logsumexp

    low, high = limits
    if high is None or not snapshots[0].loadings.size:
        return np.zeros(len(low))
    lacks = []
    for s in spaced(len(snapshots), _EXACT_SNAPSHOTS):
        snapshot = snapshots[s]
        exact, rough = (
            logsumexp(
                log_densities(snapshot, low, high, covariates, rough=flag), 1, snapshot.weights
            )
            for flag in (False, True)
        )
        lacks.append(exact - rough)
    return np.mean(lacks, axis=0)


def _classify_block(
    prepared: Prepared, owned: _Owned, exact: bool, rows: Rows
) -> tuple[Array, Array]:
    limits = prepared.limits(rows)
    probabilities, densities = _classify(prepared, owned, rows, limits)
    if exact:
        snapshots = [snapshot for snapshot, _ in owned]
        densities += shortfall(snapshots, limits, prepared.design.matrix(rows.covariates))
    return probabilities, densities + prepared.log_jacobian(rows, limits)


def classify(run: Run, table: Table, batches: Batches, exact: bool) -> tuple[Array, Array]:
    """Cluster probabilities and log densities of a table's rows, averaged over snapshots.

    Unless ``exact``, the densities of records that are intervals are rough.
    """
    owned = batches.extended(run._parameters.owned(_how_many(run)))
    job = functools.partial(_classify_block, batches.prepared, owned, exact)
    probabilities, densities = map(
        np.concatenate, zip(*table.map(job, "Classifying rows"), strict=True)
    )
    for row in np.flatnonzero(~np.isfinite(densities))[:1]:
        raise FactormixError(f"New row {row + 1} is too far from the fitted data. Check its units.")
    return probabilities, densities


def _adjusted(prepared: Prepared, effects: Array, rows: Rows, limits: Any) -> Array:
    return np.nan_to_num(
        prepared.points(limits) - prepared.design.matrix(rows.covariates) @ effects
    )


def _place_block(
    prepared: Prepared,
    owned: _Owned,
    effects: Array,
    anchors: Array,
    labels: Array,
    blur: Array,
    rows: Rows,
) -> tuple[Array, Array]:
    limits = prepared.limits(rows)
    probabilities = (
        np.nan_to_num(_classify(prepared, owned, rows, limits)[0], nan=1 / len(blur)) @ blur
    )
    points = _adjusted(prepared, effects, rows, limits).astype(np.float32)
    likeliest = probabilities.argmax(axis=1)
    twins = np.empty(len(rows), np.int32)
    for k in np.unique(likeliest):
        members = np.flatnonzero(likeliest == k)
        near = np.flatnonzero(labels == k)
        norms = 0.5 * np.sum(anchors[near] ** 2, axis=1)
        for some in np.array_split(members, 1 + len(members) * len(near) // 4_000_000):
            twins[some] = near[np.argmax(points[some] @ anchors[near].T - norms, axis=1)]
    return probabilities, twins


def _gathered(table: Table, job: Any, count: int) -> tuple[Array, Array]:
    """With no second copy. Millions of rows get float32, and 0 for what that cannot add to 1."""
    n = len(table.ids)
    first = 0
    every = np.empty((n, count), np.float32 if n > _HUGE else float)
    twins = np.empty(n, np.int32)
    for probabilities, block_twins in table.map(job, "Classifying rows"):
        if n > _HUGE:
            probabilities = np.where(probabilities < 1e-8, 0, probabilities)
        every[first : first + len(block_twins)], twins[first : first + len(block_twins)] = (
            probabilities,
            block_twins,
        )
        first += len(block_twins)
    return every, twins


def place_other_rows(run: Run) -> dict[str, Array]:
    """Every row's probabilities and twin, from those of the sampled rows.

    A row that is no copy is classified by the stored draws. Its probabilities are then blurred by
    the doubt that the sampled rows have beyond the draws'. Its twin is the nearest sampled row of
    its cluster.
    """
    prepared, sampled = run._prepared, run._uncut
    labels = sampled.argmax(axis=1)
    twins = prepared.twins
    if twins is None:
        parameters = by_rows(run._draws, labels, functools.cache(run._working), prepared.multiples)
        owned = parameters.owned(_how_many(run))
        sizes = np.bincount(labels)[:, None]
        limits = prepared.limits(prepared.sample)
        drawn = np.nan_to_num(_classify(prepared, owned, prepared.sample, limits)[0])
        blur = np.maximum(group_sums(sampled - drawn, labels) / sizes, 0) * (1 - np.eye(len(sizes)))
        blur += np.diag(1 - blur.sum(axis=1))
        effects = run._effects.mean(axis=0)
        anchors = _adjusted(prepared, effects, prepared.sample, limits).astype(np.float32)
        job = functools.partial(
            _place_block, prepared.without_rows(), owned, effects, anchors, labels, blur
        )
        every, twins = _gathered(run._table, job, len(sizes))
        every[prepared.rows] = sampled
        twins[prepared.rows] = np.arange(len(sampled))
        known = run._table.known_codes
        homes = np.zeros(known.max() + 1, int)
        homes[known[prepared.rows][known[prepared.rows] >= 0]] = labels[known[prepared.rows] >= 0]
        firsts = np.unique(labels, return_index=True)[1]
        for row in np.setdiff1d(np.flatnonzero(known >= 0), prepared.rows):
            every[row] = np.eye(len(sizes))[homes[known[row]]]
            twins[row] = firsts[homes[known[row]]]
    else:
        every = sampled[twins]
    likeliest = every.argmax(axis=1)
    place = np.empty(sampled.shape[1], int)
    place[likeliest] = by_size(likeliest)
    for first in range(0, len(every), _CHUNK):
        some = slice(first, first + _CHUNK)
        every[some] = favour(every[some][:, np.argsort(place)], place[likeliest[some]])
    return {ANSWER: every[prepared.rows], ALL_ROWS: every, "twins": twins}


def require_values(run: Run) -> None:
    if run._table.values is None:
        raise FactormixError(
            "This fit was saved without its data, which were too large. Its rows' probabilities "
            "are here; for anything else about rows, use predict or fit the data again."
        )


def _adjusted_block(prepared: Prepared, effects: Array, rows: Rows) -> Array:
    return _adjusted(prepared, effects, rows, prepared.limits(rows))


def working_rows(run: Run) -> Array:
    """Every row's mean working cells, less the covariates' effects."""
    if run._prepared.multiples is None:
        return run._working()[run._twins]
    require_values(run)
    job = functools.partial(
        _adjusted_block, run._prepared.without_rows(), run._effects.mean(axis=0)
    )
    return np.vstack(list(run._table.map(job, "Projecting rows")))
