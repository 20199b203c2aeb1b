"""Whose clusters the default model reports: the rivals', the islands, a model's, or just one."""

import functools

import attrs
import numpy as np

from factormix._work import crew
from factormix.core import Array, Problem
from factormix.core.consensus import Consensus
from factormix.core.islands import islands
from factormix.core.partitions import adjusted_rand, kmeans
from factormix.core.spectrum import embed

from ._pilots import ONE, Origin, Pilot, Pilots, best
from ._rivals import leading_view

_ISLAND_ROWS, _TWO = 1500, Origin("kmeans", 2)
_PLAIN = 2.0  # A gain in log likelihood, for each row, that neither chance nor skew gives.
_MARGIN = 5.0  # What chance gives the best of several pilots.


def _unskewed(problem: Problem) -> Problem | None:
    """Each skewed measurement on its most nearly normal shifted log scale; None if none is."""
    data, changed = problem.data.copy(), False
    spans = problem.missing[np.isfinite(problem.bounds).any(axis=0)] % problem.n_columns
    seen = np.ones(data.shape, bool)
    seen.flat[problem.missing] = False
    for j in np.setdiff1d(np.flatnonzero(seen.sum(axis=0) > 9), spans):
        own = data[seen[:, j], j]
        spread = own.std()
        skew = np.mean(((own - own.mean()) / spread) ** 3) if spread > 0 else 0
        if abs(skew) > max(0.3, 3.5 * np.sqrt(6 / len(own))):  # Standard errors.
            own = own * np.sign(skew)
            logs = np.log(own - own.min() + spread * np.geomspace(0.003, 10, 25)[:, None])
            logs = logs[np.argmin(np.log(logs.std(axis=1)) + logs.mean(axis=1))]
            data[seen[:, j], j], changed = (logs - logs.mean()) / logs.std(), True
    return attrs.evolve(problem, data=data) if changed else None


def _beats_one(
    problem: Problem, partitions: dict[Origin, Array], origins: list[Origin], seed: int
) -> bool:
    pilots = Pilots(problem, partitions, seed)
    found = [
        pilots.climb(origin, constraint) for origin in origins for constraint in ("CCU", "UUU")
    ]
    many = [pilot for pilot in found if pilot.count > 1]
    return (
        bool(many)
        and (own := pilots.longer(best(many))).count > 1
        and own.score > pilots.one().score + min(_MARGIN, problem.n_rows / 40)
    )


def _clear_islands(
    problem: Problem, points: Array, cut: int, rotated: bool, rng: np.random.Generator
) -> Array | None:
    """Islands that repeat on subsets of the rows, and are about as fine as the rivals' cut.

    Neighbours say little among few rows or columns, or where values tie. In narrow data the pilots
    see overlapping clusters too, so there the islands must be finer.
    """
    if problem.n_rows < _ISLAND_ROWS or problem.n_columns < 5 or problem.has_intervals:
        return None
    labels, purity = islands(points)
    count = labels.max() + 1
    least = 0.94 if rotated and len(labels) >= 2 * _ISLAND_ROWS else 0.995
    clear = purity >= least and (count >= 0.75 * cut if rotated else count > cut)
    if not (clear and count > 1 and np.bincount(labels).min() >= 10):
        return None
    subsets = (problem.some_rows(min(int(0.8 * len(labels)), 8000), rng) for _ in range(3))
    again = [adjusted_rand(labels, islands(points, rows)[0]) for rows in subsets]
    return labels if np.median(again) >= 0.85 else None


def candidates(
    problem: Problem,
    start: Array | None,
    wanted: int | None,
    rotated: bool,
    rng: np.random.Generator,
) -> tuple[dict[Origin, Array], Origin]:
    """The starts to try, and the one that the rivals or the user suggest."""
    if start is not None:
        return {(own := Origin("kmeans", int(start.max()) + 1)): start}, own
    points = embed(problem.adjusted)
    if not len(problem.rivals):
        problem = attrs.evolve(problem, rivals=kmeans(points, min(25, len(points)), rng)[None])
    tree = Consensus(problem.rivals, points)
    most, cut = len(tree.branches.parents), wanted or max(tree.best_count(), problem.n_classes)
    free = not (wanted or problem.n_classes)
    if free and (apart := _clear_islands(problem, points, cut, rotated, rng)) is not None:
        return {(own := Origin("islands", int(apart.max()) + 1)): apart}, own
    ladder = {2, 3, 4, 5, 7, 10, 14, 20, 28, 40}
    counts = (
        [cut]
        if wanted
        else sorted({k for k in ladder if k < cut} | {cut, cut + 1, cut + cut // 2 + 1})
    )
    found = {ONE: np.zeros(len(points), int)}
    for count in counts:
        if count <= most or count == cut:
            found[Origin("consensus", count)] = tree.branches.cut(count)
        if wanted or count <= min(5, len(points) // 4):
            found[Origin("kmeans", count)] = kmeans(points, count, rng)
    return found, Origin("kmeans" if wanted and cut > most else "consensus", cut)


def _final(pilots: Pilots, in_form: list[Pilot], found: list[Pilot], cut: int) -> Pilot:
    """The best of a few longer pilots. Of those about as good, the nearest to the rivals' cut.

    Rivals cut answers finely along their ties, so for answers it is the fewest clusters.
    """
    form, finalists = in_form[-1], sorted(dict.fromkeys(in_form), key=lambda p: -p.score)[:3]
    if coarser := [pilot for pilot in found if 1 < pilot.count < form.count]:
        finalists.append(best(coarser, "bic"))
    longer = list(map(pilots.longer, finalists))
    close = [p for p in longer if p.count > 1 and p.score > best(longer).score - 2 * _MARGIN]
    aim = 0 if pilots.coarse else cut
    return min(close or [best(longer)], key=lambda pilot: (abs(pilot.count - aim), -pilot.score))


def _two_classes(pilots: Pilots) -> Pilot | None:
    """Two classes with no factors, if they explain more of the leading factor than halves would.

    Coarse answers can hardly tell classes from a trait. In simulations with 16 or 25 yes-or-no
    columns, the halves of a Gaussian trait seldom got over 87% of its gain, and less of a larger
    one. With ten columns they often did.
    """
    if not pilots.coarse or pilots.problem.n_columns < 15 or _TWO not in pilots.partitions:
        return None
    none, trait = (pilots.run(ONE, "CCU", factors, 3).score for factors in (0, 1))
    two, gain = pilots.run(_TWO, "CCU", 0, 3), (trait - none) / pilots.problem.n_rows
    enough = gain > 0.4 and two.score - none > (0.91 - 0.01 * min(gain, 4)) * (trait - none)
    return two if enough else None


def decide(pilots: Pilots, cut: Origin, rotated: bool, seed: int) -> tuple[Pilot, str, str]:
    """The pilot to follow, whose clusters to report, and why."""
    constraints = ("CCC", "UCC") if rotated else ("CCU", "UCU", "UUU")
    tasks = [functools.partial(pilots.climb, cut, constraint) for constraint in constraints]
    at_cut = list(crew().run(tasks, "Choosing a model", threads=True))
    problem, partitions, form = pilots.problem, pilots.partitions, best(at_cut, "bic")
    if cut.start == "islands":
        return form, "islands", "The clusters are groups that share almost no nearest neighbours."
    forms = [(form.constraint, form.factors), (constraints[0], 0)]
    if all(origin.count in (1, cut.count) for origin in partitions):
        return (
            best(pilots.walk([o for o in partitions if o.count == cut.count], forms), "bic"),
            "model",
            "",
        )
    one, splits = pilots.one(), [origin for origin in partitions if origin != ONE]
    agreed = form, "consensus", "The clusters are those that the rivals agree on."
    finer = [pilots.run(origin, *forms[0]) for origin in partitions if origin.count > cut.count]
    finest = best([form, *finer])
    plain = finest.score > one.score + _PLAIN * problem.n_rows
    if plain and not problem.n_classes and (rotated or finest.count > cut.count + 1):
        return agreed
    forms += [(pilot.constraint, min(pilot.factors, form.factors + 1)) for pilot in at_cut]
    found = [*at_cut, *finer, *pilots.walk(splits, forms)]
    found += pilots.nearby(best(found, "bic"), constraints)
    form = best([pilot for pilot in found if pilot.count > 1] or found, "bic")
    counts = pilots.walk(splits, [(form.constraint, form.factors)])
    many = _final(pilots, [*counts, form], found, cut.count)
    tried = list(dict.fromkeys([many.origin, *(o for o in partitions if o.count == 2)]))
    if problem.n_classes:
        return many, "model", ""
    if many.count == 1 or one.score + _MARGIN >= many.score:
        if rotated and any(
            _beats_one(leading_view(problem, c), partitions, tried, seed) for c in (2, 5)
        ):
            return agreed
        if two := _two_classes(pilots):
            return (
                two,
                "model",
                "One continuous trait would fit about as well as these two classes.",
            )
        return one, "none", "No split fits better than one cluster does."
    if not (rotated or plain) and (view := _unskewed(problem)):
        views = (
            [view] if view.has_intervals or view.n_columns < 3 else [leading_view(view, 2), view]
        )
        if not any(_beats_one(own, partitions, tried, seed) for own in views):
            return (
                many,
                "none",
                "With skewed columns on a log scale, no split fits better than one cluster.",
            )
    if many.count <= cut.count + (not plain) and (not rotated or many.count <= 3):
        return many, "model", f"{many.count} of its components fit better than more do."
    tall = problem.n_rows >= 5 * problem.n_columns  # Or small clusters fit too well.
    if (
        tall
        and rotated
        and not plain
        and many.score > best(at_cut).score + _PLAIN / 4 * problem.n_rows
    ):
        return many, "model", f"{many.count} of its components fit far better than the rivals' cut."
    return agreed
