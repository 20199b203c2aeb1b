"""Rows simulated from a fit's draws, in the terms of the records, and the checks that use them."""

import math

import attrs
import numpy as np

from factormix._input import dense
from factormix.core import Array, Snapshot
from factormix.core.engine import BACKGROUND, POINTS, row_offsets
from factormix.core.partitions import spaced

from ..clusters._clustering import Clustering
from ..estimates._posterior import Posterior

_REPLICATES, _REPLICATE_ROWS, _REPLICATE_CELLS = 20, 2000, 600_000


@attrs.frozen(eq=False)
class Simulation:
    """``data`` (rows, columns), the rows' ``labels``, and the clusters' ``parameters``."""

    data: Array
    labels: Array
    parameters: Snapshot


@attrs.frozen(eq=False)
class Histograms:
    """Of some ``columns``: edges (bins + 1, columns), the data's counts, and each replicate's."""

    columns: Array
    edges: Array
    observed: Array
    copies: Array


def _factor_parts(snapshot: Snapshot, k: int, size: int, rng: np.random.Generator) -> Array:
    """(size, columns): scores times loadings."""
    loadings = snapshot.cluster_loadings(k)
    scores = rng.standard_normal((size, len(loadings)))
    if (points := snapshot.kept.get(POINTS)) is not None:
        centres, scales = points[:, rng.integers(points.shape[1], size=size), : len(loadings)]
        return (centres + scales * scores) @ loadings
    loadings = np.linalg.eigh(loadings @ loadings.T)[1].T @ loadings
    loadings *= np.sign(loadings.sum(axis=1, keepdims=True))
    return scores @ loadings


def working_cells(snapshot: Snapshot, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Rows from one draw, and their components. Its clusters are put in an order, and its loadings
    in a rotation, of their own, so that the draw's arbitrary ones change nothing."""
    order = np.argsort(snapshot.weights)
    blocks = []
    sizes = rng.multinomial(n, snapshot.weights[order] / snapshot.weights.sum())
    for k, size in zip(order, sizes, strict=True):
        rows = _factor_parts(snapshot, k, size, rng)
        rows += rng.standard_normal(rows.shape) * np.sqrt(snapshot.cluster_noise(k))
        if math.isfinite(snapshot.degrees):
            rows /= np.sqrt(rng.chisquare(snapshot.degrees, (size, 1)) / snapshot.degrees)
        blocks.append(rows + snapshot.means[k])
    shuffled = rng.permutation(n)
    cells = np.vstack(blocks)[shuffled]
    if BACKGROUND[0] in snapshot.kept:
        share, (low, high) = (snapshot.kept[name] for name in BACKGROUND)
        cells = np.where(rng.random((n, 1)) < share, rng.uniform(low, high, cells.shape), cells)
    return cells, np.repeat(order, sizes)[shuffled]


def _records(
    clustering: Clustering, snapshot: Snapshot, like: Array, depths: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """With the covariates of the sampled rows ``like``. Under ``reduce``, of the chosen columns."""
    prepared = clustering.run.prepared
    working, components = working_cells(snapshot, len(like), rng)
    if clustering.run.effects.size:
        covariates = prepared.design.matrix(prepared.sample.covariates[like])
        working += row_offsets(snapshot, covariates, components)
    if reduction := prepared.reduction:
        return reduction.chosen_coding.record(
            reduction.expand(working, rng), depths, plain=True
        ), components
    return prepared.coding.record(working * prepared.scale + prepared.centre, depths), components


def _modelled(clustering: Clustering) -> Array:
    reduction = clustering.run.prepared.reduction
    return reduction.chosen if reduction else np.arange(len(clustering.run.table.columns))


def simulate(
    clustering: Clustering, posterior: Posterior, n_rows: int, rng: np.random.Generator
) -> Simulation:
    prepared, parameters = clustering.run.prepared, clustering.parameters
    s = rng.integers(len(parameters.snapshots))
    like = rng.integers(len(prepared.rows), size=n_rows)
    depths = prepared.coding.depths(prepared.sample)[like]
    data, components = _records(clustering, parameters.snapshots[s], like, depths, rng)
    if data.shape[1] < len(
        clustering.run.table.columns
    ):  # Columns that were not modelled are those of like rows.
        simulated = data
        data = dense(prepared.sample.values[like]).astype(float)
        data[:, _modelled(clustering)] = simulated
    clusters = range(clustering.n_clusters)
    loadings = np.zeros(
        (clustering.n_clusters, max(clustering.n_factors), len(clustering.run.table.columns))
    )
    for k in clusters:
        axes = clustering.axes(k)
        working = clustering.covariance_loadings(k) if axes.is_oblique else axes.template
        loadings[k, : len(working)] = posterior.loadings(k, working)
    summary = Snapshot(
        posterior.weights.copy(),
        np.array([posterior.means(k) for k in clusters]),
        loadings,
        np.array([posterior.draws("noise", k).mean(axis=0) for k in clusters]),
        np.array(clustering.n_factors),
    )
    return Simulation(data, parameters.owners[s][components], summary)


def histograms(clustering: Clustering) -> Histograms:
    """Sturges's number of bins spans each column; the end bins also hold what lies beyond.

    A column with few levels has a bin for each. Bins of whole numbers each span as many of them,
    or some would show false peaks.
    """
    prepared = clustering.run.prepared
    columns = _modelled(clustering)
    most = max(_REPLICATE_CELLS // len(columns), 200) if prepared.reduction else _REPLICATE_ROWS
    like = spaced(len(prepared.rows), min(most, _REPLICATE_ROWS))
    rows = dense(prepared.sample.values[like][:, columns]).astype(float)
    seen = ~np.isnan(rows)
    n, p = rows.shape
    depths = prepared.coding.depths(prepared.sample)[like]
    low = np.nan_to_num(np.fmin.reduce(rows, axis=0))
    bins = math.ceil(math.log2(n)) + 1
    span = np.fmax.reduce(rows, axis=0) - low
    width = np.where(span > 0, span, 1) / bins
    is_whole = ~np.any(rows % 1 > 0, axis=0)
    low = np.where(is_whole, low - 0.5, low)
    width = np.where(is_whole, np.ceil((np.nan_to_num(span) + 1) / bins), width)
    levels = {
        c: np.sort(answers)
        for c, j in enumerate(columns)
        if (answers := prepared.coding.code(j).levels)
    }
    height = max([bins, *map(len, levels.values())])

    def count(values: Array) -> Array:
        places = np.clip(np.nan_to_num((values - low) / width), 0, bins - 1).astype(int)
        for c, codes in levels.items():
            places[:, c] = np.minimum(np.searchsorted(codes, values[:, c]), len(codes) - 1)
        return np.bincount((places * p + np.arange(p))[seen], minlength=height * p).reshape(
            height, p
        )

    rng = np.random.default_rng(0)
    snapshots = clustering.run.draws.snapshots
    chosen = np.linspace(0, len(snapshots) - 1, _REPLICATES).astype(int)
    copies = [count(_records(clustering, snapshots[s], like, depths, rng)[0]) for s in chosen]
    return Histograms(
        columns, low + width * np.arange(bins + 1)[:, None], count(rows), np.array(copies)
    )


def ppre(counts: Histograms) -> Array:
    """Murphy, Viroli and Gormley (2020): a Frobenius distance, between its least and greatest."""
    ours = np.linalg.norm(counts.observed)
    theirs = np.linalg.norm(counts.copies, axis=(1, 2))
    least = np.abs(ours - theirs)
    return (np.linalg.norm(counts.copies - counts.observed, axis=(1, 2)) - least) / (
        ours + theirs - least
    )
