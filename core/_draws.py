"""What a run keeps: labels and traces of every kept sweep, and parameters of some."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ._kernel import Array

BACKGROUND = ("background_share", "background_limits")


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
    cluster_kept, kept
        The variables that asked to be kept: those whose first axis is K (or 1, if the clusters
        share them), and the rest.
    factor_axes
        For each of those that has any, its axes that run over factors, counted from the end.
    signed
        The names of those that change sign with their factor.
    is_sparse
        Whether the prior singles out some loadings, so that a rotation would lose what it found.
    """

    weights: Array
    means: Array
    loadings: Array
    noise: Array
    n_factors: Array
    roots: Array = attrs.field(factory=lambda: np.empty((0, 0, 0)))
    degrees: float = attrs.field(default=math.inf, converter=float)
    cluster_kept: Mapping[str, Array] = attrs.field(factory=dict, kw_only=True)
    kept: Mapping[str, Array] = attrs.field(factory=dict, kw_only=True)
    factor_axes: Mapping[str, Array] = attrs.field(factory=dict, kw_only=True)
    signed: frozenset[str] = attrs.field(default=frozenset(), kw_only=True)
    is_sparse: bool = attrs.field(default=False, kw_only=True)

    def cluster_loadings(self, k: int) -> Array:
        """(factors, columns) L, where the cluster's scale matrix is L'L + diag(noise)."""
        loadings = self.loadings[k % len(self.loadings)]
        return self.roots[k] @ loadings if len(self.roots) else loadings

    def cluster_noise(self, k: int) -> Array:
        return self.noise[k % len(self.noise)]

    def with_background(self, share: float, low: Any, high: Any) -> "Snapshot":
        """With this share of every cluster's rows spread evenly over a box, as noise.

        ``low`` and ``high`` are its corners. A fit's densities and simulations then count it in.
        """
        limits = np.empty((2, self.means.shape[1]))
        limits[0], limits[1] = low, high
        background = dict(zip(BACKGROUND, (np.array([share], float), limits), strict=True))
        return attrs.evolve(self, kept={**self.kept, **background})

    @property
    def nbytes(self) -> int:
        arrays = self.means, self.loadings, self.noise, self.roots
        return sum(a.nbytes for a in (*arrays, *self.cluster_kept.values(), *self.kept.values()))

    def reordered(self, order: Array) -> "Snapshot":
        """With cluster ``order[k]`` as cluster k. A cluster may be left out or repeated."""

        def taken(values: Array) -> Array:
            return values[order] if len(values) > 1 else values

        return attrs.evolve(
            self,
            weights=self.weights[order],
            means=self.means[order],
            loadings=taken(self.loadings),
            noise=taken(self.noise),
            n_factors=self.n_factors[order],
            roots=self.roots[order] if len(self.roots) else self.roots,
            cluster_kept={name: taken(values) for name, values in self.cluster_kept.items()},
        )


_KEPT = ("cluster_kept", "kept", "factor_axes")
_FIELDS = [field.name for field in attrs.fields(Snapshot) if not field.kw_only]


def section(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    """The entries whose names start with a prefix, without it."""
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}


def prefixed(arrays: Mapping[str, Array], prefix: str) -> dict[str, Array]:
    return {prefix + name: array for name, array in arrays.items()}


def flat_fields(snapshot: Snapshot) -> dict[str, Array]:
    """Every array of a snapshot, by name."""
    fields = {name: np.atleast_1d(getattr(snapshot, name)) for name in _FIELDS}
    for group in _KEPT:
        fields |= prefixed(getattr(snapshot, group), f"{group}.")
    fields |= {f"signed.{name}": np.ones(1, np.int8) for name in sorted(snapshot.signed)}
    return fields | {"is_sparse": np.array([snapshot.is_sparse], np.int8)}


def pack_snapshots(snapshots: Sequence[Snapshot]) -> dict[str, Array]:
    """Ragged snapshots as flat arrays: each field's values end to end, and their shapes.

    A field that some lack, as those from an earlier release's checkpoint may, is left out.
    """
    packed = {}
    fields = [flat_fields(snapshot) for snapshot in snapshots]
    for name in fields[0] if fields else ():
        if not all(name in flat for flat in fields):
            continue
        packed[name] = np.concatenate([flat[name].ravel() for flat in fields])
        packed[f"{name}_shape"] = np.array([flat[name].shape for flat in fields])
    return packed


def unpack_snapshots(packed: Mapping[str, Array]) -> list[Snapshot]:
    columns = {}
    for name in (name for name in packed if f"{name}_shape" in packed):
        shapes = packed[f"{name}_shape"]
        pieces = np.split(packed[name], np.cumsum(shapes.prod(axis=1))[:-1])
        columns[name] = [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
    snapshots = []
    for values in zip(*columns.values(), strict=True):
        fields: dict[str, Any] = dict(zip(columns, values, strict=True))
        fields |= {"degrees": fields["degrees"][0]} | {g: section(fields, f"{g}.") for g in _KEPT}
        signed = frozenset(section(fields, "signed."))
        sparse = bool(np.any(fields.get("is_sparse", 0)))
        arrays = {name: fields[name] for name in (*_FIELDS, *_KEPT)}
        snapshots.append(Snapshot(**arrays, signed=signed, is_sparse=sparse))
    return snapshots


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
        (2, cells that are not known exactly): their posterior means and variances.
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
