"""The clusters that are reported: the fit's own, or another grouping of their leaves."""

import functools
import itertools
from collections.abc import Sequence
from typing import Literal

import attrs
import numpy as np

from factormix._components import Classifier, Division, group_as_labelled
from factormix.core import Array, FactormixError
from factormix.core.engine import unknown
from factormix.core.partitions import spaced
from factormix.plugins.post import (
    Axes,
    ClusterDraw,
    axes_of,
    mean_axes,
    mean_loadings,
    oblimin_loadings,
    pattern_axes,
    rotated_axes,
    varimax_rotation,
)
from factormix.registry.engine import pattern_for

from ..run._run import Run
from ._chosen import Chosen
from ._parameters import Parameters, blank_shares, by_rows, summed

_TEMPLATE_DRAWS = 64


@attrs.frozen(eq=False)
class Cut:
    """Other clusters than the fit's own.

    Attributes
    ----------
    probabilities
        (rows, clusters).
    groups
        (leaves,): the cluster of each. If None, it is found from the labels, as is ``below``.
    below
        The divisions of leaves that were split. Each adds a leaf.
    is_merged
        Whether a user has joined clusters.
    """

    probabilities: Array
    groups: Array | None = None
    below: Sequence[Division] = ()
    is_merged: bool = False


@attrs.frozen
class Change:
    """How some clusters of an earlier fit relate to some of this one's. Both go by their names."""

    kind: Literal["same", "new", "gone", "split", "joined", "renumbered"]
    earlier: list[str]
    now: list[str]


@attrs.frozen(eq=False)
class Named:
    """Clusters as a user named them: the sampled rows' labels, and a name or none for each."""

    labels: Array
    names: Sequence[str]


@attrs.frozen(eq=False, slots=False, repr=False)
class Clustering:
    """The fit's own clusters or a cut, with what a user has made of them.

    Attributes
    ----------
    given_names
        One for each cluster, or none at all.
    changes
        Since the fit that this was matched to.
    source
        The user's own names, if those were only made from them by a cut.
    """

    chosen: Chosen
    cut: Cut | None = None
    given_names: Sequence[str] = ()
    changes: Sequence[Change] = ()
    source: Named | None = None

    @property
    def run(self) -> Run:
        return self.chosen.run

    @property
    def probabilities(self) -> Array:
        return (self.cut or self.chosen).probabilities

    @property
    def n_clusters(self) -> int:
        return self.probabilities.shape[1]

    @functools.cached_property
    def labels(self) -> Array:
        return self.probabilities.argmax(axis=1)

    @functools.cached_property
    def sampled_labels(self) -> Array:
        return self.labels[self.run.prepared.rows]

    @functools.cached_property
    def frequencies(self) -> Array:
        """As `Chosen.frequencies`. A cut that has only its probabilities keeps to those."""
        reported = self.probabilities[self.run.prepared.rows]
        if not self.cut:
            return self.chosen.frequencies(reported)
        if self.cut.groups is None:
            return reported.astype(float)
        return self.chosen.frequencies(reported, self.chosen.grouping(*self.grouped))

    @functools.cached_property
    def own_names(self) -> list[str]:
        """The name that each was given, or else its rows' known classes; or the empty text."""
        known = self.run.table.known
        if self.given_names or known is None:
            return list(self.given_names) or [""] * self.n_clusters
        held = ({*known[self.labels == k]} - {""} for k in range(self.n_clusters))
        return [" + ".join(sorted(classes)) for classes in held]

    @property
    def is_merged(self) -> bool:
        return bool(self.cut and self.cut.is_merged)

    @property
    def is_taught(self) -> bool:
        return bool(self.chosen.lesson and self.chosen.lesson.names)

    @property
    def has_classes(self) -> bool:
        return self.is_taught or bool(self.run.table.known_codes.max() >= 0)

    @property
    def is_named(self) -> bool:
        return any(self.own_names) or self.run.table.known is not None

    @functools.cached_property
    def names(self) -> list[str]:
        """No two are alike. One that has none goes by its number, and among classes is new."""
        names = list(self.own_names)
        for k in (k for k, name in enumerate(self.own_names) if not name):
            word = "new" if self.has_classes else "cluster"
            offers = (f"{word} {number}" for number in itertools.count(k))
            plain = [] if self.has_classes else [str(k)]
            names[k] = next(one for one in itertools.chain(plain, offers) if one not in names)
        return names

    def number_of(self, cluster: object) -> int:
        """A cluster is given by its number, or as text by its name."""
        if not isinstance(cluster, str):
            return self.check_cluster(cluster)
        if cluster not in self.names:
            raise unknown("cluster", cluster, self.names)
        return self.names.index(cluster)

    def check_cluster(self, k: object) -> int:
        if not (isinstance(k, int | np.integer) and 0 <= k < self.n_clusters):
            raise FactormixError(
                f"The clusters are numbered 0 to {self.n_clusters - 1}, not {k!r}."
            )
        return int(k)

    # From a row to its probabilities

    @functools.cached_property
    def grouped(self) -> tuple[Array, Sequence[Division]]:
        """Each leaf's cluster, and the divisions that have added leaves below the tree's."""
        if not self.cut:
            return self.chosen.homes, ()
        if self.cut.groups is not None:
            return self.cut.groups, self.cut.below
        leaves = self.chosen.hierarchy.branches.leaves
        return group_as_labelled(self.run.cells, self.run.counts, leaves, self.sampled_labels)

    @property
    def classifier(self) -> Classifier:
        if not self.cut:
            return Classifier(self.chosen.components)
        shares = blank_shares(self.run, self.frequencies)
        return Classifier(self.chosen.components, self.chosen.grouping(*self.grouped), shares)

    # The chains' draws, by these clusters

    @functools.cached_property
    def by_chains(self) -> "Clustering":
        """The same clusters with draws that give intervals. Only a maximum's own do not."""
        if not (chains := self.run.chains):
            return self
        fields = attrs.asdict(chains, recurse=False)
        run = attrs.evolve(self.run, **fields, is_maximum=False, chains=None)
        chosen = attrs.evolve(self.chosen, run=run)
        if self.cut:
            chosen = attrs.evolve(chosen, grown=self.chosen.hierarchy)
        elif chosen.are_drawn:
            drawn = chosen.for_all_rows(summed(chains.post))
            chosen = attrs.evolve(chosen, probabilities=drawn)
        other = Clustering(chosen, self.cut)
        other._axes.update({k: self.axes(k) for k in range(self.n_clusters)})
        return other

    @property
    def follows_components(self) -> bool:
        return self.chosen.follows_components and not self.cut

    @functools.cached_property
    def parameters(self) -> Parameters:
        return by_rows(self.run, self.sampled_labels) if self.cut else self.chosen.parameters

    def draws_of(self, k: object) -> list[ClusterDraw]:
        return self.parameters.clusters[self.check_cluster(k)]

    @functools.cached_property
    def n_factors(self) -> list[int]:
        """Each cluster's likeliest number."""
        if self.follows_components and "n_factors" in self.run.post:
            return self.run.post["n_factors"].tolist()
        counts = ([draw.n_factors for draw in cluster] for cluster in self.parameters.clusters)
        return [int(np.bincount(drawn).argmax()) for drawn in counts]

    @functools.cached_property
    def _axes(self) -> dict[int, Axes]:
        return {}

    def axes(self, k: int) -> Axes:
        """Cluster k's factors, to which its draws of loadings, scores and kept variables turn."""
        if self.check_cluster(k) not in self._axes:
            self._axes[k] = self._new_axes(k)
        return self._axes[k]

    def _new_axes(self, k: int) -> Axes:
        run = self.run
        if run.spec.pattern and (pattern := pattern_for(run.spec.pattern, run.problem)):
            are_shared = all(len(snapshot.loadings) == 1 for snapshot in run.draws.snapshots)
            return pattern_axes(self.draws_of(k), pattern, self.draws_of(0 if are_shared else k))
        is_posted = self.follows_components and "loadings" in run.post
        return self._posted_axes(k) if is_posted else self._own_axes(k)

    def _posted_axes(self, k: int) -> Axes:
        """Draws are rotated to loadings that any other post-processor has given or turned."""
        post = self.run.post
        template = post.get("rotated_loadings", post["loadings"])[k, : self.n_factors[k]]
        if "factor_correlations" in post:
            return rotated_axes(post["loadings"][k, : len(template)], template)
        is_ours = any(part.name == "procrustes" for part in self.run.spec.post)
        if is_ours and "rotated_loadings" not in post:
            return axes_of(self.draws_of(k), template)
        return Axes(template)

    def _own_axes(self, k: int) -> Axes:
        q = self.n_factors[k]
        axes = mean_axes(self._template_draws(k), q)
        if "factor_correlations" in self.run.post:
            return rotated_axes(axes.template, oblimin_loadings(self.draws_of(k), axes.template))
        rotates = q > 1 and "rotated_loadings" in self.run.post
        return Axes(varimax_rotation(axes.template)) if rotates else axes

    def _template_draws(self, k: int) -> list[ClusterDraw]:
        cluster = self.draws_of(k)
        some = [cluster[s] for s in spaced(len(cluster), _TEMPLATE_DRAWS)]
        return [*some, next(draw for draw in cluster if draw.n_factors == self.n_factors[k])]

    def working_loadings(self, k: int) -> Array:
        """(factors, working columns), on the sampler's scale."""
        return self.axes(k).template

    def covariance_loadings(self, k: int) -> Array:
        """As `working_loadings`, for a covariance. Matched means shrink where axes are in doubt."""
        if self.axes(k).is_matched or self.axes(k).is_oblique:
            return mean_loadings(self._template_draws(k), self.n_factors[k])
        return self.working_loadings(k)
