"""The table with its missing cells filled in."""

import numpy as np

from factormix.core import Array

from ..clusters._clustering import Clustering
from ..run._run import Run
from ._posterior import Posterior

_QUANTILES = 199


def _from_draws(run: Run) -> tuple[Array, Array]:
    """The sampled rows' missing cells: the likeliest or the middle answer, or else a mean."""
    from scipy.special import ndtri

    prepared, coding, problem = run.prepared, run.prepared.coding, run.problem
    means = problem.data
    spreads = np.zeros(problem.data.shape)
    means.flat[problem.missing] = run.draws.imputed[0]
    spreads.flat[problem.missing] = np.sqrt(run.draws.imputed[1])
    means = means * prepared.scale + prepared.centre
    spreads = spreads * prepared.scale
    values = prepared.sample.values
    gaps = np.isnan(values)
    if prepared.is_plain:
        return np.where(gaps, means, values), spreads * gaps
    filled = values.copy()
    doubt = np.zeros(values.shape)
    depths = coding.depths(prepared.sample)
    grid = ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    rng = np.random.default_rng(0)
    for j in np.flatnonzero(gaps.any(axis=0)).tolist():
        rows = gaps[:, j]
        code = coding.code(j)
        working = slice(*coding.starts[j : j + 2])
        deviates = np.column_stack([rng.permutation(grid) for _ in range(code.width)])
        cells = (means[rows, None, working] + spreads[rows, None, working] * deviates).reshape(
            -1, code.width
        )
        drawn = (
            coding.only(np.array([j]))
            .record(cells, np.repeat(depths[rows], _QUANTILES))
            .reshape(-1, _QUANTILES)
        )
        if code.ordered:
            filled[rows, j] = (
                np.median(drawn, axis=1) if code.levels or code.uses_depth else drawn.mean(axis=1)
            )
            doubt[rows, j] = drawn.std(axis=1)
        else:
            shares = np.mean(drawn[:, :, None] == code.levels, axis=1)
            filled[rows, j] = np.array(code.levels)[shares.argmax(axis=1)]
            doubt[rows, j] = 1 - shares.max(axis=1)
    return filled, doubt


def _by_regression(
    clustering: Clustering, posterior: Posterior, filled: Array, doubt: Array
) -> None:
    """Cells that the sampler did not draw, given the row's other cells, covariates and cluster."""
    coding = clustering.run.prepared.coding
    gaps = np.isnan(filled)
    ordered = coding.each("ordered")
    discrete = [j for j in np.flatnonzero(gaps.any(axis=0)).tolist() if coding.code(j).levels]
    depths = coding.depths(clustering.run.table.around(slice(None), filled))
    counted = coding.each("uses_depth")
    covariates = clustering.run.table.covariates.values
    for k in np.unique(clustering.labels[gaps.any(axis=1)]).tolist():
        loadings = np.nan_to_num(posterior.loadings(k, clustering.covariance_loadings(k)))
        centre = np.nan_to_num(posterior.means(k))
        noise = np.nan_to_num(posterior.variances(k), nan=1)
        noise = np.maximum(noise - np.sum(loadings**2, axis=0), 0.02 * noise)
        for i in np.flatnonzero(gaps.any(axis=1) & (clustering.labels == k)):
            gap = gaps[i]
            mean = centre + posterior.recorded.offsets(k, covariates[i : i + 1])[0]
            size = np.where(counted, depths[i], 1)
            weighted = loadings * ((~gap & ordered) / noise)
            inverse = np.linalg.inv(np.eye(len(loadings)) + weighted @ loadings.T)
            score = inverse @ weighted @ np.nan_to_num(filled[i] / size - mean)
            filled[i, gap] = ((mean + score @ loadings) * size)[gap]
            of_gap = loadings[:, gap]
            doubt[i, gap] = (
                np.sqrt(noise[gap] + np.sum(of_gap * (inverse @ of_gap), axis=0)) * size[gap]
            )
    filled[gaps & counted] = np.maximum(filled[gaps & counted], 0).round()
    for j in discrete:
        levels = posterior.shares.levels(j)
        rows = gaps[:, j]
        if ordered[j]:
            filled[rows, j] = levels[np.abs(filled[rows, j, None] - levels).argmin(axis=1)]
        else:
            shares = posterior.shares.mean(j)[clustering.labels[rows]]
            filled[rows, j] = levels[shares.argmax(axis=1)]
            doubt[rows, j] = 1 - shares.max(axis=1)


def _as_anyone(run: Run, blank: Array, filled: Array, doubt: Array) -> None:
    """A row with no values could be any of the others. The chains keep it long in one cluster."""
    coding = run.prepared.coding
    others = np.delete(filled, blank, axis=0)
    variances = others.var(axis=0) + np.mean(np.delete(doubt, blank, axis=0) ** 2, axis=0)
    filled[blank], doubt[blank] = others.mean(axis=0), np.sqrt(variances)
    for j, column in enumerate(others.T):
        code = coding.code(j)
        if not code.ordered:
            levels, counts = np.unique(column, return_counts=True)
            filled[blank, j], doubt[blank, j] = (
                levels[counts.argmax()],
                1 - counts.max() / len(column),
            )
        elif code.levels or code.uses_depth:
            filled[blank, j] = np.quantile(column, 0.5, method="lower")


def impute(clustering: Clustering, posterior: Posterior) -> tuple[Array, Array]:
    """(rows, columns) twice: the completed table, and the doubt in each cell."""
    clustering.run.require_values()
    prepared, table = clustering.run.prepared, clustering.run.table
    filled = (
        table.blocks.whole() if not isinstance(table.values, np.ndarray) else table.values.copy()
    )
    doubt = np.zeros(filled.shape)
    if table.n_missing and not prepared.reduction:
        drawn = _from_draws(clustering.run)
        if clustering.run.is_subset:
            filled[prepared.rows], doubt[prepared.rows] = drawn
        else:
            filled[:], doubt[:] = map(clustering.chosen.for_all_rows, drawn)
    if table.n_missing and np.isnan(filled).any():
        _by_regression(clustering, posterior, filled, doubt)
    unknown = table.blank & (table.known_codes < 0)
    if unknown.any() and not (table.covariates.names or table.predictors.names):
        _as_anyone(clustering.run, np.flatnonzero(unknown), filled, doubt)
    return filled, doubt
