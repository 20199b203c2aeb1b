"""A `Baseline` with no row's values in it.

Within a cluster, each column is sorted by itself and cut into runs of five values or more. Only the
runs' averages are kept, which is known as microaggregation.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from factormix.core import Array

from ..rows._baseline import Baseline

_SHORTEST_RUN, _MOST_RUNS = 5, 20
_STEPS = 4  # The limits are rounded to a power of ten, of which the range holds so many or more.


def _n_runs(n_seen: Array) -> Array:
    return np.minimum(n_seen // _SHORTEST_RUN, _MOST_RUNS)


@attrs.frozen(eq=False)
class Runs:
    """Of one cluster: (runs, columns) ``averages``, and how many values each column had."""

    averages: Array
    n_seen: Array

    @classmethod
    def of(cls, values: Array, is_whole: Array) -> "Runs":
        """A column of whole numbers stays so, and a value that fills a run stays exact."""
        ordered = np.sort(values, axis=0)
        n_seen = np.count_nonzero(~np.isnan(values), axis=0)
        n_runs = _n_runs(n_seen)
        ranks = np.arange(len(values))[:, None]
        averages = np.full((n_runs.max(), values.shape[1]), np.nan)
        for run, line in enumerate(averages):
            has_it = run < n_runs
            first, end = np.outer([run, run + 1], n_seen[has_it]) // n_runs[has_it]
            columns = ordered[:, has_it]
            lowest = columns[first, np.arange(len(first))]
            line[has_it] = lowest + np.mean(
                columns - lowest, 0, where=(first <= ranks) & (ranks < end)
            )
        return cls(np.where(is_whole, averages.round(), averages), n_seen * (n_runs > 0))

    def values(self) -> Array:
        """(rows, columns): each run's average, once for each value that it stands for."""
        ranks = np.arange(self.n_seen.max())[:, None]
        runs = ((ranks + 1) * _n_runs(self.n_seen) - 1) // np.maximum(self.n_seen, 1)
        is_seen = ranks < self.n_seen
        return np.where(is_seen, np.take_along_axis(self.averages, runs * is_seen, axis=0), np.nan)


def _rounded_outwards(limits: Array, is_whole: Array) -> Array:
    """NaN for a column that has only one value."""
    low, high = limits
    widths = np.where(high > low, high - low, np.nan)
    steps = 10 ** np.floor(np.log10(widths / _STEPS))
    steps = np.maximum(steps, is_whole)
    return np.array([np.floor(low / steps), np.ceil(high / steps)]) * steps


@attrs.frozen(eq=False)
class Pooled:
    """Each cluster's `Runs`, and round (2, columns) ``limits``."""

    clusters: Sequence[Runs]
    limits: Array

    @classmethod
    def of(cls, baseline: Baseline, n_clusters: int) -> "Pooled":
        values = baseline.values
        is_whole = ~np.any(values % 1 > 0, axis=0)
        clusters = [Runs.of(values[baseline.labels == k], is_whole) for k in range(n_clusters)]
        return cls(clusters, _rounded_outwards(baseline.limits, is_whole))

    def baseline(self) -> Baseline:
        blocks = [runs.values() for runs in self.clusters]
        labels = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        return Baseline(np.vstack(blocks), labels, self.limits)
