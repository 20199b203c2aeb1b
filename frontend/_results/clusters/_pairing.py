"""Which of a fit's clusters are which of an earlier fit's."""

import attrs
import numpy as np

from factormix.core import Array

NONE = -1
_EMPTIED = 0.25  # Of its share of the rows: a cluster that is left less has lost them.
_DRIFT = 0.5  # Of the way to the nearest other cluster.
_STRAYS = 0.1  # Of each of two clusters: fewer shared rows are no sign that they are one.


@attrs.frozen(eq=False)
class Sighting:
    """One fit's clusters, as another fit judges their rows.

    Attributes
    ----------
    shared
        (clusters, judge's clusters): the rows of each that are classified into each.
    atypical
        (clusters,): the share of each one's rows that are typical of none of the judge's.
    centres, judges_centres
        (clusters, working columns) of each fit, in standard deviations within clusters.
    judges_shares
        (judge's clusters,): their shares of its own rows.
    """

    shared: Array
    atypical: Array
    centres: Array
    judges_centres: Array
    judges_shares: Array

    @property
    def nearest(self) -> Array:
        """(clusters,): the judge's cluster that gets most rows of each."""
        return self.shared.argmax(axis=1)

    def emptied(self, among: Array) -> Array:
        """(judge's clusters,): whether hardly any rows ``among`` these clusters go to each."""
        shares = self.shared[among].sum(axis=0) / self.shared.sum()
        is_emptied = shares < _EMPTIED * self.judges_shares
        is_emptied[self.nearest[among]] = False
        return is_emptied


@attrs.frozen(eq=False)
class Pairing:
    """Each array holds clusters of the other fit, or `NONE`.

    Attributes
    ----------
    partners
        (clusters,): the earlier cluster that each carries on. No two have the same.
    sources
        (clusters,): its partner, or else the one that it split from. A new cluster has none.
    heirs
        (earlier clusters,): its partner, or else the one that it joined. One that is gone has none.
    """

    partners: Array
    sources: Array
    heirs: Array


def _is_within_reach(seen: Sighting, k: int) -> bool:
    """Whether cluster k lies near where its nearest was, or has only moved as the others have."""
    moves = seen.centres - seen.judges_centres[seen.nearest]
    home = seen.nearest[k]
    distance = np.linalg.norm(moves[k])
    if len(others := moves[seen.nearest != home]):
        distance = min(distance, np.linalg.norm(moves[k] - np.median(others, axis=0)))
    gaps = np.linalg.norm(seen.judges_centres - seen.judges_centres[home], axis=1)
    return bool(distance < _DRIFT * np.delete(gaps, home).min(initial=np.inf))


def _strangers(seen: Sighting) -> Array:
    """(clusters,): whether each is mostly atypical, and is not one of the judge's that has drifted.

    A cluster that drifts leaves its old place empty, and stays near it.
    """
    is_strange = seen.atypical > 0.5
    is_emptied = seen.emptied(~is_strange)
    for k in np.flatnonzero(is_strange & is_emptied[seen.nearest]).tolist():
        is_strange[k] = not _is_within_reach(seen, k)
    return is_strange


def _without_strays(shared: Array) -> Array:
    """Each cluster keeps its largest overlap, however small."""
    least_of_row = np.minimum(_STRAYS * shared.sum(axis=1), shared.max(axis=1))
    least_of_column = np.minimum(_STRAYS * shared.sum(axis=0), shared.max(axis=0))
    return shared * (shared >= np.minimum.outer(least_of_row, least_of_column))


def _most_shared(shared: Array) -> Pairing:
    from scipy.optimize import linear_sum_assignment

    partners = np.full(len(shared), NONE)
    sources = np.where(shared.any(axis=1), shared.argmax(axis=1), NONE)
    heirs = np.where(shared.any(axis=0), shared.argmax(axis=0), NONE)
    for now, earlier in zip(*linear_sum_assignment(shared, maximize=True), strict=True):
        if shared[now, earlier]:
            partners[now] = sources[now] = earlier
            heirs[earlier] = now
    return Pairing(partners, sources, heirs)


def paired(forward: Sighting, backward: Sighting | None) -> Pairing:
    """From the earlier fit's view of this one's rows, and if it has rows the reverse view."""
    is_new = _strangers(forward)
    if backward:
        is_gone = _strangers(backward)
        # Nor has a cluster carried on whose rows only go to one that is new, or gone.
        is_gone |= is_new[backward.nearest] & forward.emptied(~is_new)
        is_new |= is_gone[forward.nearest] & backward.emptied(~is_gone)
        shared = forward.shared + backward.shared.T
    else:
        is_gone = forward.emptied(~is_new)
        shared = forward.shared
    return _most_shared(_without_strays(shared * np.outer(~is_new, ~is_gone)))
