"""Other clusters than the fit's own: which are worth a look, and the rows' probabilities there."""

from collections.abc import Callable

import numpy as np

from factormix._choice import CLEAR_DIP, dips
from factormix.core import Array, FactormixError
from factormix.core.partitions import cross_tabulate, kmeans
from factormix.core.spectrum import embed
from factormix.plugins.post import favour, largest_first

from ._run import Run
from ._tree import Tree

_MOST_LEVELS, _LEAST_CHANCE = 3, 0.05


def levels(run: Run, posterior: dict[int, float], most: Callable[[], int]) -> list[int]:
    """A named model's are the numbers that its draws have most often."""
    if run._judgement:
        return run._judgement.levels.tolist()
    chosen = run._uncut.shape[1]
    likeliest = sorted(posterior, key=lambda count: -posterior[count])
    others = [k for k in likeliest if k != chosen and posterior[k] >= _LEAST_CHANCE and k <= most()]
    return [chosen, *others][:_MOST_LEVELS]


def gaps(run: Run, tree: Callable[[], Tree]) -> Array:
    """For each split between the fit's own clusters, whether it runs through a gap."""
    count = run._uncut.shape[1]
    if run._judgement:
        return run._judgement.gaps[: count - 1]
    if count == 1:
        return np.empty(0, bool)
    rng = np.random.default_rng(0)
    cells = run._working()
    latent = run._problem.missing  # Their means alone would tie, and a tie is no gap.
    cells.flat[latent] += np.sqrt(run._draws.imputed[1]) * rng.standard_normal(len(latent))
    splits = tree()._splits(run._prepared.rows).reordered(np.arange(count - 1))
    return dips(splits, embed(cells - cells.mean(axis=0)), rng) >= CLEAR_DIP


def _likings(run: Run, tree: Tree, sampled: Array) -> Array:
    """(sampled rows, clusters): what the rivals, or their stand-ins, give each for each cluster."""
    if run._judgement:
        return run._judgement.probabilities(sampled) + 1e-300
    votes = np.full((len(sampled), sampled.max() + 1), 1e-9)
    for line in tree._partitions:
        table = cross_tabulate(line, sampled)
        votes += (table / np.maximum(table.sum(axis=1, keepdims=True), 1))[line]
    return votes


def _shared_out(coarse: Array, likings: Array, labels: Array) -> Array:
    """Each coarse cluster's probabilities, divided among the finer clusters within it."""
    within = (cross_tabulate(coarse.argmax(axis=1), labels) > 0).astype(float)
    per_liking = coarse / (likings @ within.T)
    return favour(per_liking @ within * likings, labels)


def cut_probabilities(run: Run, tree: Tree, k: int, rows: Array | slice = slice(None)) -> Array:
    """Above the fit's level they add up, and below it they are shared out.

    ``rows`` must include all that were sampled.
    """
    groups = tree.groups(k)
    labels = groups[tree.leaves[rows]]
    uncut = run._uncut[rows]
    if k <= tree.chosen:
        joined = cross_tabulate(uncut.argmax(axis=1), labels) > 0
        return favour(uncut @ joined, labels)
    likings = _likings(run, tree, groups[tree.leaves[run._prepared.rows]])
    twins = run.post["twins"][rows] if "twins" in run.post else rows
    return _shared_out(uncut, likings[twins], labels)


def _one_half(run: Run, tree: Tree, inside: Array) -> Array:
    """(sampled rows,): one side of the first split among these rows; below a leaf, of 2-means."""
    splits = tree._splits(run._prepared.rows)
    for go in splits.go[:, splits.leaves]:
        if 0 < np.count_nonzero(go & inside) < np.count_nonzero(inside):
            return go & inside
    half = np.zeros(len(inside), bool)
    half[inside] = kmeans(embed(run._working()[inside]), 2, np.random.default_rng(0)) == 1
    return half


def split_probabilities(run: Run, tree: Tree, k: int) -> Array:
    half = _one_half(run, tree, run._sampled_labels == k)
    if not half.any():
        raise FactormixError(f"Cluster {k} has no two rows that differ. Split another.")
    labels = np.where(half[run._twins], run.n_clusters, run.labels)
    likings = _likings(run, tree, labels[run._prepared.rows])[run._twins]
    return largest_first(_shared_out(run.probabilities, likings, labels))
