"""The effect of a batch that a fit never saw, estimated from the new rows that are in it.

    working[i] | cluster k  ~  N(means[k] + shift, covariance[k]),  with weights of the batch's own
    shift                   ~  N(0, as wide as the fitted batches' effects)

A batch with one cluster in it could be any cluster, shifted. So EM is run from each such start, and
every maximum that it finds counts by its posterior.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from factormix._input import Rows, Table
from factormix._prepare import Design, Prepared
from factormix.core import Array, Snapshot
from factormix.core.engine import CLUSTER_EFFECTS, EFFECTS, listed, require_memory
from factormix.core.partitions import spaced

from ._run import Intake

_MOST_ROWS, _ROUNDS = 1000, 25
_SAME = 0.5  # Two maxima are one within this many nats of the shift's posterior.
_PRIOR_ROWS = 2.0  # The fit's weights count for so many rows in the batch's own.


@attrs.frozen(eq=False)
class _Mode:
    """A maximum of the posterior: the shift, its precision, and the log posterior there."""

    shift: Array
    precision: Array
    height: float


class _Mixture:
    """One draw's clusters, as Gaussians."""

    def __init__(self, snapshot: Snapshot) -> None:
        count, p = snapshot.means.shape
        require_memory(
            24 * count * p * p, "The effect of a new batch", "Fit old and new rows together."
        )
        self.weights, self.means = snapshot.weights, snapshot.means
        covariances = []
        for k in range(count):
            loadings = snapshot.cluster_loadings(k)
            covariances.append(loadings.T @ loadings + np.diag(snapshot.cluster_noise(k)))
        self.precisions = np.linalg.inv(covariances)
        self.log_dets = np.linalg.slogdet(covariances)[1]

    def log_densities(self, points: Array) -> Array:
        """(rows, K), up to a constant."""
        residuals = points - self.means[:, None]
        distances = np.sum((residuals @ self.precisions) * residuals, axis=2)
        return -0.5 * (distances.T + self.log_dets)

    def climb(self, points: Array, shift: Array, prior_precision: Array) -> _Mode:
        from scipy.special import logsumexp, softmax

        weights = self.weights
        for _ in range(_ROUNDS):
            shares = softmax(self.log_densities(points - shift) + np.log(weights), axis=1)
            sizes = shares.sum(axis=0)
            weights = (sizes + _PRIOR_ROWS * self.weights) / (len(points) + _PRIOR_ROWS)
            sums = shares.T @ points - sizes[:, None] * self.means
            precision = prior_precision + np.tensordot(sizes, self.precisions, 1)
            before = shift
            shift = np.linalg.solve(precision, np.einsum("kjl,kl->j", self.precisions, sums))
            if (shift - before) @ precision @ (shift - before) < 1e-3:
                break
        fits = logsumexp(self.log_densities(points - shift), axis=1, b=weights).sum()
        priors = (
            _PRIOR_ROWS * self.weights @ np.log(weights) - 0.5 * shift @ prior_precision @ shift
        )
        return _Mode(shift, precision, float(fits + priors))

    def modes(self, points: Array, prior_precision: Array) -> list[_Mode]:
        """From no shift, from the fit's own mix of clusters, and from each cluster alone."""
        centre = points.mean(axis=0)
        starts = [0 * centre, centre - self.weights @ self.means, *(centre - self.means)]
        climbed = [self.climb(points, start, prior_precision) for start in starts]
        modes: list[_Mode] = []
        for mode in sorted(climbed, key=lambda mode: -mode.height):
            gaps = [mode.shift - other.shift for other in modes]
            if all(0.5 * gap @ mode.precision @ gap > _SAME for gap in gaps):
                modes.append(mode)
        return modes


def _prior_precision(intake: Intake, source: int) -> Array:
    """Half from the fitted batches' own directions, and half spread over all directions."""
    design = intake.prepared.design
    of_source = np.array(design.sources, int) == source
    effects = intake.effects[of_source] / design.scale[of_source, None]
    levels = np.vstack([np.zeros(effects.shape[1]), effects])
    deviations = levels - levels.mean(axis=0)
    if len(levels) < 2:
        return np.eye(levels.shape[1])
    covariance = deviations.T @ deviations * (len(levels) + 1) / (len(levels) * (len(levels) - 1))
    round_ = max(np.diag(covariance).mean(), 1e-3) * np.eye(len(covariance))
    return np.linalg.inv((covariance + round_) / 2)


def _draws(modes: list[_Mode], count: int) -> Array:
    """(count, working columns): from each maximum in turn, as often as it is likely."""
    from scipy.special import softmax

    rng = np.random.default_rng(7)
    chances = np.cumsum(softmax([mode.height for mode in modes]))
    shifts = []
    for place in np.searchsorted(chances, (np.arange(count) + 0.5) / count):
        mode = modes[place]
        root = np.linalg.cholesky(mode.precision)
        shifts.append(mode.shift + np.linalg.solve(root.T, rng.standard_normal(len(root))))
    return np.array(shifts)


@attrs.frozen(eq=False)
class _Batch:
    """A level of the covariate ``source``, and some of its rows."""

    source: int
    level: int
    rows: Rows
    modes: list[_Mode]


@attrs.frozen(eq=False)
class Batches:
    """The batches that only the new rows have. ``prepared`` has an indicator for each."""

    prepared: Prepared
    new: list[_Batch]
    doubts: list[str]

    @classmethod
    def of(cls, intake: Intake, table: Table) -> "Batches":
        prepared = intake.prepared
        old = intake.like.covariates
        new, names = [], []
        for name, levels in table.covariates.levels.items():
            source = old.names.index(name)
            for level in range(len(old.levels[name]), len(levels)):
                new.append(_estimated(intake, table, source, level))
                names.append(f"{name}={levels[level]}")
        if not new:
            return cls(prepared, [], [])
        doubt = (
            f"The fit never saw {listed(names)}, so that effect was estimated from the new rows. "
            "That can hide a kind of row that makes up most of a batch, or take it for another."
        )
        design = _with_indicators(prepared.design, new, names)
        return cls(attrs.evolve(prepared, design=design), new, [doubt])

    def shifted(self, snapshots: Sequence[Snapshot]) -> Sequence[Snapshot]:
        """Each with a draw of the new batches' effects.

        Where clusters have their own effects, a new batch shifts them all alike from their average.
        """
        if not self.new:
            return snapshots
        design = self.prepared.design
        old = slice(len(design.names) - len(self.new))
        shifts = np.stack([_draws(batch.modes, len(snapshots)) for batch in self.new], axis=1)
        sources = np.array([batch.source for batch in self.new])
        # The old indicators put a new batch at the first level, and its shift is from the average.
        same_source = sources[:, None] == design.sources[old]
        to_average = same_source * (design.centre / design.scale)[old]
        widened = []
        for snapshot, drawn in zip(snapshots, shifts, strict=True):
            effects = snapshot.kept.get(EFFECTS, drawn[:0])
            kept = {EFFECTS: np.vstack([effects, drawn + to_average @ effects])}
            by_cluster = dict(snapshot.cluster_kept)
            if (own := by_cluster.get(CLUSTER_EFFECTS)) is not None:
                by_cluster[CLUSTER_EFFECTS] = np.hstack([own, drawn + to_average @ own])
            widened.append(
                attrs.evolve(snapshot, kept={**snapshot.kept, **kept}, cluster_kept=by_cluster)
            )
        return widened


def _estimated(intake: Intake, table: Table, source: int, level: int) -> _Batch:
    prepared, values = intake.prepared, table.covariates.values
    inside = np.flatnonzero(values[:, source] == level)
    rows = table.take(inside[spaced(len(inside), _MOST_ROWS)])
    others = rows.covariates.copy()
    others[:, source] = np.nan
    points = prepared.points(prepared.limits(rows))
    points = points - prepared.design.matrix(others) @ intake.effects
    seen = np.maximum(np.count_nonzero(~np.isnan(points), axis=0), 1)
    points = np.where(np.isnan(points), np.nansum(points, axis=0) / seen, points)
    mixture = _Mixture(intake.snapshot)
    return _Batch(source, level, rows, mixture.modes(points, _prior_precision(intake, source)))


def _with_indicators(design: Design, new: list[_Batch], names: list[str]) -> Design:
    return Design(
        [*design.names, *names],
        [*design.sources, *(batch.source for batch in new)],
        [*design.levels, *(batch.level for batch in new)],
        np.append(design.centre, np.zeros(len(new))),
        np.append(design.scale, np.ones(len(new))),
    )
