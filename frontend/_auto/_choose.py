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
from factormix.core import Array, Problem
from factormix.registry import ModelSpec, Part

from ._decide import candidates, decide
from ._pilots import Pilots
from ._rivals import leading_view

_RIVALS, _AXES = 27, 50
_MANY_ROWS, _SAMPLED_ROWS = 10_000, 5000
_PILOT_ROWS, _PILOT_FLOOR = 1000, 20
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


def choose(
    begun: Choice, problem: Problem, changes: Mapping[str, Any], start: Array | None, seed: int
) -> Choice:
    """The rest of the spec, given the rivals. Then come the user's changes."""
    rng, asked = np.random.default_rng([seed, 4]), changes.get("mixing.components")
    counted = isinstance(asked, int | np.integer) and asked > 0
    wanted = min(int(changes["mixing.components"]), problem.n_rows) if counted else None
    rotated = bool(begun.spec.reduce) or problem.n_columns > NARROW
    view = leading_view(problem) if problem.n_columns > NARROW else problem
    partitions, cut = candidates(view, start, wanted, rotated, rng)
    rows = _pilot_rows(partitions[cut], view, rng)
    pilots = Pilots(view.take(rows), {o: labels[rows] for o, labels in partitions.items()}, seed)
    pilot, whose, why = decide(pilots, cut, rotated, seed)
    columns = (
        rotated and not begun.spec.reduce
    )  # Unlike principal components, they differ in noise.
    constraint = pilot.constraint[:2] + "U" if columns else pilot.constraint
    has_rivals = bool(len(problem.rivals))
    whose = whose if has_rivals or whose == "none" else "model"
    spec = attrs.evolve(
        pilots.spec(constraint, pilot.factors, max(pilot.origin.count, problem.n_classes)),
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
