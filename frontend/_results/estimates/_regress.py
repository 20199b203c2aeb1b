"""What predicts a row's true cluster, with the clusters left where they are.

This is the maximum-likelihood form of Vermunt's (2010) three steps. Each row gets the label that
its cells make likeliest. The probabilities say how often each true cluster gets each label. Then
a multinomial logit of the true cluster is fitted to the labels, with those errors held fixed.
The variance is that of this last step, plus that between the draws' tables of errors.
"""

import attrs
import numpy as np

from factormix._input import Covariates, Outcomes
from factormix._prepare import Design
from factormix.core import Array, FactormixError
from factormix.core.engine import listed
from factormix.core.partitions import group_sums

from ..clusters._clustering import Clustering
from . import _jackknife
from ._by_column import scarcity_notes
from ._classification import Classification, classification_of
from ._contrast import require_several
from ._intervals import NO_CHAINS, tails
from ._samples import codes, samples_of

_SPREAD = 10.0  # A prior spread of log odds, per spread of x, which only keeps them finite.
_LEAST_INFORMATION = 0.8  # The data's share of what is known of a slope; the rest is the prior's.
_MOST_INFLATION = 1000  # Of a slope's variance, by the other predictors.
_MOST_SLOPES = 1000
_BLOCK = 2_000_000  # Numbers at a time.


@attrs.frozen(eq=False)
class _Logit:
    """Coefficients are (K, terms), and the prior alone makes each term's sum to zero.

    Attributes
    ----------
    design
        (rows, terms), with the intercept first.
    errors
        (K, K): the chance that a row of each true cluster gets each label.
    """

    design: Array
    labels: Array
    weights: Array
    errors: Array

    def some(self, rows: Array | slice) -> "_Logit":
        return _Logit(self.design[rows], self.labels[rows], self.weights[rows], self.errors)

    def priors(self, coefficients: Array) -> Array:
        from scipy.special import softmax

        return softmax(self.design @ coefficients.T, axis=1)

    def _likelihood(self, coefficients: Array) -> tuple[float, Array]:
        """Its log, and (rows, K) weighted residuals: what each label adds to the row's chances."""
        priors = self.priors(coefficients)
        joint = priors * self.errors.T[self.labels]
        of_labels = joint.sum(axis=1, keepdims=True)
        residuals = self.weights[:, None] * (joint / of_labels - priors)
        return self.weights @ np.log(of_labels[:, 0]), residuals

    def score(self, coefficients: Array) -> Array:
        return np.ravel(self._likelihood(coefficients)[1].T @ self.design)

    def information(self, coefficients: Array) -> Array:
        """Fisher's, for the flattened coefficients."""
        total = np.zeros((coefficients.size, coefficients.size))
        step = max(_BLOCK // (coefficients.size * len(self.errors)), 1)
        for first in range(0, len(self.labels), step):
            block = self.some(slice(first, first + step))
            priors = block.priors(coefficients)[:, None, :]
            joint = priors * self.errors.T
            of_labels = joint.sum(axis=2, keepdims=True)
            roots = (joint / of_labels - priors) * np.sqrt(of_labels * block.weights[:, None, None])
            scores = roots[..., None] * block.design[:, None, None, :]
            scores = scores.reshape(-1, coefficients.size)
            total += scores.T @ scores
        return total

    def mode(self, start: Array) -> Array:
        from scipy.optimize import minimize

        def loss(flat: Array) -> tuple[float, Array]:
            log_likelihood, residuals = self._likelihood(flat.reshape(start.shape))
            penalty = flat @ flat / (2 * _SPREAD**2)
            return penalty - log_likelihood, flat / _SPREAD**2 - np.ravel(residuals.T @ self.design)

        options = {"ftol": 1e-13, "maxcor": 30}
        found = minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", options=options)
        return found.x.reshape(start.shape)


def _errors(probabilities: Array, labels: Array, weights: Array) -> Array:
    """(K, K): for each true cluster, the share of its rows that get each label."""
    table = group_sums(probabilities * weights[:, None], labels, probabilities.shape[1]).T + 1e-12
    return table / table.sum(axis=1, keepdims=True)


def _drawn_errors(classification: Classification, labels: Array) -> list[Array]:
    """In each draw, for the same labels."""
    rows = classification.drawn_rows
    weights = classification.weights[rows]
    return [_errors(draw, labels[rows], weights) for draw in classification.drawn]


@attrs.frozen(eq=False)
class _Slopes:
    """(terms, K) each, against the reference. ``informed`` is the data's share of the precision."""

    estimates: Array
    variances: Array
    freedom: Array
    informed: Array


def _slopes(
    classification: Classification, design: Array, samples: Array | None, reference: int
) -> _Slopes:
    count = classification.probabilities.shape[1]
    labels = classification.probabilities.argmax(axis=1)
    weights = classification.weights / classification.weights.mean()
    drawn_errors = _drawn_errors(classification, labels)
    errors = np.mean(drawn_errors, axis=0)
    if classification.is_maximum:
        errors = _errors(classification.probabilities, labels, weights)
    logit = _Logit(design, labels, weights, errors)
    mode = logit.mode(np.zeros((count, design.shape[1])))

    against = np.kron(np.eye(count) - np.eye(count)[reference], np.eye(design.shape[1]))
    precision = logit.information(mode) + np.eye(mode.size) / _SPREAD**2
    pulls = against @ np.linalg.inv(precision)
    modelled = np.sum(pulls * against, axis=1)
    of_prior = np.sum(pulls**2, axis=1) / _SPREAD**2

    def jackknife(units: Array) -> tuple[Array, Array]:
        """Each group is left out by one step of scoring. Also gives the degrees of freedom."""
        changes, parts = [], []
        for rows in _jackknife.groups_of(units, mode.size**2):
            group = logit.some(rows)
            information = group.information(mode)
            changes.append(against @ np.linalg.solve(precision - information, group.score(mode)))
            parts.append(np.sum(pulls @ information * pulls, axis=1))
        variances = _jackknife.covariance(np.array(changes)[:, None])[:, 0, 0]
        return variances, _jackknife.degrees_of_freedom(np.array(parts))

    by_rows, freedom = jackknife(np.arange(len(labels)))
    variances = np.maximum(modelled, by_rows)
    if samples is not None:
        by_samples, freedom = jackknife(samples)
        variances = np.maximum(variances, by_samples)
    scores = [attrs.evolve(logit, errors=draw).score(mode) for draw in drawn_errors]
    variances += np.var(scores @ pulls.T, axis=0)
    informed = 1 - of_prior / np.maximum(modelled, 1e-300)
    figures = against @ mode.ravel(), variances, freedom, informed
    return _Slopes(*(flat.reshape(mode.shape).T for flat in figures))


def _require_distinct(matrix: Array, names: list[str]) -> None:
    centred = matrix - matrix.mean(axis=0)
    scaled = centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-9)
    inflation = np.diag(np.linalg.inv(scaled.T @ scaled + 1e-9 * np.eye(len(names))))
    if tied := [name for name, by in zip(names, inflation, strict=True) if by > _MOST_INFLATION]:
        raise FactormixError(
            f"The predictors {listed(tied)} are constant or follow from each other, so their log "
            "odds cannot be told apart. Name the columns to use, and leave one of those out."
        )


def _design(columns: Covariates, left_out: str | None, count: int) -> Design:
    for name in (name for name, levels in columns.levels.items() if len(levels) == 1):
        raise FactormixError(f"The predictor {name!r} has only one level. Leave it out.")
    names = [name for name in columns.names if name != left_out]
    places = [columns.names.index(name) for name in names]
    design = Design.learn(Covariates(columns.values[:, places], names, columns.levels))
    if count * len(design.names) > _MOST_SLOPES:
        raise FactormixError(
            f"{len(design.names):,} predictors and levels are too many for {count} clusters. Name "
            f"the columns to use, with at most {_MOST_SLOPES // count:,} in all."
        )
    return attrs.evolve(design, sources=[places[j] for j in design.sources])


def _rests_on_one(matrix: Array, units: Array) -> Array:
    """(predictors,): whether all but one unit share a value, so that one stands for the slope."""
    lone = []
    for values in matrix.T:
        extremes = values.min(), values.max()
        lone.append(any(len(np.unique(units[values != end])) == 1 for end in extremes))
    return np.array(lone)


def regress(
    clustering: Clustering, outcomes: Outcomes, reference: int, level: float
) -> tuple[list[str], Array, list[str]]:
    """The predictors; (3, predictors, K) log odds, then their limits; and what must be said."""
    from scipy.special import stdtrit

    require_several(clustering)
    upper_tail = tails(level)[1]
    samples = samples_of(clustering, outcomes)
    design = _design(outcomes.columns, samples.column, clustering.n_clusters)
    values = outcomes.columns.values
    notes = [*outcomes.notes, *samples.notes]

    is_used = np.asarray(~np.isnan(values[:, design.sources]).any(axis=1))
    blank = clustering.chosen.blank
    is_used[blank] &= clustering.probabilities[blank].max(axis=1) == 1  # Their class is known.
    if not is_used.any():
        raise FactormixError("No row has every predictor and a clustered value. Give fewer.")
    if unused := np.count_nonzero(~is_used & ~outcomes.absent):
        notes.append(f"{unused:,} row(s) lack a predictor, or have no clustered value: left out.")
    matrix = design.matrix(values[is_used])
    _require_distinct(matrix, design.names)
    units = None if samples.codes is None else codes(samples.codes[is_used])
    classification = classification_of(clustering).some(is_used)
    slopes = _slopes(
        classification, np.column_stack([np.ones(len(matrix)), matrix]), units, reference
    )

    holders = classification.holders(units)
    notes += scarcity_notes(
        clustering, dict.fromkeys(outcomes.columns.names, holders), samples.unit
    )
    holders = np.minimum(holders, holders[reference])
    is_lone = _rests_on_one(matrix, np.arange(len(matrix)) if units is None else units)
    names = np.array(design.names, object)
    if is_lone.any():
        notes.append(f"{listed(names[is_lone])} rest(s) on one {samples.unit}: no interval.")
    has_interval = (holders > 1) & ~is_lone[:, None] & (not clustering.run.lacks_chains)
    notes += [NO_CHAINS] * clustering.run.lacks_chains
    is_unbounded = has_interval & (slopes.informed[1:] < _LEAST_INFORMATION)
    if is_unbounded.any():
        notes.append(
            f"The data hardly bound the log odds of {listed(names[is_unbounded.any(axis=1)])}, as "
            "when a cluster lacks a level. A weak prior keeps them finite: do not read their size."
        )

    estimates = np.where(holders, slopes.estimates[1:], np.nan)
    half = stdtrit(slopes.freedom[1:], upper_tail) * np.sqrt(slopes.variances[1:])
    half = np.where(has_interval, half, np.nan)
    numbers = np.array([estimates, estimates - half, estimates + half])
    return design.names, numbers / design.scale[:, None], notes
