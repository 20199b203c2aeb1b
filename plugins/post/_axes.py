"""Putting a cluster's draws of the loadings on common axes.

The likelihood cannot see a rotation of the factors. Where the prior hardly can, each draw is
rotated to a template. A sparse prior chooses the axes itself and leaves only the factors' order and
signs open, so its draws are matched by those alone, and small loadings stay small.
"""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.partitions import spaced

from ._clusters import ClusterDraw, align, mean_loadings

_DRAWS_BY_ROUND = (20, 200, 200)


def _unturning(draw: ClusterDraw) -> Array:
    """The rotation that takes one component's loadings nearest to the sampler's own factors.

    It makes the component's root symmetric. Any other root mixes the factors for no reason.
    """
    snapshot = draw.snapshot
    if not len(snapshot.roots):
        return np.eye(snapshot.loadings.shape[1])
    left, _, right = np.linalg.svd(snapshot.roots[draw.members[0]])
    return (left @ right).T


def _sampled(draw: ClusterDraw) -> Array:
    """(factors, columns): the matrix that has the prior, before any root."""
    loadings = draw.snapshot.loadings
    return loadings[draw.members[0] % len(loadings)]


@attrs.frozen(eq=False)
class Factors:
    """(factors, columns) loadings, and the factors' covariance."""

    loadings: Array
    covariance: Array

    @property
    def variances(self) -> Array:
        return np.diag(self.covariance)

    @property
    def unit_loadings(self) -> Array:
        """On factors of variance 1."""
        return self.loadings * np.sqrt(self.variances)[:, None]

    @property
    def correlations(self) -> Array:
        return self.covariance / np.sqrt(np.outer(self.variances, self.variances))

    @property
    def explained(self) -> Array:
        """(factors,): the columns' variance that each accounts for. Two share what is common."""
        return np.sum(self.loadings * (self.covariance @ self.loadings), axis=1)


@attrs.frozen(eq=False)
class Axes:
    """A cluster's reported loadings, and how a draw is brought to them.

    Attributes
    ----------
    template
        (factors, columns).
    is_matched
        True if draws are only reordered and flipped.
    pinned
        (factors, columns): True where the prior holds a loading at zero. None if it holds none.
    """

    is_oblique: ClassVar[bool] = False

    template: Array
    is_matched: bool = False
    pinned: Array | None = None

    def matching(self, draw: ClusterDraw) -> Array:
        """(our factors, one component's): the signed permutation that fits the template best."""
        from scipy.optimize import linear_sum_assignment

        products = self.template @ (_unturning(draw) @ draw.loadings).T
        gains = np.abs(products)
        if self.pinned is not None:
            is_barred = self.pinned @ (_sampled(draw) != 0).T
            gains -= is_barred * (1 + gains.sum())
        pairs = linear_sum_assignment(gains, maximize=True)
        matching = np.zeros(products.shape)
        matching[pairs] = np.where(products[pairs] < 0, -1, 1)
        return matching

    def rotation(self, draw: ClusterDraw) -> Array:
        """(our factors, the draw's) R, which takes its scores to these axes."""
        if self.is_matched and len(draw.members) == 1:
            return self.matching(draw) @ _unturning(draw)
        return align(draw.loadings, self.template)[0]

    def aligned(self, draw: ClusterDraw) -> Array:
        """(factors, columns): the draw's loadings on these axes."""
        return self.rotation(draw) @ draw.loadings

    def factors(self, draw: ClusterDraw) -> Factors:
        return Factors(self.aligned(draw), np.eye(len(self.template)))

    @property
    def mean_factors(self) -> Factors:
        """The estimate, with each factor's variance at 1."""
        return Factors(self.template, np.eye(len(self.template)))

    def turning(self, draw: ClusterDraw) -> Array:
        """As `rotation`, but from one component's factors as the sampler holds them."""
        return self.rotation(draw) @ _unturning(draw).T


def _is_sparse(cluster: Sequence[ClusterDraw]) -> bool:
    """Whether most draws have axes of their own. One that fuses components has none."""
    count = sum(draw.snapshot.is_sparse and len(draw.members) == 1 for draw in cluster)
    return 2 * count > len(cluster)


def _matchable(cluster: Sequence[ClusterDraw], q: int) -> list[ClusterDraw]:
    """The draws from which a template of q matched factors is made; none if they are rotated."""
    if not q or not _is_sparse(cluster):
        return []
    return [draw for draw in cluster if len(draw.members) == 1 and draw.n_factors == q]


def _pinned(draws: Sequence[ClusterDraw], q: int) -> Array | None:
    """The exact zeros, if all draws have the same. Zeros that come and go say nothing of order."""
    zeros = _sampled(draws[0])[:q] == 0
    are_same = all(np.array_equal(_sampled(draw)[:q] == 0, zeros) for draw in draws)
    has_idle_factor = zeros.all(axis=1).any()
    return zeros if are_same and zeros.any() and not has_idle_factor else None


def axes_of(cluster: Sequence[ClusterDraw], template: Array) -> Axes:
    """The axes of a template that `mean_axes` made of these draws."""
    q = len(template)
    if draws := _matchable(cluster, q):
        return Axes(template, True, _pinned(draws, q))
    return Axes(template)


def _strongest(draw: ClusterDraw, q: int) -> Array:
    """One component's q largest factors, in the sampler's order."""
    loadings = _unturning(draw) @ draw.loadings
    by_size = np.argsort(-np.sum(loadings**2, axis=1), kind="stable")
    return loadings[np.sort(by_size[:q])]


def _oriented(axes: Axes, draws: Sequence[ClusterDraw]) -> Axes:
    """Factors with their largest loading positive, and by falling variance unless pinned.

    Both are judged before any root, so that clusters that share their loadings agree.
    """
    sampled = np.mean([axes.matching(draw) @ _sampled(draw) for draw in draws], axis=0)
    largest = sampled[np.arange(len(sampled)), np.abs(sampled).argmax(axis=1)]
    template = axes.template * np.where(largest < 0, -1, 1)[:, None]
    if axes.pinned is None:
        template = template[np.argsort(-np.sum(sampled**2, axis=1), kind="stable")]
    return attrs.evolve(axes, template=template)


def mean_axes(cluster: Sequence[ClusterDraw], q: int) -> Axes:
    """The mean of q factors' aligned draws: matched if they are sparse, else on principal axes."""
    if not q:
        return Axes(np.empty((0, len(cluster[0].mean))))
    draws = _matchable(cluster, q)
    if not draws:
        return Axes(mean_loadings(cluster, q))
    axes = Axes(_strongest(draws[0], q), True, _pinned(draws, q))
    for most in _DRAWS_BY_ROUND:
        used = [draws[s] for s in spaced(len(draws), most)]
        template = np.mean([axes.aligned(draw) for draw in used], axis=0)
        axes = attrs.evolve(axes, template=template)
    return _oriented(axes, used)
