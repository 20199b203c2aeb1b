"""The clusters as one matrix: a line for each column's mean, or for each answer's share."""

import attrs
import numpy as np

from factormix.core import Array

from ._answer import Answer

_TINY = 1e-300


@attrs.frozen(eq=False)
class Lines:
    """Each line's column, as a place in the fit's, and whether it is an answer's share."""

    columns: Array
    is_share: Array

    @classmethod
    def of(cls, fit: Answer, columns: Array) -> "Lines":
        n_levels = fit._posterior.shares.n_levels[columns]
        heights = np.maximum(n_levels, 1)
        return cls(np.repeat(columns, heights), np.repeat(n_levels > 0, heights))

    def answered(self) -> dict[int, Array]:
        """The places of each column of answers' lines, in the order of its answers."""
        places = np.flatnonzero(self.is_share)
        firsts = np.flatnonzero(np.diff(self.columns[places], prepend=-1))
        runs = np.split(places, firsts)[1:]
        return {int(self.columns[run[0]]): run for run in runs}


@attrs.frozen(eq=False)
class Profile:
    """(K,) weights, (K, lines) values, and each mean's (lines,) spread within a cluster."""

    weights: Array
    values: Array
    spreads: Array

    @property
    def overall(self) -> Array:
        return self.weights @ self.values

    @property
    def total_spreads(self) -> Array:
        """(lines,): standard deviations among all rows."""
        between = self.weights @ (self.values - self.overall) ** 2
        return np.sqrt(self.spreads**2 + between)


def own_profile(fit: Answer, lines: Lines) -> Profile:
    """The posterior's, as in `Fit.profiles`."""
    posterior = fit._posterior
    values = fit.means[:, lines.columns]
    for j, places in lines.answered().items():
        values[:, places] = posterior.shares.mean(j)
    variances = fit.weights @ [posterior.variances(k) for k in range(fit.n_clusters)]
    spreads = np.where(lines.is_share, 1, np.sqrt(variances[lines.columns]))
    return Profile(fit.weights, values, spreads)


class Profiler:
    """Profiles of any other clusters, quickly.

    A mean over draws is close to one over rows, if each row counts by its probabilities and each
    gap holds its posterior mean. That gives no intervals.
    """

    def __init__(self, fit: Answer, lines: Lines) -> None:
        posterior = fit._posterior
        self._multiples = posterior.completed.multiples
        cells = np.empty((len(self._multiples), len(lines.columns)))
        cells[:, ~lines.is_share] = posterior.recorded.mean_cells(lines.columns[~lines.is_share])
        self._evenly = np.zeros(len(lines.columns))
        for j, places in lines.answered().items():
            cells[:, places] = posterior.shares.mean_marks(j)
            self._evenly[places] = 1 / len(places)
        self._is_share = lines.is_share
        self._centre = np.average(cells, axis=0, weights=self._multiples)
        self._centred = cells - self._centre
        self._variances = np.average(self._centred**2, axis=0, weights=self._multiples)

    def __call__(self, probabilities: Array) -> Profile:
        """For (sampled rows, K) probabilities."""
        parts = probabilities.T * self._multiples
        totals = np.maximum(parts.sum(axis=1), _TINY)
        weights = totals / totals.sum()
        shifts = parts @ self._centred / totals[:, None]
        within = np.maximum(self._variances - weights @ shifts**2, 1e-6 * self._variances + _TINY)
        means = self._centre + shifts
        sizes = probabilities.sum(axis=0)[:, None]
        shares = (sizes * means + self._evenly) / (sizes + 1)  # With the one row more of `Shares`.
        values = np.where(self._is_share, shares, means)
        return Profile(weights, values, np.where(self._is_share, 1, np.sqrt(within)))
