"""The numbers and names that clusters take from an earlier fit's, and a list of what changed."""

import itertools
import string
from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.engine import listed, warn

from ._clustering import Change, Clustering
from ._numbering import renumbered
from ._pairing import NONE, Pairing


def _numbers(partners: Array, largest_first: Array) -> Array:
    """Each keeps its partner's, if there are still so many. The rest fill the gaps."""
    count = len(partners)
    numbers = np.where(partners < count, partners, NONE)
    others = largest_first[numbers[largest_first] == NONE]
    numbers[others] = np.setdiff1d(np.arange(count), numbers)
    return numbers


def _piece_names(name: str) -> Iterator[str]:
    """Such as "T 2" and "T 3"; but "4b" and "4c", since "4 2" would read as two clusters."""
    if name[-1].isdigit():
        yield from (name + letter for letter in string.ascii_lowercase[1:])
    yield from (f"{name} {i}" for i in itertools.count(2))


def _new_names(own_name: str, number: int) -> Iterator[str]:
    if own_name:
        yield own_name
    yield from (f"new {i}" for i in itertools.count(number))


def _first_free(offers: Iterable[str], taken: set[str]) -> str:
    return next(name for name in offers if name not in taken)


def _names(
    clustering: Clustering, earlier: Clustering, pairing: Pairing, numbers: Array, order: Array
) -> list[str]:
    """No name is used again that the earlier fit had, or the fit that it was matched to.

    A cluster keeps its own name where the earlier one had none.
    """
    taken = {*earlier.names, *(name for change in earlier.changes for name in change.earlier)}
    names = [""] * len(numbers)
    for k in order.tolist():
        source = pairing.sources[k]
        own = [] if earlier.own_names[source] else [clustering.own_names[k]]
        if pairing.partners[k] != NONE:
            names[k] = next(iter({*own} - taken - {""}), earlier.names[source])
        elif source != NONE:
            offers = itertools.chain(filter(None, own), _piece_names(earlier.names[source]))
            names[k] = _first_free(offers, taken)
        else:
            names[k] = _first_free(_new_names(clustering.own_names[k], numbers[k]), taken)
        taken.add(names[k])
    return names


def _changes(
    earlier_names: list[str], names: list[str], pairing: Pairing, numbers: Array, order: Array
) -> list[Change]:
    """In the earlier clusters' order, and then the new. One that keeps its name is listed first."""
    changes = []
    for source, name in enumerate(earlier_names):
        heir = pairing.heirs[source]
        if heir == NONE:
            changes.append(Change("gone", [name], []))
        if heir == NONE or pairing.partners[heir] != source:
            continue
        pieces = [names[k] for k in order if pairing.sources[k] == source and k != heir]
        joiners = [earlier_names[k] for k in np.flatnonzero(pairing.heirs == heir) if k != source]
        if pieces:
            changes.append(Change("split", [name], [names[heir], *pieces]))
        if joiners:
            changes.append(Change("joined", [name, *joiners], [names[heir]]))
        if not (pieces or joiners):
            changes.append(Change("same", [name], [names[heir]]))
        if numbers[heir] != source:
            changes.append(Change("renumbered", [name], [names[heir]]))
    new = [names[k] for k in np.argsort(numbers) if pairing.sources[k] == NONE]
    return [*changes, *(Change("new", [], [name]) for name in new)]


def _warn_of_lost_names(before: list[str], after: list[str]) -> None:
    pairs = zip(before, after, strict=True)
    if lost := [f"{old!r} is now {new!r}" for old, new in pairs if old not in ("", new)]:
        warn(f"The earlier fit's names replace this one's: {listed(lost, 12)}.")


def inherited(clustering: Clustering, earlier: Clustering, pairing: Pairing) -> Clustering:
    """A cluster that had no name, and keeps its number, still has none."""
    sizes = np.bincount(clustering.labels, minlength=clustering.n_clusters)
    order = np.argsort(-sizes, kind="stable")
    numbers = _numbers(pairing.partners, order)
    names = _names(clustering, earlier, pairing, numbers, order)
    changes = _changes(earlier.names, names, pairing, numbers, order)
    _warn_of_lost_names(clustering.own_names, names)
    given = [names[k] for k in np.argsort(numbers)]
    if not clustering.has_classes:  # Among classes, one without a name is called new.
        for k in numbers[numbers == pairing.partners]:
            given[k] = given[k] if given[k] != str(k) else earlier.own_names[k]
    return attrs.evolve(renumbered(clustering, numbers), given_names=given, changes=changes)
