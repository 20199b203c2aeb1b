"""The names that users give to clusters. A cluster without one has the empty text."""

from collections import Counter
from collections.abc import Mapping

import attrs
import numpy as np

from factormix._input import texts
from factormix.core import FactormixError
from factormix.core.partitions import cross_tabulate

from ._clustering import Clustering
from ._regroup import merged


def as_name(value: object) -> str:
    """Spelt as a cell of ``known`` is, so that 1, 1.0 and "1" are one class."""
    return str(texts([value])[0])


def _asked_for(clustering: Clustering, names: Mapping[object, object]) -> dict[int, str]:
    asked: dict[int, str] = {}
    for cluster, value in names.items():
        k, name = clustering.number_of(cluster), as_name(value)
        if asked.setdefault(k, name) != name:
            raise FactormixError(
                f"Cluster {k} is given two names, {asked[k]!r} and {name!r}. Give it one."
            )
    return asked


def _with_changes_of(old: Clustering, new: Clustering) -> Clustering:
    called = dict(zip(old.names, new.names, strict=True))
    changes = [attrs.evolve(one, now=[called[name] for name in one.now]) for one in old.changes]
    return attrs.evolve(new, changes=changes)


def rename(clustering: Clustering, names: object) -> Clustering:
    """Clusters that then have one name become one. The empty text takes a name away."""
    if isinstance(names, list | tuple) and len(names) == clustering.n_clusters:
        names = dict(enumerate(names))
    if not hasattr(names, "items"):
        raise FactormixError(
            "Give the names by cluster, as in {0: 'T cells'}, or a list with one for each of the "
            f"{clustering.n_clusters} clusters."
        )
    asked = _asked_for(clustering, dict(names.items()))
    own = [asked.get(k, name) for k, name in enumerate(clustering.own_names)]
    _, firsts, unions = np.unique(
        [f"name {name}" if name else f"number {k}" for k, name in enumerate(own)],
        return_index=True,
        return_inverse=True,
    )
    if len(firsts) == clustering.n_clusters:
        return _with_changes_of(clustering, attrs.evolve(clustering, given_names=own))
    joined, numbers = merged(clustering, unions)
    return attrs.evolve(joined, given_names=[own[k] for k in firsts[np.argsort(numbers)]])


def told_apart(names: list[str]) -> list[str]:
    """Where several clusters have one name, they are "T 1", "T 2" and so on."""
    counts, taken = Counter(names), set(names)
    distinct = []
    for name in names:
        if name and counts[name] > 1:
            numbered = (f"{name} {i}" for i in range(1, 2 * len(names) + 1))
            name = next(one for one in numbered if one not in taken)
            taken.add(name)
        distinct.append(name)
    return distinct


def with_names_of(old: Clustering, new: Clustering) -> Clustering:
    """A cluster is named after those that are mostly in it, and the one that it is mostly in."""
    if not any(old.own_names):
        return new
    shared = cross_tabulate(new.labels, old.labels, old.n_clusters)
    is_source = (2 * shared > shared.sum(axis=0)) | (shared == shared.max(axis=1, keepdims=True))
    names = []
    for sources in is_source:
        held = [old.own_names[k] for k in np.flatnonzero(sources)]
        unnamed = ["others"] * (any(held) and not all(held))
        names.append(" + ".join([*filter(None, held), *unnamed]))
    return attrs.evolve(new, given_names=told_apart(names))
