"""The sampled rows' missing cells, drawn afresh for each draw of their clusters."""

import attrs
import numpy as np

from factormix._input import Rows, dense, is_sparse
from factormix.core import Array, Snapshot
from factormix.core.engine import row_offsets

from ..clusters._clustering import Clustering
from ._memberships import Memberships

_DONOR_TRIES, _ROUNDS = 30, 20


@attrs.frozen(eq=False)
class Completion:
    """The missing cells' ``rows`` and ``columns``, and (draws, cells) records for them.

    Under ``reduce``, ``plain`` has the same cells as the numbers that effects are of.
    """

    rows: Array
    columns: Array
    records: Array
    plain: Array | None = None


def missing_cells(sample: Rows) -> tuple[Array, Array]:
    """Their rows and their columns."""
    if not is_sparse(sample.values):
        rows, columns = np.nonzero(np.isnan(sample.values))
        return rows, columns
    cells = sample.values.tocoo()
    gaps = np.isnan(cells.data)
    return cells.row[gaps], cells.col[gaps]


@attrs.frozen(eq=False)
class _Scores:
    """Rows' factor scores given their seen cells: normal, with these means and covariances."""

    means: Array
    covariances: Array

    @classmethod
    def given(cls, centred: Array, seen: Array, loadings: Array, noise: Array) -> "_Scores":
        q = len(loadings)
        precisions = seen / noise
        pairs = (loadings[:, None] * loadings).reshape(q * q, len(noise))
        covariances = np.linalg.inv(np.eye(q) + (precisions @ pairs.T).reshape(len(seen), q, q))
        pulls = (centred * precisions) @ loadings.T
        return cls(np.einsum("ihg,ig->ih", covariances, pulls), covariances)

    def deviates(self, rng: np.random.Generator) -> Array:
        roots = np.linalg.cholesky(self.covariances)
        return np.einsum("ihg,ig->ih", roots, rng.standard_normal(self.means.shape))


def _predictions(centred: Array, seen: Array, loadings: Array, noise: Array) -> Array:
    """Every cell's expected value given the row's other seen cells."""
    scores = _Scores.given(centred, seen, loadings, noise)
    fitted = scores.means @ loadings
    pairs = (loadings[:, None] * loadings).reshape(-1, len(noise))
    leverages = scores.covariances.reshape(len(seen), -1) @ pairs / noise
    left_out = centred - (centred - fitted) / np.maximum(1 - leverages, 1e-6)
    return np.where(seen, left_out, fitted)


def _drawn(
    snapshot: Snapshot, k: int, cells: Array, seen: Array, rng: np.random.Generator
) -> Array:
    """Fresh working cells for rows of component k, given their scores given the seen cells."""
    loadings = snapshot.cluster_loadings(k)
    noise = snapshot.cluster_noise(k)
    centred = np.where(seen, cells - snapshot.means[k], 0)
    scores = _Scores.given(centred, seen, loadings, noise)
    fitted = scores.means @ loadings
    deviates = scores.deviates(rng) @ loadings + rng.standard_normal(cells.shape) * np.sqrt(noise)
    if np.isfinite(snapshot.degrees):
        distances = np.sum(centred * (centred - fitted) / noise, axis=1)
        weights = rng.chisquare(snapshot.degrees + seen.sum(axis=1))
        deviates *= np.sqrt((snapshot.degrees + distances) / weights)[:, None]
    return snapshot.means[k] + fitted + deviates


def _from_model(
    clustering: Clustering, drawn: Memberships, rows: Array, columns: Array
) -> Completion:
    """Cells that are known by an interval were not stored for each draw.

    They stand at their posterior means, jittered by their posterior spreads.
    """
    prepared = clustering.run.prepared
    problem = clustering.run.problem
    gappy, places = np.unique(rows, return_inverse=True)
    low, high = (side[gappy] for side in problem.limits())
    seen = np.isfinite(low) | np.isfinite(high)
    centres = problem.data.copy()
    centres.flat[problem.missing] = clustering.run.draws.imputed[0]
    spreads = np.zeros(centres.shape)
    spreads.flat[problem.missing] = np.sqrt(clustering.run.draws.imputed[1])
    depths = prepared.coding.depths(prepared.sample)[gappy]
    rng = np.random.default_rng(1)
    records = np.empty((len(drawn.draws), len(rows)))
    for s, stored in enumerate(drawn.snapshots):
        cells = np.clip(rng.normal(centres[gappy], spreads[gappy]), low, high)
        components = drawn.components[s, gappy]
        offsets = row_offsets(
            clustering.run.draws.snapshots[stored], problem.covariates[gappy], components
        )
        cells -= offsets
        for k in np.unique(components).tolist():
            inside = components == k
            cells[inside] = _drawn(
                clustering.run.draws.snapshots[stored], k, cells[inside], seen[inside], rng
            )
        working = (cells + offsets) * prepared.scale + prepared.centre
        records[s] = prepared.coding.record(working, depths)[places, columns]
    return Completion(rows, columns, records)


def _component_predictions(clustering: Clustering) -> Array:
    """(sampled rows, working columns), by a factor model of the components above the noise."""
    prepared, reduction = clustering.run.prepared, clustering.run.prepared.reduction
    assert reduction is not None
    problem = clustering.run.problem
    count = problem.spectrum_factors
    scaled = reduction.scaled(prepared.sample).astype(float)
    seen = ~np.isnan(scaled)
    centred = np.nan_to_num(scaled)
    points = problem.data[:, :count] * reduction.unit
    left = (centred - points @ reduction.axes[:count]) * seen
    noise = np.sum(left**2, axis=0) / np.maximum(seen.sum(axis=0), 1) + 0.05 * reduction.left
    loadings = points.std(axis=0)[:, None] * reduction.axes[:count]
    widths = prepared.coding.each("width")
    chosen = np.repeat(np.isin(range(len(widths)), reduction.chosen), widths)
    predictions = np.zeros((len(seen), widths.sum()))
    predictions[:, chosen] = _predictions(centred, seen, loadings, noise)
    return predictions


def _unexplained(values: Array, seen: Array, design: Array) -> tuple[Array, Array]:
    """Least squares for each column on its own seen rows, by EM: coefficients and residuals."""
    solver = np.linalg.pinv(design)
    start = np.sum(values * seen, axis=0) / np.maximum(seen.sum(axis=0), 1)
    coefficients = solver @ np.where(seen, values, start)
    for _ in range(_ROUNDS):
        coefficients += solver @ ((values - design @ coefficients) * seen)
    return coefficients, (values - design @ coefficients) * seen


def _trends(clustering: Clustering, plain: Array, predictions: Array) -> Array:
    """What covariates and a row's other cells add to each cell, within a cluster."""
    seen = ~np.isnan(plain)
    covariates = clustering.run.problem.covariates
    marks = np.eye(clustering.n_clusters)[clustering.sampled_labels]
    if clustering.run.effects_differ:
        covariates = np.hstack([covariates * mark[:, None] for mark in marks.T])
    design = np.hstack([marks, covariates])
    effects, residuals = _unexplained(np.nan_to_num(plain), seen, design)
    predicted_effects, predicted = _unexplained(predictions, seen, design)
    slopes = np.sum(residuals * predicted, axis=0) / (np.sum(predicted**2, axis=0) + 1e-12)
    direct = (effects - slopes * predicted_effects)[clustering.n_clusters :]
    return slopes * predictions + covariates @ direct


def _donors(
    clusters: Array, seen: Array, rows: Array, columns: Array, rng: np.random.Generator
) -> Array:
    """For each gap a row of its cluster that has the cell (Rubin and Schenker 1986), or any."""
    order = np.argsort(clusters, kind="stable")
    sizes = np.bincount(clusters)
    firsts = np.cumsum(sizes) - sizes

    def peers(of_rows: Array) -> Array:
        return firsts[clusters[of_rows]] + rng.integers(sizes[clusters[of_rows]])

    pool = order[peers(order)]
    donors = rows.copy()
    for _ in range(_DONOR_TRIES):
        lacking = np.flatnonzero(~seen[donors, columns])
        donors[lacking] = pool[peers(rows[lacking])]
    lacking = np.flatnonzero(~seen[donors, columns])
    shuffled = rng.permutation(len(seen))
    donors[lacking] = shuffled[seen[shuffled].argmax(axis=0)][columns[lacking]]
    return donors


def _from_donors(
    clustering: Clustering, drawn: Memberships, rows: Array, columns: Array
) -> Completion:
    """Under ``reduce`` the model has no cells: a gap gets its trend, and a donor's residual."""
    prepared = clustering.run.prepared
    depths = prepared.coding.depths(prepared.sample)
    gappy, places = np.unique(columns, return_inverse=True)
    coding = prepared.coding.only(gappy)
    values = dense(prepared.sample.values[:, gappy]).astype(float)
    plain = coding.plain(attrs.evolve(prepared.sample, values=values, sides={}), depths)
    widths = prepared.coding.each("width")
    working = np.repeat(np.isin(range(len(widths)), gappy), widths)
    trends = _trends(clustering, plain, _component_predictions(clustering)[:, working])
    residuals = np.nan_to_num(plain - trends)
    seen = ~np.isnan(values)
    rng = np.random.default_rng(1)
    records, numbers = np.empty((2, len(drawn.draws), len(rows)))
    donors = np.zeros(seen.shape, int)
    for s, clusters in enumerate(drawn.clusters):
        donors[rows, places] = _donors(clusters, seen, rows, places, rng)
        for_cells = np.repeat(donors, widths[gappy], axis=1)
        cells = trends + np.take_along_axis(residuals, for_cells, axis=0)
        records[s] = coding.record(cells, depths, plain=True)[rows, places]
        numbers[s] = cells[rows, coding.starts[places]]
    return Completion(rows, columns, records, numbers)


def complete(clustering: Clustering, drawn: Memberships, rows: Array, columns: Array) -> Completion:
    """These missing cells of the sampled rows."""
    if not len(rows):
        none = np.empty((len(drawn.draws), 0))
        return Completion(rows, columns, none, none)
    method = _from_donors if clustering.run.prepared.reduction else _from_model
    return method(clustering, drawn, rows, columns)
