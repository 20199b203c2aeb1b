"""The fit's own clusters, as any chooser hands them over."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from factormix._choice import Votes
from factormix._components import (
    Components,
    Division,
    FittedComponents,
    Fitter,
    Grouping,
    carry_as_given,
    divide_as_given,
)
from factormix.core import Array
from factormix.core.partitions import cross_tabulate

from ..run._run import Run
from ._hierarchy import Hierarchy, grow
from ._lesson import Lesson
from ._parameters import Parameters, by_components, by_rows, drawn_components, summed
from ._tree import Tree


@attrs.frozen
class Counts:
    """What is known of the number of clusters.

    Attributes
    ----------
    chances, source
        Each number's probability, and where those come from: ``splits``, ``refits``, a user's
        ``answers``, or one of the ways in which `agreeing_counts` counts a draw's clusters.
    offered
        The numbers that are worth a look, the fit's own first.
    is_given
        Whether the model fixed the number.
    traits_suffice
        Whether the cells are answers that continuous traits explain as well as classes do.
    """

    chances: dict[int, float]
    source: str
    offered: list[int]
    is_given: bool = False
    traits_suffice: bool = False


@attrs.frozen(eq=False, slots=False, repr=False, kw_only=True)
class Chosen:
    """What all cuts of a fit share. What the chooser left out is fitted when it is first needed.

    Attributes
    ----------
    probabilities
        (rows, clusters), largest first.
    are_drawn
        Whether the clusters are the chains' own, which the post-processors' results describe.
    fitted
        Their components, unless those are the chains'.
    grown
        Their tree.
    votes
        The rivals', if those chose the clusters. Their doubt then enters intervals and similarity.
    stand_ins
        (rows,): the place of the sampled row that stands for each; None if all were sampled.
    blank
        The rows that have no value at all.
    lesson
        What a user has taught it.
    """

    run: Run
    probabilities: Array
    counts: Counts
    are_drawn: bool = False
    fitted: FittedComponents | None = None
    grown: Hierarchy | None = None
    votes: Votes | None = None
    stand_ins: Array | None = None
    blank: Array = attrs.field(factory=lambda: np.empty(0, int))
    lesson: Lesson | None = None

    @property
    def n_clusters(self) -> int:
        return self.probabilities.shape[1]

    @functools.cached_property
    def sampled_probabilities(self) -> Array:
        if self.stand_ins is None:
            return self.probabilities
        return self.probabilities[self.run.prepared.rows].astype(float)

    @functools.cached_property
    def sampled_labels(self) -> Array:
        return self.sampled_probabilities.argmax(axis=1)

    def frequencies(self, reported: Array, grouping: Grouping | None = None) -> Array:
        """(sampled rows, clusters): how often estimates of the population count a row in each.

        If the chains chose the clusters, that is as often as all their draws do. The ``reported``
        probabilities then average only a few draws, whose luck moves all doubtful rows one way.
        """
        if not self.are_drawn or self.run.is_maximum:
            return reported.astype(float)
        own = summed(self.run.post)
        return grouping.sums(own, grouping.within(self.run.cells)) if grouping else own

    def for_all_rows(self, of_sampled: Array) -> Array:
        """Each row gets its stand-in's."""
        return of_sampled if self.stand_ins is None else of_sampled[self.stand_ins]

    @functools.cached_property
    def _fitter(self) -> Fitter:
        return Fitter(self.run.cells, self.run.counts, self.hierarchy.branches.leaves)

    @functools.cached_property
    def components(self) -> Components:
        if self.fitted:
            return self.fitted
        if self.are_drawn:
            return drawn_components(self.run)
        return carry_as_given(self._fitter, self.sampled_probabilities)

    @functools.cached_property
    def hierarchy(self) -> Hierarchy:
        return self.grown or grow(self.run, self.sampled_labels)

    @functools.cached_property
    def homes(self) -> Array:
        """(leaves,): the cluster that each lies in."""
        return cross_tabulate(self.hierarchy.branches.leaves, self.sampled_labels).argmax(axis=1)

    @functools.cached_property
    def divisions(self) -> Sequence[Division]:
        """Of each cluster among its leaves."""
        if self.hierarchy.divisions is not None:
            return self.hierarchy.divisions
        return divide_as_given(self._fitter, self.hierarchy.branches.parents, self.sampled_labels)

    def grouping(self, groups: Array, below: Sequence[Division] = ()) -> Grouping:
        """Of the tree's leaves, and of any that divisions add ``below`` those."""
        homes = self.homes
        for division in below:
            homes = np.append(homes, homes[division.leaves[0]])
        return Grouping(homes, groups, [*self.divisions, *below])

    @functools.cached_property
    def leaves(self) -> Array:
        """(rows,)."""
        return self.for_all_rows(self.hierarchy.branches.leaves)

    @functools.cached_property
    def tree(self) -> Tree:
        return Tree.of(self.run, self.hierarchy, self.leaves, self.homes, self.blank)

    @property
    def levels(self) -> list[int]:
        own, *others = self.counts.offered
        return [own, *(k for k in others if k <= len(self.hierarchy.branches.parents))][:3]

    @property
    def valleys(self) -> Array:
        """For each split between these clusters, whether few rows lie at it."""
        if self.n_clusters == 1:
            return np.empty(0, bool)
        return self.hierarchy.valleys[: self.n_clusters - 1]

    @property
    def follows_components(self) -> bool:
        """Whether each cluster's parameters are those that the post-processors matched to it."""
        return self.are_drawn and not self.run.is_subset

    @functools.cached_property
    def parameters(self) -> Parameters:
        if self.follows_components:
            return by_components(self.run.draws, self.run.post)
        return by_rows(self.run, self.sampled_labels)
