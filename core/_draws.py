"""What a run keeps: labels and traces of every kept sweep, and parameters of some."""

import functools
import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from ._kernel import Array


@attrs.frozen(eq=False)
class Snapshot:
    """The K clusters of one draw, on the sampler's scale, in one form for every placement.

    Attributes
    ----------
    weights
        (K,), summing to 1.
    means
        (K, columns).
    loadings
        (K or 1, factors, columns), padded with zeros.
    noise
        (K or 1, columns) variances.
    n_factors
        (K,) active factors.
    roots
        (K, factors, factors), where a cluster's loadings are its root times the shared ones;
        otherwise empty.
    degrees
        Of Student-t tails; infinite for Gaussian clusters.
    """

    weights: Array
    means: Array
    loadings: Array
    noise: Array
    n_factors: Array
    roots: Array = attrs.field(factory=lambda: np.empty((0, 0, 0)))
    degrees: float = attrs.field(default=math.inf, converter=float)

    def cluster_loadings(self, k: int) -> Array:
        """(factors, columns) L, where the cluster's scale matrix is L'L + diag(noise)."""
        loadings = self.loadings[k % len(self.loadings)]
        return self.roots[k] @ loadings if len(self.roots) else loadings

    def cluster_noise(self, k: int) -> Array:
        return self.noise[k % len(self.noise)]

    @property
    def nbytes(self) -> int:
        return self.means.nbytes + self.loadings.nbytes + self.noise.nbytes + self.roots.nbytes


_FIELDS = [field.name for field in attrs.fields(Snapshot)]


def pack_snapshots(snapshots: Sequence[Snapshot]) -> dict[str, Array]:
    """Ragged snapshots as flat arrays: each field's values end to end, and their shapes."""
    packed = {}
    for name in _FIELDS if snapshots else ():
        values = [np.atleast_1d(getattr(snapshot, name)) for snapshot in snapshots]
        packed[name] = np.concatenate([value.ravel() for value in values])
        packed[f"{name}_shape"] = np.array([value.shape for value in values])
    return packed


def unpack_snapshots(packed: Mapping[str, Array]) -> list[Snapshot]:
    columns = []
    for name in _FIELDS if packed else ():
        shapes = packed[f"{name}_shape"]
        pieces = np.split(packed[name], np.cumsum(shapes.prod(axis=1))[:-1])
        values = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
        columns.append([value[0] for value in values] if name == "degrees" else values)
    return [Snapshot(*fields) for fields in zip(*columns, strict=True)]


@attrs.frozen(eq=False, slots=False)
class Draws:
    """The kept draws of all chains, one chain after another.

    Attributes
    ----------
    labels
        (draws, rows). Each draw numbers its clusters from 0, in an order that means nothing.
    trace
        (draws,) for each label-free scalar: ``log_likelihood``, ``n_clusters``, ``n_factors``
        (the mean over rows), ``n_parameters`` and every scalar parameter.
    snapshots, snapshot_draws
        The parameters of evenly spaced draws, and which draws those are.
    imputed
        (2, missing cells): their posterior means and variances.
    acceptance
        The rate of each kind of Metropolis move after burn-in.
    """

    n_chains: int
    labels: Array
    trace: Mapping[str, Array]
    snapshots: Sequence[Snapshot]
    snapshot_draws: Array
    imputed: Array = attrs.field(factory=lambda: np.empty((2, 0)))
    acceptance: Mapping[str, float] = attrs.field(factory=dict)

    @functools.cached_property
    def n_clusters(self) -> Array:
        """(draws,) the number of clusters in each."""
        return self.labels.max(axis=1).astype(int) + 1

    def by_chain(self, values: Array) -> Array:
        """An array over draws, reshaped to (chains, draws of a chain, ...)."""
        return values.reshape(self.n_chains, -1, *values.shape[1:])
