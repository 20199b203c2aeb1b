"""The names that users give to clusters. A cluster without one has the empty text."""

import itertools
from collections.abc import Collection, Mapping

import attrs
import numpy as np

from factormix._input import CANNOT_TELL, texts
from factormix.core import FactormixError
from factormix.core.partitions import cross_tabulate

from ._clustering import Clustering, Named
from ._regroup import merged


def as_name(value: object) -> str:
    """Spelt as a cell of ``known`` is, so that 1, 1.0 and "1" are one class."""
    return str(texts([value])[0])


def _asked_for(clustering: Clustering, names: Mapping[object, object]) -> dict[int, str]:
    asked: dict[int, str] = {}
    for cluster, value in names.items():
        k, name = clustering.number_of(cluster), as_name(value)
        if name == CANNOT_TELL:
            raise FactormixError(
                f"As an answer, {name} means that you cannot tell. Use another name."
            )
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
        return _with_changes_of(clustering, attrs.evolve(clustering, given_names=own, source=None))
    joined, numbers = merged(clustering, unions)
    return attrs.evolve(joined, given_names=[own[k] for k in firsts[np.argsort(numbers)]])


def _parts(name: str, count: int, taken: Collection[str]) -> list[str]:
    """What the parts of a cluster are called: "T 1", "T 2" and so on."""
    if count == 1 or not name:
        return [name] * count
    offers = (f"{name} {number}" for number in itertools.count(1))
    return list(itertools.islice((one for one in offers if one not in taken), count))


def with_names_of(old: Clustering, new: Clustering) -> Clustering:
    """A cluster is named after those that are mostly in it, and the one that it is mostly in.

    Those are the ones that the user named, so a name comes back wherever its cluster does.
    """
    source = old.source or Named(old.sampled_labels, old.own_names)
    if not any(source.names):
        return new
    shared = cross_tabulate(new.sampled_labels, source.labels, len(source.names))
    is_in = (2 * shared > shared.sum(axis=0)) | (shared == shared.max(axis=1, keepdims=True))
    held: list[list[str]] = [[] for _ in is_in]
    for name, column in zip(source.names, is_in.T, strict=True):
        homes = np.flatnonzero(column)
        for k, part in zip(homes, _parts(name, len(homes), source.names), strict=True):
            held[k].append(part)
    names = [
        " + ".join([*filter(None, parts), *["others"] * (any(parts) and not all(parts))])
        for parts in held
    ]
    return attrs.evolve(new, given_names=names, source=source)
