"""The stored draws of one reported cluster."""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from factormix.core import Array, Draws, Snapshot
from factormix.core.partitions import spaced


def groups_of(results: Mapping[str, Array]) -> Array:
    """The cluster of each component: its own, unless a post-processor has fused some."""
    return results.get("groups", np.arange(results["probabilities"].shape[1]))


def _inflation(snapshot: Snapshot) -> float:
    """Covariance over scale matrix."""
    return 1.0 if math.isinf(snapshot.degrees) else snapshot.degrees / (snapshot.degrees - 2)


@attrs.frozen(eq=False)
class ClusterDraw:
    """A cluster in one draw: one component, or the moments of the several that it fuses."""

    snapshot: Snapshot
    members: Array

    @property
    def shares(self) -> Array:
        weights = self.snapshot.weights[self.members]
        return weights / weights.sum()

    @property
    def components(self) -> list["ClusterDraw"]:
        """Each member by itself."""
        return [ClusterDraw(self.snapshot, member) for member in self.members[:, None]]

    @property
    def mean(self) -> Array:
        return self.shares @ self.snapshot.means[self.members]

    @property
    def noise(self) -> Array:
        noise = self.snapshot.noise
        return _inflation(self.snapshot) * self.shares @ noise[self.members % len(noise)]

    @property
    def loadings(self) -> Array:
        """(any, columns) L, with covariance L'L + diag(noise)."""
        snapshot = self.snapshot
        roots = np.sqrt(self.shares)
        blocks = [
            root * math.sqrt(_inflation(snapshot)) * snapshot.cluster_loadings(k)
            for root, k in zip(roots, self.members, strict=True)
        ]
        if len(blocks) == 1:
            return blocks[0]
        return np.vstack([*blocks, roots[:, None] * (snapshot.means[self.members] - self.mean)])

    def kept(self, name: str) -> Array:
        values = self.snapshot.cluster_kept[name]
        return np.tensordot(self.shares, values[self.members % len(values)], 1)

    @property
    def n_factors(self) -> int:
        return int(self.snapshot.n_factors[self.members].max())


def cluster_draws(draws: Draws, results: Mapping[str, Array], k: int) -> list[ClusterDraw]:
    matched = results["matching"][:, groups_of(results) == k]
    return [
        ClusterDraw(snapshot, members[members >= 0])
        for snapshot, members in zip(draws.snapshots, matched, strict=True)
        if members.max() >= 0
    ]


def align(loadings: Array, template: Array) -> tuple[Array, Array]:
    """The Procrustes rotation R that takes loadings nearest to a template, and R loadings."""
    left, _, right = np.linalg.svd(template @ loadings.T, full_matrices=False)
    rotation = left @ right
    return rotation, rotation @ loadings


def orient(loadings: Array) -> Array:
    """Factors by falling variance, each with its largest loading positive."""
    loadings = loadings[np.argsort(-np.sum(loadings**2, axis=1), kind="stable")]
    largest = np.take_along_axis(loadings, np.abs(loadings).argmax(axis=1)[:, None], axis=1)
    return loadings * np.where(largest < 0, -1, 1)


def mean_loadings(cluster: Sequence[ClusterDraw], q: int) -> Array:
    """The mean of the aligned draws, on its principal axes. No draw's rotation affects it."""
    # A template of lower rank would leave part of each rotation arbitrary.
    template = next(draw for draw in cluster if draw.n_factors == q).loadings
    for round_ in range(3):
        _, singular, axes = np.linalg.svd(template, full_matrices=False)
        template = np.zeros((q, template.shape[1]))
        template[: len(axes)] = (singular[:, None] * axes)[:q]
        if round_ < 2:
            used = [cluster[s] for s in spaced(len(cluster), 200 if round_ else 20)]
            template = np.mean([align(draw.loadings, template)[1] for draw in used], axis=0)
    return orient(template)


def varimax_rotation(loadings: Array) -> Array:
    rotated, before = loadings, 0.0
    for _ in range(1000):
        gradient = rotated**3 - rotated * np.mean(rotated**2, axis=1, keepdims=True)
        left, singular, right = np.linalg.svd(gradient @ loadings.T)
        rotated = left @ right @ loadings
        if singular.sum() <= before * (1 + 1e-12):
            break
        before = singular.sum()
    return orient(rotated)
