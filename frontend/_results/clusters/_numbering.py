"""The same clusters under other numbers. Cluster k becomes cluster ``numbers[k]``."""

from collections.abc import Mapping

import attrs
import numpy as np

from factormix.core import Array
from factormix.plugins.post import favour
from factormix.registry.engine import registry

from ..run._run import Run
from ._chosen import Chosen
from ._clustering import Clustering, Cut
from ._placing import row_blocks

OF_CLUSTERS = ("n_factors", "loadings", "rotated_loadings", "factor_correlations")
"""The post-processors' results that have a line for each cluster."""

_GIVEN = "cluster_probabilities"


def plugin_results(run: Run) -> set[str]:
    """The names of the results that are not from built-in post-processors."""
    parts, origins = registry().parts["post"], registry().origins
    built_in = [name for name in parts if origins["post", name] == "factormix"]
    used = [parts[part.name] for part in run.spec.post if part.name in parts.keys() - built_in]
    ours = {result for name in built_in for result in parts[name].gives}
    return (run.post.keys() - ours) | {result for part in used for result in part.gives}


def has_fixed_numbers(chosen: Chosen) -> bool:
    """Whether a plugin's results may go by the numbers of the draws' clusters."""
    shapes = (np.shape(chosen.run.post[name]) for name in plugin_results(chosen.run))
    return chosen.follows_components and any(chosen.n_clusters in shape for shape in shapes)


def _reordered(probabilities: Array, numbers: Array, in_place: bool = False) -> Array:
    """(rows, clusters). A tie goes to the first, so it is broken for the cluster that had it."""
    out = probabilities if in_place else np.empty(probabilities.shape, probabilities.dtype)
    for rows in row_blocks(len(probabilities)):
        block = probabilities[rows]
        out[rows] = favour(block[:, np.argsort(numbers)], numbers[block.argmax(axis=1)])
    return out


def _renumbered_post(post: Mapping[str, Array], numbers: Array) -> dict[str, Array]:
    order = np.argsort(numbers)
    renumbered = {name: post[name][order] for name in post.keys() & OF_CLUSTERS}
    if "groups" in post:
        return {**post, **renumbered, "groups": numbers[post["groups"]]}
    renumbered |= {name: post[name][:, order] for name in ("probabilities", "matching")}
    owners = post["owners"]
    return {**post, **renumbered, "owners": np.where(owners >= 0, numbers[owners], -1)}


def renumbered_own(chosen: Chosen, numbers: Array, *, in_place: bool = False) -> Chosen:
    """``in_place`` overwrites its probabilities, for which there may be room only once."""
    run = chosen.run
    if chosen.are_drawn:
        run = attrs.evolve(run, post=_renumbered_post(run.post, numbers))
    elif not chosen.votes and _GIVEN in run.post:
        run = attrs.evolve(run, post={**run.post, _GIVEN: _reordered(run.post[_GIVEN], numbers)})
    if chosen.are_drawn and run.chains:
        chains = attrs.evolve(run.chains, post=_renumbered_post(run.chains.post, numbers))
        run = attrs.evolve(run, chains=chains)
    if (lesson := chosen.lesson) and lesson.names:
        lesson = attrs.evolve(lesson, names=[lesson.names[k] for k in np.argsort(numbers)])
    return attrs.evolve(
        chosen,
        lesson=lesson,
        run=run,
        probabilities=_reordered(chosen.probabilities, numbers, in_place),
        fitted=chosen.fitted and chosen.fitted.renumbered(numbers),
    )


def renumbered(clustering: Clustering, numbers: Array) -> Clustering:
    """Without its names, which whoever renumbers gives afresh."""
    chosen = clustering.chosen
    if np.all(numbers == np.arange(len(numbers))):
        return Clustering(chosen, clustering.cut)
    if not (clustering.cut or has_fixed_numbers(chosen)):
        return Clustering(renumbered_own(chosen, numbers))
    groups, below = clustering.grouped
    probabilities = _reordered(clustering.probabilities, numbers)
    return Clustering(chosen, Cut(probabilities, numbers[groups], below, clustering.is_merged))
