"""Rivals: short chains of many models, each on its own view of its own subset of the rows.

Some start from many clusters and may keep as many as they like. The others are held to a number,
from 2 to 28. Each cuts the data in its own way, and what they agree on is the structure. None of it
is exact, and none of it enters a chain's sweep.
"""

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from factormix._work import Work, crew
from factormix.core import Array, Model, Problem, log_densities
from factormix.core.engine import generator
from factormix.core.partitions import kmeans
from factormix.core.spectrum import embed
from factormix.registry import ModelSpec
from factormix.registry.engine import assemble_unchecked

from ._models import bounded, factor_spec, latent_spec, short_run
from ._views import View

RIVALS = 45
_MOST_ROWS, _SHARE = 1000, 0.8
_ROWS_A_CLUSTER = 8
# A free rival that is stopped before it has finished merging divides large clusters.
_FREE_SWEEPS, _HELD_SWEEPS, _FULL_HELD_SWEEPS = 90, 30, 40
_HELD_FACTORS = 3
# In an order that leaves both kinds, coarse and fine, to whoever asks for fewer rivals. A number is
# a rival held to so many clusters, and None is the next free one.
_TURNS = (4, None, 10, 2, None, 20, None, 3, 7, None, 5, None, 14, 28, None)


@attrs.frozen(eq=False)
class Rival:
    """A model, the clusters that it starts from, its sweeps, and whether it may stop sooner."""

    spec: ModelSpec
    clusters: int
    sweeps: int
    stops_early: bool = False

    @classmethod
    def free(cls, spec: ModelSpec, stops_early: bool = False) -> "Rival":
        """A latent mixture merges more readily than it splits, so it starts from more clusters."""
        return cls(spec, 40 if spec.placement.name == "lamb" else 16, _FREE_SWEEPS, stops_early)


def most_factors(n_rows: int, n_columns: int, rotated: bool) -> int:
    return max(min(30 if rotated else 15, n_columns, n_rows // 4), 1)


def latent_specs(most: int, count: int, rotated: bool) -> list[ModelSpec]:
    ladder = np.geomspace(min(3, most), most, count).round().astype(int)
    return [latent_spec(int(factors), rotated) for factors in ladder]


def _rivals_for(view: View, in_full: bool) -> list[Rival]:
    most = most_factors(len(view.cells), view.n_columns, view.rotated)
    analysers = [factor_spec("UUU", min(factors, most)) for factors in (2, 5)]
    free = [*latent_specs(most, 4, view.rotated), *analysers]
    factors = min(_HELD_FACTORS, view.n_columns - 1, most)
    held = factor_spec("UUC" if view.rotated else "UUU", factors)
    sweeps = _FULL_HELD_SWEEPS if in_full else _HELD_SWEEPS
    return [
        Rival(bounded(held, count), count, sweeps) if count else Rival.free(free.pop(), not in_full)
        for count in _TURNS
    ]


def draw_labels(
    rival: Rival,
    model: Model,
    data: Array,
    rng: np.random.Generator,
    departures: Array | None = None,
) -> Array:
    """Fit the model to some rows of its problem, and draw a cluster for each row of the data.

    With effects by cluster, its first clusters are of the rows less their guessed ``departures``.
    """
    whole = model.problem
    rows = whole.some_rows(max(min(_MOST_ROWS, round(_SHARE * whole.n_rows)), 2), rng)
    part = whole.take(rows)
    if departures is None:
        # Each guesses the effects afresh. One guess for all would make them all wrong together.
        part = attrs.evolve(part, guessed_effects=None)
    adjusted = part.adjusted if departures is None else part.adjusted - departures[rows]
    model = model.with_problem(part)
    latent = model.placement.score_variance() is not None
    points = embed(adjusted, max(model.context.n_factors, 2) if latent else 30)
    clusters = min(rival.clusters, max(len(rows) // _ROWS_A_CLUSTER, 2))
    first = kmeans(points, clusters, rng, tries=1)
    state = short_run(model, first, rival.sweeps, rng, stops_early=rival.stops_early)
    snapshot = model.snapshot(state)
    odds = log_densities(snapshot, data, None, whole.covariates) + np.log(snapshot.weights)
    return np.argmax(odds + rng.gumbel(size=odds.shape), axis=1).astype(np.int16)


def run_rivals(tasks: Sequence[Callable[[], Array]], kinds: Sequence[Model]) -> Array:
    """The tasks' labels. ``kinds`` are models that need all of their kernels between them."""
    work = Work(lasts="seconds")
    crew().compile(kinds, work)
    return np.array(list(crew().run(tasks, work, "Fitting rivals")))


def _model(rival: Rival, seen: Problem, by_cluster: bool) -> Model:
    spec = rival.spec
    if by_cluster and spec.placement.name == "mfa":
        spec = attrs.evolve(spec, effects="by-cluster")
    if spec.mixing.name == "dirichlet" and rival.clusters < seen.n_classes:
        spec = bounded(spec, seen.n_classes)
    return assemble_unchecked(spec, seen)


def _fit_rival(
    rival: Rival, view: View, seen: Problem, departures: Array | None, seed: int, number: int
) -> Array:
    rng = generator(seed, 1, number)
    if view.jitter is not None or view.imputations:
        seen = attrs.evolve(seen, data=view.look(rng), guessed_effects=seen.rough_effects)
    if departures is not None and rival.spec.placement.name != "mfa":  # It cannot draw its own.
        seen = attrs.evolve(seen, data=seen.data - departures, guessed_effects=seen.rough_effects)
        departures = None
    model = _model(rival, seen, departures is not None)
    return draw_labels(rival, model, seen.data, rng, departures)


def fit_rivals(
    views: Sequence[View],
    seen: Sequence[Problem],
    guesses: Sequence[Sequence[Array]],
    count: int,
    seed: int,
    *,
    in_full: bool = False,
) -> Array:
    """(rivals, rows) labels. The views take turns, and ``seen`` has one look at each.

    So do a view's ``guesses`` at the rows' departures from the shared effects, if it has any.
    """
    rivals = [_rivals_for(view, in_full) for view in views]
    tasks, is_latent = [], []
    for number in range(count):
        turn, view = divmod(number, len(views))
        rival = rivals[view][turn % len(_TURNS)]
        departures = guesses[view][turn % len(guesses[view])] if guesses[view] else None
        given = rival, views[view], seen[view], departures
        tasks.append(functools.partial(_fit_rival, *given, seed, number))
        is_latent.append(rival.spec.placement.name == "lamb")
    kinds = {(rival.spec.placement.name, rival.spec.mixing.name): rival for rival in rivals[0]}
    models = [_model(rival, seen[0], bool(guesses[0])) for rival in kinds.values()]
    order = np.argsort(is_latent, kind="stable")  # Only the others' kernels are needed later.
    return run_rivals([tasks[number] for number in order], models)[np.argsort(order)]
