"""Cox's (1972) regression on the clusters and any covariates, with Efron's (1977) rule for ties.

Every row enters once for each cluster, with its corrected weight. The variance is the inverse of
the information, plus what doubt, a survey's weights or samples add by the sandwich of Lin and Wei
(1989), plus that between the draws.
"""

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.partitions import group_sums

from ._risk import RiskSets, from_then_on

_STEPS, _SETTLED, _LONGEST_STEP = 40, 1e-9, 2.0
_ENDLESS = 15  # A coefficient beyond this is on its way to infinity.


@attrs.frozen(eq=False)
class Estimate:
    """Of the clusters' log hazards, and then the covariates' slopes. The first cluster's is 0."""

    coefficients: Array
    covariance: Array


@attrs.frozen(eq=False)
class _State:
    """At some coefficients. For each event, in Efron's order: the ``hazards``, and risk-set means.

    ``relative`` and ``exposures`` are (rows, clusters): the relative hazard, and the baseline that
    has gathered by the row's end.
    """

    relative: Array
    hazards: Array
    means: Array
    exposures: Array
    score: Array
    information: Array


def _at_least(covariance: Array, other: Array) -> Array:
    """The first, widened in the directions in which the other is wider."""
    excess, directions = np.linalg.eigh(other - covariance)
    return covariance + directions * np.maximum(excess, 0) @ directions.T


class Cox:
    """Among some ``clusters`` that have events, with (rows, columns) standardised covariates."""

    def __init__(self, risk: RiskSets, clusters: Array, covariates: Array) -> None:
        self._risk, self._clusters, self._covariates = risk, clusters, covariates
        self._weights = risk.correction.weights[:, clusters]
        self._events = risk.counted_events[:, clusters]
        self._ends = np.minimum(risk.places[:, None], risk.spans[clusters] - 1)
        self._failing = self._weights * self._events
        failed = np.flatnonzero(self._failing.any(axis=1))
        self._failed = failed[np.argsort(risk.places[failed], kind="stable")]
        self._when = risk.places[self._failed]
        self._ties = np.bincount(self._when)[self._when]
        self._gone = (np.arange(len(failed)) - np.searchsorted(self._when, self._when)) / self._ties
        self._event_weights = self._of_ties(self._failing[self._failed].sum(axis=1)) / self._ties
        self._size = len(clusters) + covariates.shape[1]

    def _by_time(self, of_events: Array) -> Array:
        return group_sums(of_events, self._when, len(self._risk.times))

    def _of_ties(self, of_events: Array) -> Array:
        """For each event, the sum over those at its time."""
        return self._by_time(of_events)[self._when]

    def _terms(self, values: Array) -> Array:
        """(rows, coefficients): each row's terms, summed over the clusters with these weights."""
        return np.hstack([values, self._covariates * values.sum(axis=1, keepdims=True)])

    def _risk_sums(self, risks: Array) -> Array:
        """(events, coefficients): the terms of all who are at risk, weighted by their risks."""
        risk, count = self._risk, len(self._clusters)
        sums = np.zeros((len(self._when), self._size))
        for k, cluster in enumerate(self._clusters):
            terms = np.column_stack([risks[:, k], self._covariates * risks[:, [k]]])
            remaining = from_then_on(risk.by_time(terms))[self._when]
            remaining[self._when >= risk.spans[cluster]] = 0
            sums[:, k] = remaining[:, 0]
            sums[:, count:] += remaining[:, 1:]
        tied = self._of_ties(self._terms(risks * self._events)[self._failed])
        return sums - self._gone[:, None] * tied

    def _gathered(self, of_events: Array) -> tuple[Array, Array]:
        """By time: the running total, and the part of it that a row which then fails is spared."""
        totals = np.cumsum(self._by_time(of_events), axis=0)
        return totals, self._by_time((of_events.T * self._gone).T)

    def _state(self, coefficients: Array) -> _State:
        count = len(self._clusters)
        by_covariates = self._covariates @ coefficients[count:]
        relative = np.exp(coefficients[:count] + by_covariates[:, None])
        risks = self._weights * relative
        sums = self._risk_sums(risks)
        totals = sums[:, :count].sum(axis=1)
        totals[totals <= 0] = np.inf  # Negative weights have left no one to compare an event with.
        hazards = self._event_weights / totals
        means = sums / totals[:, None]
        gathered, spared = self._gathered(hazards)
        exposures = gathered[self._ends] - self._events * spared[self._ends]
        expected = risks * exposures
        score = self._terms(self._failing - expected).sum(axis=0)
        of_clusters = np.hstack([np.diag(expected.sum(axis=0)), expected.T @ self._covariates])
        squares = np.vstack([of_clusters, self._covariates.T @ self._terms(expected)])
        information = squares - means.T * self._event_weights @ means
        return _State(relative, hazards, means, exposures, score, information)

    def _inverse(self, state: _State, first: int) -> Array:
        """Of the information, with the coefficients before the ``first`` held still."""
        inverse = np.zeros((self._size, self._size))
        inverse[first:, first:] = np.linalg.inv(state.information[first:, first:])
        return inverse

    def _maximum(self, first: int) -> tuple[Array, _State]:
        coefficients = np.zeros(self._size)
        longest, last = _LONGEST_STEP, np.zeros(self._size)
        for _ in range(_STEPS):
            state = self._state(coefficients)
            step = self._inverse(state, first) @ state.score
            length = np.abs(step).max()
            if length < _SETTLED:
                return coefficients, state
            if np.abs(coefficients).max() > _ENDLESS:
                break
            longest /= 2 if step @ last < 0 and length > longest else 1
            last = step * min(1, longest / length)
            coefficients = coefficients + last
        raise np.linalg.LinAlgError("The partial likelihood has no maximum.")

    def _spread(self, state: _State) -> tuple[Array, Array]:
        """The coefficients' covariance, and (draws, coefficients): their changes in the draws."""
        correction, count = self._risk.correction, len(self._clusters)
        rows = correction.drawn_rows
        gathered, spared = self._gathered(state.means * state.hazards[:, None])
        at_events = self._by_time(state.means / self._ties[:, None])
        averagers = correction.weights / correction.sizes
        influences = np.zeros((len(self._ends), self._size))
        if_certain = np.zeros((self._size, self._size))
        by_draw = np.zeros((len(correction.changes), self._size))
        for k, cluster in enumerate(self._clusters):
            ends, events = self._ends[:, k], self._events[:, [k]]
            terms = self._terms(np.broadcast_to(np.eye(count)[k], self._weights.shape))
            exposed = terms * state.exposures[:, [k]] - gathered[ends] + events * spared[ends]
            residuals = events * (terms - at_events[ends]) - state.relative[:, [k]] * exposed
            means = averagers.T @ residuals
            # The weights are themselves estimated, and so is the cluster's size.
            influences += self._weights[:, [k]] * (residuals - correction.probabilities @ means)
            influences += np.outer(
                correction.probabilities[:, cluster] * correction.row_weights, means[cluster]
            )
            if_certain += residuals.T * self._weights[:, k] @ residuals
            by_draw += correction.changes[..., cluster] @ residuals[rows]
        inverse = self._inverse(state, 1)
        added = inverse @ (influences.T @ influences - if_certain) @ inverse
        covariance = _at_least(inverse, inverse + added)
        if correction.samples is not None and (last := correction.samples.max()):
            # Away from the maximum, as in the test, the score itself is no part of the spread.
            centred = influences - np.outer(correction.row_weights, influences.mean(axis=0))
            pulls = group_sums(centred, correction.samples) @ inverse
            covariance = _at_least(covariance, pulls.T @ pulls * (last + 1) / last)
        by_draw = by_draw @ inverse
        deviations = by_draw - by_draw.mean(axis=0)
        return covariance + deviations.T @ deviations / len(by_draw), by_draw

    def estimate(self) -> tuple[Estimate, Array]:
        """And (rows, K): each row's expected events in any cluster, at the first one's hazard.

        Raises `LinAlgError` if some coefficient is infinite or undetermined.
        """
        coefficients, state = self._maximum(1)
        covariance, by_draw = self._spread(state)
        risk = self._risk
        ends = np.minimum(risk.places[:, None], np.maximum(risk.spans - 1, 0))
        expected = self._gathered(state.hazards)[0][ends] * state.relative[:, :1]
        return Estimate(coefficients + risk.correction.shift(by_draw), covariance), expected

    def score_statistic(self) -> float:
        """Of equal hazards in the clusters. Without ties or covariates it is the log-rank's."""
        count = len(self._clusters)
        state = self._maximum(count)[1]
        covariance, by_draw = self._spread(state)
        step = self._inverse(state, 1) @ state.score + self._risk.correction.shift(by_draw)
        return float(step[1:count] @ np.linalg.solve(covariance[1:count, 1:count], step[1:count]))
