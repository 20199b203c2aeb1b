"""From the classes of a few rows to those of all, and to the rows that are worth asking about.

Each class's indicator is a Gaussian process whose kernel is the rows' `Resemblance`. A question is
the row that would most reduce the variance of the others (Cohn, Ghahramani and Jordan 1996), which
count by their doubt. Classes that cut across the rivals' clusters, as in wide tables they may, are
better told by a linear kernel; the answers choose, each left out in turn.
"""

import functools

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.partitions import group_sums, spaced

from ._resemblance import Resemblance

_LEAST_DOUBT = 0.02
_LOG_SHARPENINGS = np.linspace(-1.5, 1.5, 61)
_BLOCK_CELLS = 4_000_000
_COMPARED_ROWS, _OF_EACH = 600, 5
_BESIDE_LINEAR = 0.1  # The weight that the resemblance keeps in the linear kernel.
_FAINT = 0.01  # Odds against a row's best class that are taken for none.


@attrs.frozen
class Teaching:
    """The constants of learning from answers. ``benchmarks/teaching.py`` cross-validates them.

    Attributes
    ----------
    by_distance, noise
        The share of distance in the kernel, and the variance that one answer is allowed.
    doubt_power
        How much more the doubtful rows count in choosing a question.
    sharpness, sharpness_spread
        A class's log odds are its process times a sharpness. Before the answers say otherwise, that
        is ``sharpness`` times the cube root of the number of classes, give or take so much in logs.
    near
        A class loses odds in a leaf whose rows fewer than this share of the rivals put with it.
    """

    by_distance: float = 0.5
    noise: float = 0.05
    doubt_power: float = 2.0
    sharpness: float = 2.1
    sharpness_spread: float = 0.3
    near: float = 0.3


TEACHING = Teaching()


def some_of_each(groups: Array, most: int, fewest: int) -> Array:
    """About ``most`` evenly spaced places, and so many of each group if it has them."""
    members = (np.flatnonzero(groups == group) for group in np.unique(groups))
    of_each = [places[spaced(len(places), fewest)] for places in members]
    return np.unique(np.concatenate([spaced(len(groups), most), *of_each]))


def _margins(scores: Array) -> Array:
    """(rows,): how far the best class leads the next, or nothing."""
    ordered = np.sort(np.pad(scores, ((0, 0), (2, 0))), axis=1)
    return ordered[:, -1] - ordered[:, -2]


@attrs.frozen(eq=False, slots=False)
class Learner:
    """Of the sampled rows.

    Attributes
    ----------
    rows, classes
        (answers,): the rows that were named, and each one's class.
    prior
        (rows, classes): what was believed before any answer, as from the names of clusters.
    """

    resemblance: Resemblance
    rows: Array
    classes: Array
    prior: Array
    teaching: Teaching
    is_linear: bool = False

    def _kernel(self, rows: Array, others: Array) -> Array:
        alike = self.resemblance.between(rows, others, self.teaching.by_distance)
        if not self.is_linear:
            return alike
        return _BESIDE_LINEAR * alike + self.resemblance.aligned(rows, others)

    @functools.cached_property
    def _precision(self) -> Array:
        noise = self.teaching.noise * np.eye(len(self.rows))
        return np.linalg.inv(self._kernel(self.rows, self.rows) + noise)

    @functools.cached_property
    def _indicators(self) -> Array:
        return np.eye(self.prior.shape[1])[self.classes]

    @functools.cached_property
    def _coefficients(self) -> Array:
        return self._precision @ (self._indicators - self.prior[self.rows])

    @functools.cached_property
    def _misses(self) -> Array:
        """(answers, classes): each one's indicators, less what the others foresee of them."""
        return self._coefficients / np.diag(self._precision)[:, None]

    def with_best_kernel(self) -> "Learner":
        """The one that best foresees each answer from the others."""
        linear = attrs.evolve(self, is_linear=True)
        return min(self, linear, key=lambda learner: np.sum(learner._misses**2))

    def _in_blocks(self, rows: Array) -> list[Array]:
        return np.array_split(rows, 1 + len(rows) * len(self.rows) // _BLOCK_CELLS)

    def scores(self, rows: Array) -> Array:
        """(rows, classes): the processes' posterior means."""
        blocks = self._in_blocks(rows)
        moves = [self._kernel(some, self.rows) @ self._coefficients for some in blocks]
        return self.prior[rows] + np.vstack(moves)

    def explained(self, rows: Array) -> Array:
        """(rows,): the share of each one's variance that the answers take away."""
        kernels = (self._kernel(some, self.rows) for some in self._in_blocks(rows))
        return np.concatenate([np.sum(k @ self._precision * k, axis=1) for k in kernels])

    @functools.cached_property
    def sharpness(self) -> float:
        """The likeliest, given how well each answer is foreseen from the others."""
        from scipy.special import log_softmax

        left_out = self._indicators - self._misses
        usual = self.teaching.sharpness * np.cbrt(self.prior.shape[1])
        candidates = usual * np.exp(_LOG_SHARPENINGS)
        has_fellows = np.bincount(self.classes)[self.classes] > 1
        chances = log_softmax(candidates[:, None, None] * left_out[has_fellows], axis=2)
        log_likelihoods = np.sum(chances * self._indicators[has_fellows], axis=(1, 2))
        log_priors = -((_LOG_SHARPENINGS / self.teaching.sharpness_spread) ** 2) / 2
        return float(candidates[np.argmax(log_likelihoods + log_priors)])

    def _reach(self, labels: Array, leaves: Array) -> Array:
        """(leaves, classes): how often the rivals put a leaf's row with the nearest of a class."""
        some = np.union1d(
            some_of_each(leaves, _COMPARED_ROWS, _OF_EACH), some_of_each(labels, 0, _OF_EACH)
        )
        together = self.resemblance.together(some, some)
        classes = range(self.prior.shape[1])
        nearest = np.column_stack(
            [together[:, labels[some] == k].max(1, initial=0) for k in classes]
        )
        return group_sums(nearest, leaves[some]) / np.bincount(leaves[some])[:, None]

    def probabilities(self, leaves: Array) -> Array:
        """(rows, classes) for all rows, which are in these leaves, given that each is of one.

        The processes alone would leave every class a little of every row, however far away, and so
        swell the rare ones.
        """
        from scipy.special import softmax

        rows = np.arange(len(leaves))
        scores = self.scores(rows)
        best = scores.argmax(axis=1)
        labels = best.copy()
        labels[self.rows] = self.classes
        nearness = np.minimum(self._reach(labels, leaves) / self.teaching.near, 1)[leaves]
        nearness[rows, best] = 1
        odds = softmax(self.sharpness * scores, axis=1) * nearness**2
        odds = np.maximum(odds - _FAINT * odds.max(axis=1, keepdims=True), _FAINT**3)
        return odds / odds.sum(axis=1, keepdims=True)

    def questions(self, rows: Array, counts: Array, count: int) -> list[int]:
        """Up to ``count`` of the ``rows``, each of which stands for ``counts`` rows.

        Each is the best, given that those before it will be answered.
        """
        cross = self._kernel(rows, self.rows)
        covariance = self._kernel(rows, rows) - cross @ self._precision.astype(np.float32) @ cross.T
        doubts = np.clip(1 - _margins(self.scores(rows)), _LEAST_DOUBT, 1)
        weights = (counts * doubts**self.teaching.doubt_power).astype(np.float32)
        is_open = np.ones(len(rows), bool)
        asked = []
        for _ in range(min(count, len(rows))):
            variances = np.maximum(np.diag(covariance), 0) + self.teaching.noise
            gains = np.square(covariance) @ weights / variances
            best = np.argmax(np.where(is_open, gains, -1))
            covariance -= np.outer(covariance[best], covariance[best] / variances[best])
            is_open[best] = False
            asked.append(int(rows[best]))
        return asked
