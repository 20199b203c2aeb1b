"""Whether clusters still follow a covariate that was adjusted for."""

import numpy as np

from factormix.core import Array
from factormix.core.engine import listed
from factormix.core.partitions import cross_tabulate

from .clusters._clustering import Clustering

_FALSE_ALARM = 0.01  # Of a fit whose clusters are independent of all its covariates; at most.
_NEARLY_NONE = 0.1  # Of the rows that a cluster would have at a level, were it independent.
_MANY_ROWS = 0.2  # Of the table, at the levels that a cluster lacks.
_BANDS = 3  # Of a number, which then stand for its levels.


def _levels(values: Array, is_discrete: bool) -> Array:
    if not is_discrete and len(np.unique(values)) > _BANDS:
        values = np.digitize(values, np.quantile(values, np.arange(1, _BANDS) / _BANDS))
    return np.unique(values, return_inverse=True)[1]


def lopsided(labels: Array, levels: Array, false_alarm: float) -> Array:
    """The clusters that have nearly no rows at levels which make up much of the table.

    The chance of so few is hypergeometric, and is multiplied by the ways to pick a cluster and
    those levels (Bonferroni).
    """
    from scipy.special import gammaln

    def log_ways(total: Array | int, taken: Array | int) -> Array:
        return np.asarray(gammaln(total + 1) - gammaln(taken + 1) - gammaln(total - taken + 1))

    table = cross_tabulate(labels, levels)
    n, totals = len(labels), table.sum(axis=0)
    found = []
    for k, counts in enumerate(table):
        size = counts.sum()
        lacking = counts < _NEARLY_NONE * size * totals / n
        there = totals[lacking].sum()
        if there < _MANY_ROWS * n:
            continue
        few = np.arange(max(size + there - n, 0), counts[lacking].sum() + 1)
        terms = log_ways(there, few) + log_ways(n - there, size - few) - log_ways(n, size)
        choices = np.log(len(table) * (len(totals) - 1)) + log_ways(len(totals), lacking.sum())
        if np.logaddexp.reduce(terms) + choices < np.log(false_alarm):
            found.append(k)
    return np.array(found, int)


def following_warnings(clustering: Clustering, told: list[str]) -> list[str]:
    """For each covariate but those that another warning has ``told`` of."""
    run = clustering.run
    covariates = run.table.covariates
    way_out = "set effects=by-cluster, which gives each cluster its own effect"
    if run.effects_differ:
        way_out = "look for two clusters that are one kind, and give them one name"
    texts = []
    for name, values in zip(covariates.names, run.prepared.sample.covariates.T, strict=True):
        seen = ~np.isnan(values) & ~run.cells.blank
        if name in told or not seen.any():
            continue
        levels = _levels(values[seen], name in covariates.levels)
        false_alarm = _FALSE_ALARM / len(covariates.names)
        if len(clusters := lopsided(clustering.sampled_labels[seen], levels, false_alarm)):
            texts.append(
                f"The clusters still follow {name!r}, though it was adjusted for: cluster(s) "
                f"{listed([str(k) for k in clusters])} have nearly no rows at some of its values. "
                "Those may truly hold other kinds of row; or it may change one kind so much that "
                f"this has become two clusters. If you suspect that, {way_out}."
            )
    return texts
