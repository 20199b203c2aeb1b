"""Warnings of what tells of single rows, and yet must be kept for predictions to be the same."""

from collections.abc import Iterator

import numpy as np

from factormix._input import dense
from factormix.core import Array, Snapshot
from factormix.core.engine import listed

from ..clusters._clustering import Clustering
from ..rows._predict import averaged_places
from ._kept import FEWEST_ROWS, Kept


def _rows_of(snapshot: Snapshot, owners: Array, labels: Array) -> Array:
    """(components,): each one's share of the rows that have its owner's label."""
    sizes = np.bincount(labels, minlength=owners.max() + 1)
    shares = snapshot.weights / np.bincount(owners, snapshot.weights)[owners]
    return shares * sizes[owners]


def _component_sizes(clustering: Clustering, kept: Kept) -> Iterator[Array]:
    """For each snapshot that is kept, about how many sampled rows each component rests on."""
    chosen, classifier = clustering.chosen, kept.classifier
    labels = chosen.sampled_labels
    components = classifier.components
    for snapshot, owners in zip(components.snapshots, components.owners, strict=True):
        yield _rows_of(snapshot, owners, labels)
    if grouping := classifier.grouping:
        leaves = grouping.leaves(labels, clustering.run.cells)
        sizes = np.bincount(leaves, minlength=len(grouping.groups))
        yield from (sizes[division.leaves] for division in grouping.divisions)
    for snapshot, place in zip(kept.averaged, averaged_places(clustering), strict=True):
        yield _rows_of(snapshot, chosen.parameters.owners[place], labels)
    for snapshot, owners in kept.yardstick.cores:
        yield _rows_of(snapshot, owners, clustering.sampled_labels)
    if kept.like.covariates.levels:
        yield kept.snapshot.weights * len(labels)


def _small_components(clustering: Clustering, kept: Kept) -> list[str]:
    is_small = kept.figures.sizes < FEWEST_ROWS
    if small := [clustering.names[k] for k in np.flatnonzero(is_small)]:
        return [
            f"Cluster(s) {listed(small)} have only one or two rows. Their means and profiles are "
            "left out, but predictions need their components, which are nearly those rows' "
            "values. If that is too much to hand over, fit again without those rows."
        ]
    smallest = min(sizes.min() for sizes in _component_sizes(clustering, kept))
    if smallest.round() >= FEWEST_ROWS:
        return []
    return [
        "Some components within the clusters rest on only one or two rows, so their means tell "
        "roughly of those rows' values. Predictions need them. If that is too much to hand over, "
        "fit again without the fit's outliers, or with fewer components (mixing.components)."
    ]


def _quoted_cells(clustering: Clustering) -> list[str]:
    """A column's type may have learnt a cell by heart, as the next value above a floor."""
    prepared = clustering.run.prepared
    coding = prepared.coding
    names = []
    for j, name in enumerate(coding.names):
        code = coding.code(j)
        if not code.ordered or not code.constants.size:
            continue
        values, counts = np.unique(dense(prepared.sample.values[:, [j]]), return_counts=True)
        n_quoted = np.isin(values[counts < FEWEST_ROWS], code.constants).sum()
        if n_quoted > len(code.levels or ()) / 2:
            names.append(name)
    if not names:
        return []
    return [
        f"The types of {listed(names)} hold values that only one or two rows have, such as the "
        "next value above a floor, though not whose they are. Predictions need them. If that is "
        "too much to hand over, fit again with a floor and a ceiling of your own, or with those "
        "columns rounded or continuous."
    ]


def traces(clustering: Clustering, kept: Kept) -> list[str]:
    """Of a whole fit's ``clustering``, and what is ``kept`` of it."""
    return [*_small_components(clustering, kept), *_quoted_cells(clustering)]
