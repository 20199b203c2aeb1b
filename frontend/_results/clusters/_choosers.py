"""Who says which rows are together: the chains' draws, or the splits of the rivals' tree.

A guided fit's clusters are those of its draws; the tree only started them.
"""

import attrs
import numpy as np

from factormix import _choice
from factormix.core import Array, Model
from factormix.plugins.post import agreeing_counts, numbers_by_size

from ..run._run import Run, frequencies
from ._chosen import Chosen, Counts
from ._clustering import Clustering
from ._hierarchy import Hierarchy
from ._numbering import OF_CLUSTERS, has_fixed_numbers, plugin_results, renumbered_own
from ._parameters import drawn_components, summed
from ._placing import with_all_rows
from ._row_priors import has_own_priors

GIVEN = "cluster_probabilities"
"""The result by which a post-processor overrules the components."""

_LEAST_CHANCE = 0.05  # Of a number of clusters that is worth a look.
_OF_GROUPS = (GIVEN, "refits", "groups")


def counts_by_chance(chances: dict[int, float], source: str, own: int, is_given: bool) -> Counts:
    """The likeliest numbers are those that are worth a look."""
    likeliest = sorted(chances, key=lambda count: -chances[count])
    others = [count for count in likeliest if count != own and chances[count] >= _LEAST_CHANCE]
    return Counts(chances, source, [own, *others], is_given)


def drawn_counts(run: Run, labels: Array, is_given: bool) -> Counts:
    """From the refits if there are any, and else from the draws."""
    if len(refits := run.post.get("refits", np.empty(0))):
        counts, source = refits.max(axis=1) + 1, "refits"
    else:
        counts, source = agreeing_counts(run.draws.labels, labels)
    return counts_by_chance(frequencies(counts), source, int(labels.max()) + 1, is_given)


def _drawn_probabilities(run: Run) -> Array:
    """The components', except where the draws know more of a sampled row than its values say.

    They do if its class is known, if its cluster is so small that no row would be left in it, or if
    a membership part gives it a prior that no snapshot holds, as from its neighbours.
    """
    of_draws = summed(run.post)
    is_a_plugins = plugin_results(run) & {"probabilities", "groups"}
    if of_draws.shape[1] == 1 or has_own_priors(run) or is_a_plugins:
        return of_draws
    probabilities = drawn_components(run).of_fitted_rows(run.cells)
    labels = of_draws.argmax(axis=1)
    held = run.table.known_codes[run.prepared.rows] >= 0
    while True:
        probabilities[held] = of_draws[held]
        lost = np.setdiff1d(labels, probabilities.argmax(axis=1))
        if not len(lost):
            return probabilities
        held |= np.isin(labels, lost)


def _largest_first(chosen: Chosen, in_place: bool) -> Chosen:
    """A plugin's results may go by the numbers of the draws' clusters, which then stay."""
    numbers = numbers_by_size(chosen.probabilities.argmax(axis=1), chosen.n_clusters)
    if np.all(numbers == np.arange(len(numbers))) or has_fixed_numbers(chosen):
        return chosen
    return renumbered_own(chosen, numbers, in_place=in_place)


def _finished(chosen: Chosen, stand_ins: Array | None) -> Clustering:
    of_all = with_all_rows(chosen, stand_ins)
    is_fresh = of_all.probabilities is not chosen.probabilities
    return Clustering(_largest_first(of_all, in_place=is_fresh))


def from_draws(
    run: Run, stand_ins: Array | None, *, is_given: bool, level_chances: Array | None = None
) -> Clustering:
    """``level_chances`` are the tree's, if that fixed the number of clusters."""
    are_drawn = GIVEN not in run.post
    probabilities = _drawn_probabilities(run) if are_drawn else run.post[GIVEN]
    if level_chances is None:
        counts = drawn_counts(run, probabilities.argmax(axis=1), is_given)
    else:
        chances = dict(enumerate(level_chances.tolist(), 1))
        counts = counts_by_chance(chances, "splits", probabilities.shape[1], False)
    chosen = Chosen(run=run, probabilities=probabilities, counts=counts, are_drawn=are_drawn)
    return _finished(chosen, stand_ins)


def from_splits(run: Run, stand_ins: Array | None, judgement: _choice.Judgement) -> Clustering:
    modelled = _choice.modelled(judgement, run.cells, run.counts, _choice.fitted_rule())
    judgement = modelled.judgement
    chances = dict(enumerate(judgement.level_chances.tolist(), 1))
    levels = judgement.levels.tolist()
    branches = judgement.splits.branches()
    chosen = Chosen(
        run=run,
        probabilities=modelled.probabilities,
        counts=Counts(chances, "splits", levels, traits_suffice=judgement.traits_suffice),
        fitted=modelled.components,
        grown=Hierarchy(branches, judgement.support, judgement.valleys, modelled.divisions),
        votes=judgement.votes,
    )
    return _finished(chosen, stand_ins)


def clusters_of(run: Run, model: Model, judgement: _choice.Judgement | None) -> Clustering:
    """The tree knows nothing of predictors, so with those the chains choose."""
    copies = run.prepared.originals
    if judgement and model.membership and model.mixing.most_clusters() == judgement.count:
        return from_draws(run, copies, is_given=False, level_chances=judgement.level_chances)
    if judgement and run.spec.choice == "splits" and not model.membership:
        return from_splits(run, copies, judgement)
    return from_draws(run, copies, is_given=not model.mixing.learns_count())


def of_components(clustering: Clustering) -> Clustering:
    """With the chains' own components as the clusters; itself if they are."""
    chosen, post = clustering.chosen, clustering.run.post
    by_component = post["probabilities"]
    if by_component.shape[1] == clustering.n_clusters and not clustering.cut:
        same_rows = np.array_equal(by_component.argmax(axis=1), clustering.sampled_labels)
        if same_rows or not (chosen.votes or len(post.get("refits", ()))):
            return clustering
    stale = {*_OF_GROUPS, *(OF_CLUSTERS if "groups" in post else ())}
    run = attrs.evolve(chosen.run, post={k: v for k, v in post.items() if k not in stale})
    return from_draws(run, chosen.stand_ins, is_given=chosen.counts.is_given)
