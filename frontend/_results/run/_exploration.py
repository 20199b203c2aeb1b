"""Whether the chains' shares of each number of clusters are a posterior, or only their start."""

from collections.abc import Mapping

import numpy as np

from factormix.core import Array, Draws, Model
from factormix.plugins.post import agreeing_counts, groups_of

_MOST_DISTANCE = 0.25  # In total variation, between one chain's shares and those of all.
_FEWEST_ALONE = 0.75  # More of the chains than this must find the number by themselves.


def _counts(draws: Draws, results: Mapping[str, Array]) -> Array:
    """(chains, draws), as the answer counts them.

    But components count singly where only the loss has joined them, since that would hide a chain
    that holds another number.
    """
    groups = groups_of(results)
    labels = groups[results["probabilities"].argmax(axis=1)]
    counts, counted = agreeing_counts(draws.labels, labels)
    is_fused = groups.max() + 1 < len(groups)
    return draws.by_chain(draws.n_clusters if counted == "distinct" and not is_fused else counts)


def _agree(counts: Array) -> bool:
    """One chain's halves count as two."""
    pieces = counts if len(counts) > 1 else np.array_split(counts[0], min(counts.size, 2))
    shares = np.array([np.bincount(p, minlength=counts.max() + 1) / len(p) for p in pieces])
    distances = np.abs(shares - shares.mean(axis=0)).sum(axis=1) / 2
    return bool(distances.max() <= _MOST_DISTANCE)


def _came_from_both_sides(count: int, origins: Array, model: Model) -> bool:
    """There is no side beyond the fewest and the most clusters that the model allows."""
    fewest = max(model.problem.n_classes, 1)
    most = min(model.mixing.most_clusters() or model.problem.n_rows, model.problem.n_rows)
    from_fewer = origins.min() < count or origins.min() <= fewest
    from_more = origins.max() > count or origins.max() >= most
    return bool(from_fewer and from_more)


def commonest_counts(draws: Draws, results: Mapping[str, Array]) -> list[int]:
    """Each chain's commonest number of clusters."""
    return [int(np.bincount(line).argmax()) for line in _counts(draws, results)]


def chains_agree(draws: Draws, results: Mapping[str, Array]) -> bool:
    """On the shares of each number of clusters."""
    return _agree(_counts(draws, results))


def is_explored(draws: Draws, results: Mapping[str, Array], origins: Array, model: Model) -> bool:
    """Whether the chains agree, and reached their number both from fewer clusters and from more.

    ``origins`` is (chains, 2): the fewest and the most clusters that each began with, or any search
    that met it. It has 0 for a chain that took another's number.
    """
    is_own = origins.all(axis=1)
    if is_own.mean() <= _FEWEST_ALONE:
        return False
    counts = _counts(draws, results)
    commonest = int(np.bincount(counts.ravel()).argmax())
    return _agree(counts) and _came_from_both_sides(commonest, origins[is_own], model)
