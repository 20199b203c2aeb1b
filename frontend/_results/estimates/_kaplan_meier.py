"""A cluster's curve of Kaplan and Meier (1958), from corrected counts.

The variance of its log is the infinitesimal jackknife's, which for certain labels is Greenwood's,
plus that between the draws. Greenwood's part gives limits on the log scale. The rest comes of other
clusters' rows, whose number does not shrink with the curve, so it widens them on the curve's own.
"""

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.partitions import group_sums

from ._risk import RiskSets

_ROUNDING = 1e-9
_DOUBT = 0.01  # A variance of the number at risk, under which it is taken as known.


@attrs.frozen(eq=False)
class _Influence:
    """How the log of a curve falls with a row's weight in the cluster.

    Attributes
    ----------
    weights
        (rows,), in the cluster.
    settled
        (rows,): the fall at any time from the row's own.
    rises
        (times,): the rise at a time when the row is still at risk.
    expected
        (times, K): the mean fall for each cluster's members. The weights are themselves estimated,
        so only a row's departure from this counts.
    """

    risk: RiskSets
    weights: Array
    settled: Array
    rises: Array
    expected: Array

    def variance(self, groups: Array) -> Array:
        """(times,): the sum of each group's squared influence.

        A group's is ``past - rises * present - expected @ shares``. The first two sums change only
        at its rows' times, so the terms of the square are running totals.
        """
        risk = self.risk
        order = np.lexsort((risk.places, groups))
        groups, weights = groups[order], self.weights[order]
        settling = weights * self.settled[order]
        firsts = np.searchsorted(groups, groups)

        def within_groups(values: Array) -> Array:
            totals = np.cumsum(values)
            return totals - (totals - values)[firsts]

        def running(steps: Array) -> Array:
            return np.cumsum(group_sums(steps, risk.places[order], len(risk.times)), axis=0)

        totals = np.bincount(groups, weights)
        shares = group_sums(risk.correction.probabilities[order] * weights[:, None], groups)
        past = within_groups(settling)
        present = totals[groups] - within_groups(weights)
        past_before, present_before = past - settling, present + weights

        past_squares = running(past**2 - past_before**2)
        present_squares = totals @ totals + running(present**2 - present_before**2)
        products = running(past * present - past_before * present_before)
        past_shares = running(settling[:, None] * shares[groups])
        present_shares = totals @ shares - running(weights[:, None] * shares[groups])

        own = past_squares - 2 * self.rises * products + self.rises**2 * present_squares
        crossed = past_shares - self.rises[:, None] * present_shares
        centring = self.expected * (self.expected @ (shares.T @ shares) - 2 * crossed)
        return np.maximum(own + centring.sum(axis=1), 0)

    def in_draws(self, changes: Array) -> Array:
        """(draws, times): the change of the log, from (draws, drawn rows) changes of weights."""
        rows = self.risk.correction.drawn_rows
        if not len(rows):
            return np.zeros((1, len(self.rises)))
        own_times, places = np.unique(self.risk.places[rows], return_inverse=True)
        n_passed = np.searchsorted(own_times, np.arange(len(self.rises)), "right")

        def running(steps: Array) -> Array:
            totals = np.cumsum(group_sums(steps.T, places), axis=0)
            return np.pad(totals, ((1, 0), (0, 0))).T[:, n_passed]

        present = changes.sum(axis=1, keepdims=True) - running(changes)
        return self.rises * present - running(changes * self.settled[rows])


def _hazards(risk: RiskSets, k: int) -> Array:
    hazards = np.zeros(len(risk.times))
    span = risk.spans[k]
    hazards[:span] = risk.failing[:span, k] / risk.at_risk[:span, k]
    return np.where(hazards > 1 - _ROUNDING, 1, hazards)


def _influence(risk: RiskSets, k: int, hazards: Array) -> _Influence:
    goes_on = (np.arange(len(hazards)) < risk.spans[k]) & (hazards < 1)
    survivors = risk.at_risk[:, k] - risk.failing[:, k]
    falls = 1 / np.where(goes_on, survivors, np.inf)
    rises = np.cumsum(hazards * falls)
    settled = risk.events * falls[risk.places] - rises[risk.places]
    excess = risk.failing - hazards[:, None] * risk.at_risk
    expected = np.cumsum(excess * falls[:, None], axis=0) / risk.correction.sizes
    return _Influence(risk, risk.correction.weights[:, k], settled, rises, expected)


def _never_rising(curve: Array) -> Array:
    """An event of negative weight lifts a curve. Take the middle of what that leaves open."""
    under = np.minimum.accumulate(curve)
    over = np.maximum.accumulate(curve[::-1])[::-1]
    return np.minimum((under + over) / 2, 1)


def _least_without_events(risk: RiskSets, k: int, upper: float) -> Array:
    """Clopper and Pearson's (1934) lower limit, for those who are still at risk."""
    most_events = risk.unseen_events(upper)[k] - np.log(1 - upper)
    return np.exp(-most_events / risk.at_risk[: risk.spans[k], k])


def curve(risk: RiskSets, k: int, upper: float) -> Array:
    """(3, times of its span): survival, and its limits, which are NaN once it is surely 0."""
    from scipy.special import stdtrit

    correction, span = risk.correction, risk.spans[k]
    hazards = _hazards(risk, k)
    influence = _influence(risk, k, hazards)
    by_draw = influence.in_draws(correction.changes[..., k])[:, :span]
    variances = influence.variance(np.arange(len(risk.places)))
    if correction.samples is not None and (last := correction.samples.max()):
        by_samples = influence.variance(correction.samples) * (last + 1) / last
        variances = np.maximum(variances, by_samples)
    variances = variances[:span] + by_draw.var(axis=0)
    greenwood = np.clip(influence.rises[:span], 0, variances)
    quantile = stdtrit(correction.freedom[k], upper)
    on_log = quantile * np.sqrt(greenwood)
    on_curve = quantile * np.sqrt(variances - greenwood)
    with np.errstate(over="ignore", invalid="ignore"):
        product = np.cumprod(1 - hazards[:span]) * np.exp(correction.shift(by_draw))
        survival = _never_rising(product)
        low = survival * np.maximum(1 - np.hypot(np.expm1(-on_log), on_curve), 0)
        high = np.minimum(survival * (1 + np.hypot(np.expm1(on_log), on_curve)), 1)
    if not risk.has_events[k]:
        low = np.minimum(low, _least_without_events(risk, k, upper))
    numbers = np.array([survival, low, high])
    for end in np.flatnonzero(survival == 0)[:1]:
        is_doubtful = correction.noise[risk.places >= end, k].sum() > _DOUBT
        numbers[1, end:] = 0 if is_doubtful else np.nan
        numbers[2, end:] = np.append(1, high)[end] if is_doubtful else np.nan
    return numbers


def median(times: Array, survival: Array) -> float:
    """When a curve first reaches a half, or NaN. If it rests there, the middle of that stretch."""
    reached = np.flatnonzero(survival <= 0.5 + _ROUNDING)
    passed = np.flatnonzero(survival < 0.5 - _ROUNDING)
    if not len(reached):
        return np.nan
    return float(times[reached[0]] + times[(passed if len(passed) else reached)[0]]) / 2
