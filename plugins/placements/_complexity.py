"""How far the data have moved a factor analyser's parameters from their prior, in nats.

Each function estimates a Kullback-Leibler divergence from one posterior draw. The posterior is
taken to be normal, with the Fisher information of the rows once their scores are integrated out,
as Minka (2000) did for principal components. A parameter that the rows cannot tell costs nothing.
"""

import math

import attrs
import numpy as np

from factormix.core import Array

_HALF_TURN = 2 * math.e / math.pi  # The precision of a normal with a uniform half turn's entropy.


@attrs.frozen(eq=False)
class Analyser:
    """(factors, columns) loadings and (columns,) noise precisions, on their principal axes.

    Attributes
    ----------
    strengths
        (axes,), falling: the variance along each axis, in units of the noise.
    turn, axes
        (factors, axes) and (axes, columns): the singular vectors of the loadings, in those units.
    """

    loadings: Array
    noise: Array
    strengths: Array
    turn: Array
    axes: Array

    @classmethod
    def of(cls, loadings: Array, noise: Array) -> "Analyser":
        turn, lengths, axes = np.linalg.svd(loadings * np.sqrt(noise), full_matrices=False)
        return cls(loadings, noise, lengths**2, turn, axes)

    @property
    def reliabilities(self) -> Array:
        """(axes,): the share of a score's variance that its row determines."""
        return self.strengths / (1 + self.strengths)

    def score_gram(self, residuals: Array) -> Array:
        """(axes, axes): the cross products of these rows' mean scores."""
        projected = residuals @ (self.axes * np.sqrt(self.noise)).T
        scores = projected * (np.sqrt(self.strengths) / (1 + self.strengths))
        return scores.T @ scores

    def noise_freedom(self, freedom: float) -> Array:
        """(columns,): how many of the rows' degrees of freedom speak of each noise variance."""
        leverages = self.reliabilities @ self.axes**2
        return max(freedom - self.reliabilities.sum(), 0) * (1 - leverages) ** 2


def of_mean(analyser: Analyser, rows: float, offset: Array, precisions: Array) -> float:
    """For a mean that lies ``offset`` from its prior's centre."""
    loadings = analyser.loadings
    spreads = 1 / analyser.noise + rows / precisions
    widened = np.eye(len(loadings)) + (loadings / spreads) @ loadings.T
    narrowing = np.log(spreads * analyser.noise).sum() + np.linalg.slogdet(widened)[1]
    narrowing -= np.log1p(analyser.strengths).sum()
    return float(narrowing + precisions @ offset**2 - len(offset)) / 2


def of_noise(precisions: Array, freedoms: Array, shapes: Array, rates: Array) -> float:
    """For precisions with gamma priors, whose posteriors are taken to be gammas too."""
    from scipy.special import digamma, gammaln

    learned = shapes + freedoms / 2
    entropies = learned * (1 - digamma(learned)) + gammaln(learned)  # Of their logs.
    scaled = rates * precisions
    log_priors = shapes * np.log(scaled) - scaled - gammaln(shapes)
    return -float(np.sum(entropies + log_priors))


def _by_column(gram: Array, variances: Array) -> float:
    """The log of how far the posterior narrows, were each column's loadings learned alone."""
    systems = np.eye(len(gram)) + variances.T[:, :, None] * gram
    return float(np.linalg.slogdet(systems)[1].sum())


def _along_axes(analyser: Analyser, gram: Array, variances: Array) -> float:
    """The same for the covariance within the span of the axes, which is known less well."""
    priors = analyser.turn.T**2 @ variances @ analyser.axes.T**2
    information = np.diag(gram)[:, None] * priors / (1 + analyser.strengths)
    return float(np.log1p(np.triu(information + information.T)).sum())


def _of_turning(loadings: Array, precision: Array, learned: Array) -> float:
    """The entropy that a normal lacks, since factors can turn into each other and change sign.

    A prior has all its turns already, so each factor counts as far as it is ``learned``. Those
    shares fall, and go to the factors by size.
    """
    squares = np.sum(loadings**2, axis=1)
    largest = np.argsort(-squares)[: len(learned)]
    learned = learned[: len(largest)]
    costs = precision[largest].mean(axis=1)[:, None] * squares[largest]
    straight = costs + costs.T
    curved = np.abs(straight - np.diag(costs) - np.diag(costs)[:, None]) + _HALF_TURN
    gains = np.log(np.maximum(straight / curved, 1))
    return float(learned @ np.triu(gains, 1) @ learned / 2 + learned.sum() * math.log(2))


def of_loadings(analyser: Analyser, gram: Array, precision: Array) -> float:
    """Given their rows' `Analyser.score_gram`, and their prior precisions.

    Pinned loadings use up the factors' turns first.
    """
    loadings = analyser.loadings
    is_free = np.isfinite(precision)
    if not (free := int(is_free.sum())):
        return 0.0
    count = len(analyser.strengths)
    turns = max(count * (count - 1) // 2 - (is_free.size - free), 0)
    across = max(1 - (count * (count + 1) // 2 + turns) / free, 0)
    variances = analyser.noise / precision
    narrowing = across * _by_column(analyser.turn @ gram @ analyser.turn.T, variances)
    narrowing += _along_axes(analyser, gram, variances)
    distance = precision[is_free] @ loadings[is_free] ** 2
    is_whole = is_free.all(axis=1)
    priors = analyser.turn.T**2 @ variances.mean(axis=1)
    information = np.sort(np.linalg.eigvalsh(gram * np.sqrt(np.outer(priors, priors))))[::-1]
    turning = _of_turning(loadings[is_whole], precision[is_whole], information / (1 + information))
    return float(narrowing + distance - free) / 2 - turning


def of_regressions(loadings: Array, noise: Array, gram: Array, precision: Array) -> float:
    """For loadings on scores that have this ``gram`` and are taken as known."""
    is_free = np.isfinite(precision)
    distance = precision[is_free] @ loadings[is_free] ** 2
    return float(_by_column(gram, noise / precision) + distance - is_free.sum()) / 2


def of_latent_cluster(
    mean: Array, precision: Array, gram: Array, rows: float, prior: tuple[float, float, float]
) -> float:
    """For a normal-Wishart cluster of scores, which loadings with this ``gram`` let the rows show.

    ``prior`` is (kappa0, nu0, xi^2).
    """
    kappa, degrees, scale = prior
    q = len(mean)
    root = np.linalg.inv(np.linalg.cholesky(precision))
    strengths = np.maximum(np.linalg.eigvalsh(root @ gram @ root.T), 0)
    reliabilities = strengths / (1 + strengths)
    narrowing = np.log1p(rows * reliabilities / kappa).sum()
    pairs = np.triu(np.outer(reliabilities, reliabilities))
    narrowing += np.log1p(max(rows - 1, 0) * pairs / degrees).sum()
    ratios = np.linalg.eigvalsh(precision) * scale / degrees
    distance = kappa * mean @ precision @ mean + degrees * np.sum(ratios - np.log(ratios) - 1)
    return float(narrowing + distance - q * (q + 3) / 2) / 2
