"""The one function from a row to its probabilities, at any level of the tree.

    P(leaf | row)     =  P(own cluster | row) P(leaf | own cluster, row)
    P(cluster | row)  =  the sum over its leaves

The fit's own clusters have components of their own, and each is divided among its leaves by finer
ones. A row's label goes down the tree, by the likelier side of each split, so the levels nest.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from factormix.core import Array
from factormix.plugins.post import favour

from ._cells import Cells
from ._components import Components, FittedComponents, Shift
from ._softening import sides


def _in_columns(leaves: Array) -> Array:
    return leaves.reshape(len(leaves), -1)


@attrs.frozen(eq=False)
class Division:
    """Some leaves, each divided among finer ones by the same components.

    Attributes
    ----------
    leaves
        (components, divided leaves): the first leaf of each column is divided among that column's.
        A vector is taken as one column. With several, the division cuts across a cluster's leaves.
    """

    leaves: Array = attrs.field(converter=_in_columns)
    components: FittedComponents

    def places(self, cells: Cells) -> Array:
        """(rows,): the component that each reaches by the likelier side of every split."""
        parents = self.components.parents
        assert parents is not None
        goes = sides(self.components.of_fitted_rows(cells), parents).argmax(axis=2) == 1
        places = np.zeros(len(cells), int)
        for place, parent in list(enumerate(parents))[1:]:
            places[(places == parent) & goes[place]] = place
        return places


def descended(leaves: Array, cells: Cells, divisions: Sequence[Division]) -> Array:
    """(rows,): where these divisions take rows that are in these leaves."""
    leaves = leaves.copy()
    for division in divisions:
        inside, columns = np.nonzero(leaves[:, None] == division.leaves[0])
        leaves[inside] = division.leaves[division.places(cells.some(inside)), columns]
    return leaves


@attrs.frozen(eq=False)
class Grouping:
    """Leaves, grouped into clusters.

    Attributes
    ----------
    homes, groups
        (leaves,): the fit's own cluster that each lies in, and the cluster that it is reported in.
    divisions
        From the own clusters down to the leaves. An undivided cluster is its first leaf.
    """

    homes: Array
    groups: Array
    divisions: Sequence[Division]

    @property
    def _firsts(self) -> Array:
        return np.unique(self.homes, return_index=True)[1]

    @property
    def needed(self) -> list[Division]:
        """The divisions that bear on a row's reported cluster, if only through later ones.

        Going up the tree, two leaves have one outcome if any row would fare alike in both.
        """
        outcomes = self.groups.copy()
        needed = []
        for division in reversed(self.divisions):
            of_parts = outcomes[division.leaves]
            differs = np.ptp(of_parts, axis=0) > 0
            if differs.any():
                needed.append(division)
                kinds = np.unique(of_parts[:, differs], axis=1, return_inverse=True)[1]
                outcomes[division.leaves[0, differs]] = outcomes.max() + 1 + kinds.ravel()
        return needed[::-1]

    def leaves(self, labels: Array, cells: Cells) -> Array:
        """(rows,), for rows with these labels among the fit's own clusters."""
        return descended(self._firsts[labels], cells, self.divisions)

    def within(self, cells: Cells | None, known: dict[Division, Array] | None = None) -> Array:
        """(rows, leaves): each leaf's share of its own cluster.

        If no division is `needed`, one line serves for all rows, and their cells are not read.
        ``known`` keeps what each division gave for these cells, for other groupings to use.
        """
        needed = self.needed
        known = {} if known is None else known
        shares = np.zeros((len(cells) if cells and needed else 1, len(self.homes)))
        shares[:, self._firsts] = 1
        for division in needed:
            assert cells is not None
            if division not in known:
                known[division] = division.components.of_fitted_rows(cells)
            divided = known[division]
            shares[:, division.leaves] = shares[:, division.leaves[:1]] * divided[..., None]
        return shares

    def sums(self, own: Array, within: Array) -> Array:
        """(rows, clusters): over each cluster's leaves."""
        members = np.eye(self.groups.max() + 1)[self.groups]
        if len(within) == 1:
            return own @ (np.eye(own.shape[1])[:, self.homes] * within @ members)
        return own[:, self.homes] * within @ members

    def probabilities(self, own: Array, within: Array, leaves: Array, blank: Array) -> Array:
        """(rows, clusters), from the rows' probabilities of the fit's ``own`` clusters.

        Where the sums would take a row out of its leaf, the two clusters tie. A ``blank`` row has
        no leaf to keep to.
        """
        sums = self.sums(own, within)
        labels = np.where(blank, sums.argmax(axis=1), self.groups[leaves])
        return favour(sums, labels)


@attrs.frozen(eq=False)
class Classifier:
    """The ``components`` of the fit's own clusters, and any other ``grouping`` of their leaves.

    Where that comes with its clusters' ``shares``, a blank row gets those.
    """

    components: Components
    grouping: Grouping | None = None
    shares: Array | None = None

    def probabilities(self, cells: Cells) -> Array:
        """(rows, clusters). A row that is too far out for any density has NaN."""
        own = self.components.probabilities(cells)
        if not self.grouping:
            return own
        grouping = attrs.evolve(self.grouping, divisions=self.grouping.needed)
        leaves = grouping.leaves(own.argmax(axis=1), cells)
        is_undefined = cells.blank | np.isnan(own).any(axis=1)
        probabilities = grouping.probabilities(own, grouping.within(cells), leaves, is_undefined)
        if self.shares is not None:
            probabilities[cells.blank] = self.shares
        return probabilities

    def shifted(self, shift: Shift) -> "Classifier":
        """For rows of batches that the fit never saw."""
        grouping = self.grouping
        if grouping:
            divisions = [
                attrs.evolve(division, components=division.components.shifted(shift))
                for division in grouping.divisions
            ]
            grouping = attrs.evolve(grouping, divisions=divisions)
        return Classifier(self.components.shifted(shift), grouping, self.shares)
