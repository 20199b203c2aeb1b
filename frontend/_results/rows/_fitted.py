"""The fitted rows: their working cells, their factor scores, and how likely pairs are together."""

import functools

import numpy as np

from factormix._choice import Splits
from factormix._components import Cells
from factormix._input import Rows
from factormix._prepare import Prepared
from factormix.core import Array
from factormix.core.engine import CLUSTER_EFFECTS, require_memory
from factormix.core.partitions import spaced

from ..clusters._chosen import Chosen
from ..clusters._clustering import Clustering
from ..estimates._posterior import Posterior
from ..run._run import adjusted

_COMPARED_DRAWS, _DRAWS_AT_ONCE = 1000, 50


def _adjusted_block(prepared: Prepared, effects: Array, rows: Rows) -> Array:
    return adjusted(Cells.of(prepared, rows), effects)


def working_rows(chosen: Chosen) -> Array:
    """Every row's mean working cells, less the covariates' effects."""
    run = chosen.run
    if not run.is_subset:
        return chosen.for_all_rows(run.working())
    run.require_values()
    job = functools.partial(_adjusted_block, run.prepared.without_rows(), run.effects.mean(axis=0))
    points = np.vstack(list(run.table.map(job, "Projecting rows")))
    if run.effects_differ:
        covariates = run.prepared.design.matrix(run.table.covariates.values)
        labels = chosen.probabilities.argmax(axis=1)
        for k, draws in enumerate(chosen.parameters.clusters):
            own = np.mean([draw.kept(CLUSTER_EFFECTS) for draw in draws], axis=0)
            points[labels == k] -= covariates[labels == k] @ (own - run.effects.mean(axis=0))
    return points


def scores(clustering: Clustering, posterior: Posterior, *, spread: bool = False) -> Array:
    """(rows, most factors): mean scores in the row's cluster, or their spreads; then NaN."""
    n_factors = clustering.n_factors
    out = np.full((len(clustering.labels), max(n_factors)), np.nan)
    points = working_rows(clustering.chosen)
    for k in np.flatnonzero(n_factors).tolist():
        rows = clustering.labels == k
        out[rows, : n_factors[k]] = posterior.scores(k, points[rows], spread=spread)
    return out


def _by_splits(chosen: Chosen, rows: Array) -> Array:
    """The chance that no split parts two rows. A blank row could be in any leaf.

    Splits within a leaf were not judged, and are taken to be as likely as the last one.
    """
    support = chosen.hierarchy.support
    splits = Splits.of(chosen.hierarchy.branches)
    apart = splits.stay.T * support @ splits.go
    apart += apart.T
    np.fill_diagonal(apart, support.min() if len(support) else 0)
    shares = np.bincount(np.delete(chosen.leaves, chosen.blank), minlength=len(apart))
    of_leaves = np.vstack([np.eye(len(apart)), shares / shares.sum()])
    leaves = np.where(np.isin(rows, chosen.blank), len(apart), chosen.leaves[rows])
    return (1 - of_leaves @ apart @ of_leaves.T)[np.ix_(leaves, leaves)]


def _by_draws(chosen: Chosen, rows: Array) -> Array:
    draws = chosen.run.draws.labels
    sampled = chosen.for_all_rows(np.arange(draws.shape[1]))[rows]
    together = np.zeros((len(rows), len(rows)))
    some = spaced(len(draws), _COMPARED_DRAWS)
    for batch in np.array_split(some, 1 + len(some) // _DRAWS_AT_ONCE):
        marks = np.hstack([line[:, None] == np.unique(line) for line in draws[batch][:, sampled]])
        ones = marks.astype(np.float32)
        together += ones @ ones.T
    return together / len(some)


def similarity(clustering: Clustering, rows: Array) -> Array:
    """(rows, rows), for the rows at these places."""
    require_memory(12 * len(rows) ** 2, "A similarity matrix", "Ask for fewer rows.")
    if clustering.is_taught:
        together = clustering.probabilities[rows] @ clustering.probabilities[rows].T
    elif clustering.chosen.votes:
        together = _by_splits(clustering.chosen, rows)
    elif len(clustering.run.rivals) or clustering.cut or clustering.run.is_maximum:
        together = clustering.probabilities[rows] @ clustering.probabilities[rows].T
    else:
        together = _by_draws(clustering.chosen, rows)
    together[rows[:, None] == rows] = 1
    return together
