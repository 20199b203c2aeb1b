"""Axes whose factors are correlated: those of an oblique rotation, and those of a pattern."""

import abc
from collections.abc import Sequence

import attrs
import numpy as np

from factormix.core import Array, FactormixError, Pattern
from factormix.core.partitions import spaced

from ._axes import Axes, Factors
from ._clusters import ClusterDraw, align, orient, varimax_rotation

_RANDOM_STARTS = 8  # The criterion has local minima.
_FINE, _ROUGH = 1e-7, 1e-3  # The gradient at which a rotation stops: a template's, and a draw's.
_SCALING_DRAWS = 64
NO_STATSMODELS = "Oblique rotation needs statsmodels. Run: pip install 'factormix[oblique]'"


@attrs.frozen(eq=False)
class _Oblique(Axes, abc.ABC):
    """A draw's loadings are M times ours, so our factors have the covariance M'M."""

    is_oblique = True

    estimate: Factors = attrs.field(kw_only=True)

    @abc.abstractmethod
    def _solution(self, draw: ClusterDraw) -> tuple[Array, Array]:
        """Our (factors, columns) loadings, and M."""

    def rotation(self, draw: ClusterDraw) -> Array:
        return self._solution(draw)[1].T

    def aligned(self, draw: ClusterDraw) -> Array:
        return self._solution(draw)[0]

    def factors(self, draw: ClusterDraw) -> Factors:
        loadings, mixer = self._solution(draw)
        return Factors(loadings, mixer.T @ mixer)

    @property
    def mean_factors(self) -> Factors:
        return self.estimate


def _spreads(draw: ClusterDraw) -> Array:
    return np.sqrt(np.sum(draw.loadings**2, axis=0) + draw.noise)


def _oblimin(standardised: Array, start: Array, tolerance: float) -> Array:
    """The M, with columns of unit length, for which M^-1 ``standardised`` is simplest."""
    try:
        from statsmodels.multivariate.factor_rotation import rotate_factors
    except ImportError:
        raise FactormixError(NO_STATSMODELS) from None
    if len(start) < 2:
        return start
    return rotate_factors(standardised.T, "oblimin", 0, "oblique", T=start, tol=tolerance)[1]


def _entanglement(loadings: Array) -> float:
    """Oblimin's criterion: the products of a column's squared loadings on different factors."""
    squares = loadings**2
    return float(np.sum(squares.sum(axis=0) ** 2) - np.sum(squares**2))


def oblimin_loadings(cluster: Sequence[ClusterDraw], orthogonal: Array) -> Array:
    """(factors, columns): a cluster's mean loadings, rotated as correlations with the columns."""
    q = len(orthogonal)
    if q < 2:
        return orthogonal
    some = spaced(len(cluster), _SCALING_DRAWS)
    spreads = np.mean([_spreads(cluster[s]) for s in some], axis=0)
    standardised = varimax_rotation(orthogonal / spreads)
    turns = np.linalg.qr(np.random.default_rng(0).standard_normal((_RANDOM_STARTS, q, q)))[0]
    mixers = (_oblimin(standardised, start, _FINE) for start in (np.eye(q), *turns))
    simplest = min((np.linalg.solve(mixer, standardised) for mixer in mixers), key=_entanglement)
    return orient(simplest) * spreads


@attrs.frozen(eq=False)
class _Rotated(_Oblique):
    """Each draw is rotated afresh, from the template's rotation, so intervals count that doubt."""

    orthogonal: Array = attrs.field(kw_only=True)
    mixer: Array = attrs.field(kw_only=True)
    _solved: dict[ClusterDraw, tuple[Array, Array]] = attrs.field(factory=dict, init=False)

    def _solution(self, draw: ClusterDraw) -> tuple[Array, Array]:
        if draw not in self._solved:
            rotation, loadings = align(draw.loadings, self.orthogonal)
            mixer = _oblimin(loadings / _spreads(draw), self.mixer, _ROUGH)
            self._solved[draw] = np.linalg.solve(mixer, loadings), rotation.T @ mixer
        return self._solved[draw]


def rotated_axes(orthogonal: Array, rotated: Array) -> Axes:
    """From a cluster's mean loadings, and what `oblimin_loadings` made of them."""
    if len(rotated) < 2:
        return Axes(rotated)
    mixer = orthogonal @ np.linalg.pinv(rotated)
    estimate = Factors(rotated, mixer.T @ mixer)
    return _Rotated(rotated, estimate=estimate, orthogonal=orthogonal, mixer=mixer)


def _sampled(draw: ClusterDraw) -> Array:
    """(members, factors, columns): its components' patterned loadings."""
    loadings = draw.snapshot.loadings
    return loadings[draw.members % len(loadings)]


def _directions(cluster: Sequence[ClusterDraw], pattern: Pattern) -> Array:
    """(factors, columns): the line of each factor's loadings, rising with its first column.

    It is zero where a fixed loading has settled the sign.
    """
    drawn = np.concatenate([_sampled(cluster[s]) for s in spaced(len(cluster), _SCALING_DRAWS)])
    lines = np.linalg.svd(drawn.swapaxes(0, 1), full_matrices=False)[2][:, 0]
    signs = np.where(lines[np.arange(len(lines)), pattern.firsts] < 0, -1, 1)
    return lines * (signs * ~pattern.is_anchored)[:, None]


def _signs(directions: Array, draw: ClusterDraw) -> Array:
    """(members, factors)."""
    return np.where(np.sum(_sampled(draw) * directions, axis=2) < 0, -1.0, 1.0)


def _patterned(directions: Array, draw: ClusterDraw) -> tuple[Array, Array]:
    flipped = _signs(directions, draw)[..., None] * _sampled(draw)
    loadings = np.tensordot(draw.shares, flipped, 1)
    return loadings, in_factors(draw.loadings, loadings, draw.noise)


def in_factors(shifts: Array, loadings: Array, noise: Array) -> Array:
    """(any, factors): the scores that come nearest to making these (any, columns) shifts."""
    spreads = np.sqrt(noise)
    return (shifts / spreads) @ np.linalg.pinv(loadings / spreads)


@attrs.frozen(eq=False)
class _Patterned(_Oblique):
    """The pattern leaves only each factor's sign open."""

    directions: Array = attrs.field(kw_only=True)

    def _solution(self, draw: ClusterDraw) -> tuple[Array, Array]:
        return _patterned(self.directions, draw)

    def matching(self, draw: ClusterDraw) -> Array:
        return np.diag(_signs(self.directions, draw)[0])

    def turning(self, draw: ClusterDraw) -> Array:
        return self.matching(draw)


def pattern_axes(
    cluster: Sequence[ClusterDraw], pattern: Pattern, signed_by: Sequence[ClusterDraw]
) -> Axes:
    """Clusters that share their loadings are ``signed_by`` the same draws, so that they agree."""
    directions = _directions(signed_by, pattern)
    solutions = (_patterned(directions, draw) for draw in cluster)
    drawn = [Factors(loadings, mixer.T @ mixer) for loadings, mixer in solutions]
    estimate = Factors(
        np.mean([factors.unit_loadings for factors in drawn], axis=0),
        np.mean([factors.correlations for factors in drawn], axis=0),
    )
    template = np.mean([factors.loadings for factors in drawn], axis=0)
    return _Patterned(template, estimate=estimate, directions=directions)
