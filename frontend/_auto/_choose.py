"""The default model: an ordinary spec, chosen from the data.

Nothing here sees reference classes.
"""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from factormix._input import NARROW, Table
from factormix._prepare import are_copies, glimpse, guess_types
from factormix._work import crew
from factormix.core import Array, Problem
from factormix.core.consensus import Consensus
from factormix.core.partitions import kmeans
from factormix.core.spectrum import embed
from factormix.registry import ModelSpec, Part

from ._pilots import ONE, Origin, Pilot, Pilots, best
from ._rivals import leading_view

_RIVALS, _AXES = 27, 50
_MANY_ROWS, _SAMPLED_ROWS = 10_000, 5000
_PILOT_ROWS, _PILOT_FLOOR = 1000, 20
_PLAIN = 2.0  # A gain in log likelihood, for each row, that neither chance nor skew gives.
_MARGIN = 5.0  # What chance gives the best of several pilots.
_PREPARING = ("scaling", "types", "reduce", "rows", "repeats", "rivals")
_CONSTRAINTS = {
    "CC": "one covariance for all clusters",
    "UC": "each cluster's own loadings and shared noise",
    "UU": "each cluster's own loadings and noise",
}


@attrs.frozen
class Choice:
    spec: ModelSpec
    reasons: list[str]


def usual_length(cells: int) -> tuple[int, int]:
    """Sweeps and chains. The rivals and the pilots have done most of the warm-up."""
    return (600, 4) if cells <= 6000 else (500, 2) if cells <= 20_000 else (200, 2)


def _one_instrument(table: Table) -> bool:
    """Whether most columns share a floor and none dwarfs the rest, as with pixels or log counts."""
    sample = glimpse(table)
    floors = np.fmin.reduce(sample, axis=0)
    ranges = np.fmax.reduce(sample, axis=0) - floors
    return bool(np.mean(floors == floors.min()) > 0.5 and ranges.max() <= 4 * np.median(ranges))


def outline(table: Table, changes: Mapping[str, Any]) -> Choice:
    """What the table's shape settles: how it is prepared, and that there are rivals."""
    (n, p), reasons = table.values.shape, []
    own = {name: value for name, value in changes.items() if name in _PREPARING}
    types = guess_types(table)
    alike = (
        p > NARROW
        and {part.name for part in types.values()} <= {"continuous", "ordinal"}
        and _one_instrument(table)
    )
    spec = ModelSpec(
        types=types,
        scaling="global" if alike else "unit",
        reduce=min(_AXES, max(n // 2, 2)) if p > NARROW else 0,
        rows=_SAMPLED_ROWS if n > _MANY_ROWS else 0,
        repeats="once" if are_copies(table) else "all",
        rivals=_RIVALS,
    ).set(own)
    if spec.reduce:
        reasons.append(
            f"With {p:,} columns, it models their leading {spec.reduce} principal components, "
            "which is an approximation; reduce=0 models the columns."
        )
    if alike and spec.scaling == "global":
        reasons.append(
            "The columns look like one kind of measurement, so they keep their relative sizes."
        )
    return Choice(spec, reasons)


def _pilot_rows(labels: Array, problem: Problem, rng: np.random.Generator) -> Array:
    """A random subset in which no small cluster is lost."""
    small = (rng.permutation(np.flatnonzero(labels == k))[:_PILOT_FLOOR] for k in np.unique(labels))
    rows = problem.some_rows(_PILOT_ROWS, rng)
    lacking = [own for own in small if np.count_nonzero(labels[rows] == labels[own[0]]) < len(own)]
    return functools.reduce(np.union1d, lacking, rows)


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
        and own.score > pilots.one().score + _MARGIN
    )


def _partitions(
    problem: Problem, start: Array | None, wanted: int | None, rng: np.random.Generator
) -> tuple[dict[Origin, Array], Origin]:
    """The starts to try, and the one that the rivals or the user suggest."""
    if start is not None:
        return {(own := Origin("kmeans", int(start.max()) + 1)): start}, own
    points = embed(problem.adjusted)
    if not len(problem.rivals):
        problem = attrs.evolve(problem, rivals=kmeans(points, min(25, len(points)), rng)[None])
    tree = Consensus(problem.rivals, points)
    most, cut = len(tree.branches.parents), wanted or max(tree.best_count(), problem.n_classes)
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
    return found, Origin("kmeans" if cut > most else "consensus", cut) if wanted else Origin(
        "consensus", cut
    )


def _final(pilots: Pilots, in_form: list[Pilot], found: list[Pilot]) -> Pilot:
    """The best of a few longer pilots."""
    form, finalists = in_form[-1], sorted(dict.fromkeys(in_form), key=lambda p: -p.score)[:3]
    if coarser := [pilot for pilot in found if 1 < pilot.count < form.count]:
        finalists.append(best(coarser, "bic"))
    return best(map(pilots.longer, finalists))


def _decide(pilots: Pilots, cut: Origin, rotated: bool, seed: int) -> tuple[Pilot, str, str]:
    """The pilot to follow, whose clusters to report, and why."""
    constraints = ("CCC", "UCC") if rotated else ("CCU", "UCU", "UUU")
    tasks = [functools.partial(pilots.climb, cut, constraint) for constraint in constraints]
    at_cut = list(crew().run(tasks, "Choosing a model", threads=True))
    problem, partitions, form = pilots.problem, pilots.partitions, best(at_cut, "bic")
    forms = [(form.constraint, form.factors), (constraints[0], 0)]
    if all(origin.count in (1, cut.count) for origin in partitions):
        return (
            best(pilots.walk([o for o in partitions if o.count == cut.count], forms), "bic"),
            "model",
            "",
        )
    one, agreed = (
        pilots.one(),
        (form, "consensus", "The clusters are those that the rivals agree on."),
    )
    finer = [pilots.run(origin, *forms[0]) for origin in partitions if origin.count > cut.count]
    plain = best([form, *finer]).score > one.score + _PLAIN * problem.n_rows
    if plain and not problem.n_classes and (rotated or best([form, *finer]).count > cut.count + 1):
        return agreed
    forms += [(pilot.constraint, min(pilot.factors, form.factors + 1)) for pilot in at_cut]
    found = [*at_cut, *finer, *pilots.walk([o for o in partitions if o != ONE], forms)]
    found += pilots.nearby(best(found, "bic"), constraints)
    form = best([pilot for pilot in found if pilot.count > 1] or found, "bic")
    counts = pilots.walk([o for o in partitions if o != ONE], [(form.constraint, form.factors)])
    many = _final(pilots, [*counts, form], found)
    tried = list(dict.fromkeys([many.origin, *(o for o in partitions if o.count == 2)]))
    if problem.n_classes:
        return many, "model", ""
    if many.count == 1 or one.score + _MARGIN >= many.score:
        if rotated and any(
            _beats_one(leading_view(problem, c), partitions, tried, seed) for c in (2, 5)
        ):
            return agreed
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
    return agreed


def choose(
    begun: Choice, problem: Problem, changes: Mapping[str, Any], start: Array | None, seed: int
) -> Choice:
    """The rest of the spec, given the rivals. Then come the user's changes."""
    rng, wanted = np.random.default_rng([seed, 4]), changes.get("mixing.components")
    wanted = (
        min(wanted, problem.n_rows) if isinstance(wanted, int | np.integer) and wanted > 0 else None
    )
    rotated = bool(begun.spec.reduce) or problem.n_columns > NARROW
    view = leading_view(problem) if problem.n_columns > NARROW else problem
    partitions, cut = _partitions(view, start, wanted, rng)
    rows = _pilot_rows(partitions[cut], view, rng)
    pilots = Pilots(view.take(rows), {o: labels[rows] for o, labels in partitions.items()}, seed)
    pilot, whose, why = _decide(pilots, cut, rotated, seed)
    columns = (
        rotated and not begun.spec.reduce
    )  # Unlike principal components, they differ in noise.
    constraint = pilot.constraint[:2] + "U" if columns else pilot.constraint
    has_rivals = bool(len(problem.rivals))
    whose = whose if has_rivals or whose == "none" else "model"
    spec = attrs.evolve(
        pilots.spec(constraint, pilot.factors),
        **{name: getattr(begun.spec, name) for name in _PREPARING},
        start=pilot.origin.start if has_rivals else "kmeans",
        start_clusters=pilot.origin.count,
        post=["vi", "ecr", "procrustes", Part("consensus", cut=whose)],
    )
    reasons = [
        *begun.reasons,
        f"Short fits of {spec.rivals} rival models to subsets of the rows gave a tree of clusters. "
        f"Pilot runs from it gave the best BIC-like score to {pilot.factors} factor(s), with "
        f"{_CONSTRAINTS[constraint[:2]]}. {why}".strip(),
    ]
    if changes:
        reasons.append(f"Then these were set by hand: {', '.join(changes)}.")
    return Choice(_changed(spec, changes), reasons)


def _changed(spec: ModelSpec, changes: Mapping[str, Any]) -> ModelSpec:
    """Whoever sets the mixing prior, the start or the fusing wants the chains' own clusters."""
    own = {name: value for name, value in changes.items() if name not in _PREPARING}
    implied: dict[str, Any] = {"mixing": "dirichlet"} if "mixing.components" in own else {}
    if "start" in own:
        implied["start_clusters"] = 0
    if any(name.startswith("post.fuse.") for name in own):
        implied["post"] = ["vi", "ecr", "fuse", "procrustes"]
    elif "post" not in own and {"mixing", "mixing.components", "start"} & own.keys():
        implied["post.consensus.cut"] = "model"
    if "placement" in own:
        implied["constraint"] = None
    changed = spec.set(implied | own)
    if "post" in own and not {"fuse", "consensus"} & {part.name for part in changed.post}:
        return attrs.evolve(changed, post=[*changed.post, spec.post[-1]])
    return changed
