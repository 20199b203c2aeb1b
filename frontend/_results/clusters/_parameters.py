"""The stored draws, by the clusters that are reported.

Mostly a cluster is one or more of each draw's components. Where it is only part of one, as below
the fit's own level of the tree, that component is carved: each piece's mean moves by its own rows'
average, and the spread between the pieces is taken out of the covariance that they share.
"""

import functools
from collections.abc import Mapping

import attrs
import numpy as np

from factormix._components import Components
from factormix.core import Array, Draws, Snapshot
from factormix.core.engine import COEFFICIENTS
from factormix.core.partitions import cross_tabulate, group_sums, spaced
from factormix.plugins.post import ClusterDraw, cluster_draws, groups_of

from ..run._run import Run
from ._row_priors import drawn_priors

_MOST_SNAPSHOTS = 128


@attrs.frozen(eq=False)
class Parameters:
    """Snapshots, the draw that each is of, and the reported cluster of each one's components.

    ``clusters`` has each cluster's draws, and ``places`` says which snapshots those are in.
    """

    snapshots: list[Snapshot]
    draws: Array
    owners: list[Array]
    clusters: list[list[ClusterDraw]]
    places: list[Array]

    def owned(self, most: int) -> list[tuple[Snapshot, Array]]:
        """Evenly spaced snapshots, each with a (components, clusters) indicator matrix."""
        marks = np.eye(len(self.clusters))
        return [
            (self.snapshots[s], marks[self.owners[s]]) for s in spaced(len(self.snapshots), most)
        ]


def summed(post: Mapping[str, Array]) -> Array:
    """(sampled rows, clusters): how often the draws have each row in each cluster."""
    groups = groups_of(post)
    return post["probabilities"] @ np.eye(groups.max() + 1)[groups]


def by_components(draws: Draws, results: Mapping[str, Array]) -> Parameters:
    groups = groups_of(results)
    snapshots = list(draws.snapshots)
    owners = [
        groups[owned[: len(s.weights)]]
        for s, owned in zip(snapshots, results["owners"], strict=True)
    ]
    count = groups.max() + 1
    places = [
        np.flatnonzero(results["matching"][:, groups == k].max(axis=1) >= 0) for k in range(count)
    ]
    clusters = [cluster_draws(draws, results, k) for k in range(count)]
    return Parameters(snapshots, draws.snapshot_draws, owners, clusters, places)


def _pieces(table: Array) -> Array:
    """(components, clusters): the cluster that gets the rows of each cell of the table."""
    owners = table.argmax(axis=1)
    sizes = table.sum(axis=0)
    homes = np.repeat(owners[:, None], table.shape[1], axis=1)
    held = np.bincount(owners, table.max(axis=1), len(sizes))
    for k in np.flatnonzero(2 * held < sizes):
        homes[table[:, k] >= min(0.2 * sizes[k], table[:, k].max()), k] = k
    return homes


def _narrowed(snapshot: Snapshot, k: int, shifts: Array, shares: Array) -> tuple[Array, Array]:
    """Component k's root and noise, less the spread of its pieces' means."""
    loadings = snapshot.cluster_loadings(k)
    noise = snapshot.cluster_noise(k)
    weighted = loadings / noise
    identity = np.eye(len(loadings))
    scores = np.linalg.solve(identity + weighted @ loadings.T, weighted @ shifts.T).T
    values, vectors = np.linalg.eigh(identity - scores.T @ (scores * shares[:, None]))
    root = vectors * np.sqrt(np.maximum(values, 0.05)) @ vectors.T
    left = noise - shares @ (shifts - scores @ loadings) ** 2
    return root @ snapshot.roots[k] if len(snapshot.roots) else root, np.maximum(left, 0.1 * noise)


def reweighted(snapshot: Snapshot, factors: Array) -> Snapshot:
    """With each component's weight multiplied by its factor, at any predictors."""
    weights = snapshot.weights * factors
    kept = dict(snapshot.cluster_kept)
    if COEFFICIENTS in kept:
        shape = len(weights), kept[COEFFICIENTS].shape[1]
        kept[COEFFICIENTS] = np.broadcast_to(kept[COEFFICIENTS], shape).copy()
        kept[COEFFICIENTS][:, 0] += np.log(factors)
    return attrs.evolve(snapshot, weights=weights / weights.sum(), cluster_kept=kept)


def _carved(
    snapshot: Snapshot, components: Array, homes: Array, working: Array
) -> tuple[Snapshot, Array, Array]:
    """With a component for each pair of an old one and a cluster; its cluster; each row's."""
    width = homes.max() + 1
    pairs, pieces, sizes = np.unique(
        components * width + homes, return_inverse=True, return_counts=True
    )
    sources, owners = np.divmod(pairs, width)
    averages = group_sums(working, pieces) / sizes[:, None]
    new = snapshot.reordered(sources)
    shares = sizes / np.bincount(components)[sources]
    q = new.loadings.shape[1]
    count = len(pairs)
    roots = new.roots.copy() if len(new.roots) else np.tile(np.eye(q), (count, 1, 1))
    means = new.means.copy()
    noise = np.resize(new.noise, new.means.shape)
    for k in np.flatnonzero(np.bincount(sources) > 1).tolist():
        parts = sources == k
        shifts = averages[parts] - shares[parts] @ averages[parts]
        means[parts] += shifts
        roots[parts], noise[parts] = _narrowed(snapshot, k, shifts, shares[parts])
    new = attrs.evolve(reweighted(new, shares), roots=roots, means=means, noise=noise)
    return new, owners, pieces


def _for_all_rows(run: Run, snapshot: Snapshot, components: Array) -> Snapshot:
    """With the weights corrected for how many rows each sampled one stands for."""
    if not run.is_subset:
        return snapshot
    return reweighted(snapshot, np.bincount(components, run.counts) / np.bincount(components))


def n_averaged(run: Run) -> int:
    """Snapshots to average a row's figures over: fewer where each costs more."""
    if run.is_maximum:
        return 1
    are_points = run.prepared.reduction or run.prepared.is_plain
    if run.is_subset:
        return 6 if are_points else 3
    return 64 if are_points else 12


def blank_shares(run: Run, sampled: Array) -> Array | None:
    """A blank row's probabilities where no parameter gives them: the mean of the ``sampled``
    rows' that have values.

    None if there are predictors, since those then speak for it.
    """
    if run.cells.predictors.size:
        return None
    return np.average(sampled, axis=0, weights=run.counts * ~run.cells.blank)


def drawn_components(run: Run) -> Components:
    """Some of the chains' draws, with their components as the post-processors matched them."""
    draws = run.draws
    groups = groups_of(run.post)
    snapshots = [
        _for_all_rows(run, snapshot, draws.labels[draw])
        for snapshot, draw in zip(draws.snapshots, draws.snapshot_draws, strict=True)
    ]
    weights = [snapshot.weights for snapshot in snapshots]
    owners = [groups[line[: len(w)]] for line, w in zip(run.post["owners"], weights, strict=True)]
    shares = np.bincount(np.concatenate(owners), np.concatenate(weights), groups.max() + 1)
    used = spaced(len(snapshots), n_averaged(run))
    some = [snapshots[s] for s in used], [owners[s] for s in used]
    priors = drawn_priors(run, used)
    components = Components(*some, shares / len(weights), rough=not run.is_maximum, priors=priors)
    if not run.is_subset:
        return components
    sampled = components.of_fitted_rows(run.cells) if run.is_maximum else summed(run.post)
    of_rows = blank_shares(run, sampled)
    return components if of_rows is None else attrs.evolve(components, shares=of_rows)


def by_rows(run: Run, labels: Array) -> Parameters:
    """For the clusters that the sampled rows' labels make."""
    draws = run.draws
    working = functools.cache(run.working)
    snapshots = []
    owners = []
    used = spaced(len(draws.snapshots), _MOST_SNAPSHOTS)
    for s in used:
        snapshot = draws.snapshots[s]
        components = draws.labels[draws.snapshot_draws[s]].astype(int)
        table = cross_tabulate(components, labels)
        homes = _pieces(table)[components, labels]
        whose = table.argmax(axis=1)
        if np.any(homes != whose[components]):
            snapshot, whose, components = _carved(snapshot, components, homes, working())
        snapshots.append(_for_all_rows(run, snapshot, components))
        owners.append(whose)
    places = [np.flatnonzero([k in owned for owned in owners]) for k in range(labels.max() + 1)]
    clusters = [
        [ClusterDraw(snapshots[s], np.flatnonzero(owners[s] == k)) for s in present]
        for k, present in enumerate(places)
    ]
    return Parameters(snapshots, draws.snapshot_draws[used], owners, clusters, places)
