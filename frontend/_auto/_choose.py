"""The default model: an ordinary spec, chosen from the data.

Nothing here sees reference classes.
"""

import functools

import attrs
import numpy as np

from factormix._choice import RIVALS, Judgement, leading_view
from factormix._input import NARROW, Table
from factormix._prepare import are_copies, guess_types
from factormix._settings import Settings
from factormix.core import Array, Problem
from factormix.core.partitions import kmeans
from factormix.core.spectrum import embed
from factormix.registry import ModelSpec, Part
from factormix.registry.engine import usual

from ._pilots import best_form, spec_for
from ._steering import REGROUPING_POST, Changes, named_parts, whose_choice, whose_clusters

_AXES = 50
_MANY_ROWS, _SAMPLED_ROWS = 10_000, 5000
_PILOT_ROWS, _PILOT_FLOOR = 1000, 20
_UNGUIDED_CLUSTERS = 4  # For the pilots, where there are no rivals to say.
# Up to so many cells: the sweeps of chains that choose; the chains; and the sweeps and burn-in of
# chains that describe.
_LENGTHS = ((6000, 600, 4, 160, 60), (20_000, 500, 2, 260, 60), (np.inf, 200, 2, 140, 40))
_PREPARING = ("scaling", "types", "reduce", "rows", "repeats", "rivals", "choice", "effects")
_SHARING = {
    "CC": "that all clusters share",
    "UC": "of each cluster's own",
    "UU": "and noise of each cluster's own",
}


@attrs.frozen
class Choice:
    spec: ModelSpec
    reasons: list[str]


def settings_for(asked: Settings, spec: ModelSpec, cells: int) -> Settings:
    """The rivals and the pilots have done most of the warm-up.

    Chains that only describe the tree's clusters can be shorter than those that choose their own.
    """
    _, longer, chains, sweeps, burn_in = next(line for line in _LENGTHS if cells <= line[0])
    if spec.choice == "splits" and not asked.given().keys() & {"sweeps", "burn_in", "thin"}:
        asked = attrs.evolve(asked, sweeps=sweeps, burn_in=burn_in)
    return asked.complete(cells, (longer, chains))


def _one_instrument(table: Table) -> bool:
    """Whether most columns share a floor and none dwarfs the rest, as with pixels or log counts."""
    sample = table.sample
    floors = np.fmin.reduce(sample, axis=0)
    ranges = np.fmax.reduce(sample, axis=0) - floors
    return bool(np.mean(floors == floors.min()) > 0.5 and ranges.max() <= 4 * np.median(ranges))


def outline(table: Table, changes: Changes) -> Choice:
    """What the table's shape settles: how it is prepared, and that there are rivals."""
    (n, p), reasons = table.values.shape, []
    preparing = {name: value for name, value in changes.items() if name in _PREPARING}
    types = guess_types(table)
    alike = (
        p > NARROW
        and {part.name for part in types.values()} <= {"continuous", "ordinal"}
        and _one_instrument(table)
    )
    spec = ModelSpec(
        types=types,
        scaling="global" if alike else "unit",
        reduce=min(_AXES, max(n // 2, 2)) if p > NARROW and "means" not in changes else 0,
        rows=_SAMPLED_ROWS if n > _MANY_ROWS else 0,
        repeats="once" if are_copies(table) else "all",
        rivals=RIVALS,
        choice=whose_choice(table, changes, from_labels=table.start is not None),
        membership=usual("membership")[0] if table.predictors.names else None,
    ).set(preparing)
    if spec.reduce:
        reasons.append(
            f"With {p:,} columns, it models their leading {min(spec.reduce, p)} principal "
            "components, which is an approximation; reduce=0 models the columns."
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
    lacking = [
        members
        for members in small
        if np.count_nonzero(labels[rows] == labels[members[0]]) < len(members)
    ]
    return functools.reduce(np.union1d, lacking, rows)


def _first_clusters(
    problem: Problem, judgement: Judgement | None, asked: object, rng: np.random.Generator
) -> tuple[Array, str]:
    """The clusters that pilots and chains start from, and that start's name."""
    count = max(judgement.count if judgement else _UNGUIDED_CLUSTERS, problem.n_classes)
    if isinstance(asked, int | np.integer) and asked > 0:
        count = int(asked)
    count = min(count, problem.n_rows)
    if judgement and count <= len(judgement.splits) + 1:
        return judgement.splits.cut(count), "consensus"
    return kmeans(embed(problem.adjusted), count, rng), "kmeans" if judgement else "search"


def _post(outlined: ModelSpec) -> list[Part]:
    """Where the tree chooses, the partition of least loss only serves to number the draws."""
    chains_choose = outlined.choice != "splits" or outlined.membership is not None
    return [Part("vi", thorough=chains_choose), Part("ecr"), Part("procrustes")]


def choose(
    outlined: ModelSpec,
    problem: Problem,
    judgement: Judgement | None,
    changes: Changes,
    start: Array | None,
    seed: int,
) -> Choice:
    """The rest of the spec, given the choice of clusters. Then come the user's changes."""
    rng = np.random.default_rng([seed, 4])
    labels, start_name = start, "kmeans"
    if labels is None:
        asked = changes.get("mixing.components") or changes.get("start_clusters")
        labels, start_name = _first_clusters(problem, judgement, asked, rng)
    count = int(labels.max()) + 1
    wide = problem.n_columns > NARROW
    view = leading_view(problem) if wide else problem
    rows = _pilot_rows(labels, view, rng)
    pilot = best_form(
        view.take(rows), labels[rows], wide or bool(outlined.reduce), outlined.effects, seed
    )
    constraint = pilot.constraint
    if wide and not outlined.reduce:  # Unlike principal components, columns differ in noise.
        constraint = constraint[:2] + "U"
    spec = attrs.evolve(
        spec_for(view, constraint, pilot.factors, count),
        **{name: getattr(outlined, name) for name in _PREPARING},
        start=start_name,
        start_clusters=count,
        post=_post(outlined),
    )
    if outlined.membership or "membership" in changes:  # It needs a fixed number of clusters.
        fixed = Part("dirichlet", components=max(count, problem.n_classes))
        spec = attrs.evolve(spec, mixing=fixed, membership=outlined.membership)
    reasons = [*whose_clusters(spec), _form(pilot.factors, constraint, count)]
    if spec.effects == "by-cluster" and "effects" not in changes:
        reasons.append(
            "Each cluster has its own effects of the covariates, since that predicted held-out "
            "rows better; effects=shared gives all clusters the same ones."
        )
    return Choice(_changed(spec, changes), reasons)


def _form(factors: int, constraint: str, count: int) -> str:
    if not factors:
        return "Within a cluster, the columns are best described as unrelated, by BIC."
    patterns = f"{factors} factor{'s' * (factors > 1)} (columns that rise and fall together)"
    sharing = f" {_SHARING[constraint[:2]]}" * (count > 1)
    return f"The best description by BIC has {patterns}{sharing}."


def _changed(spec: ModelSpec, changes: Changes) -> ModelSpec:
    """With the user's changes, and those that they imply."""
    sampling = {name: value for name, value in changes.items() if name not in _PREPARING}
    implied: dict[str, object] = {"mixing": "dirichlet"} if "mixing.components" in sampling else {}
    if "start" in sampling or ("mixing" in sampling and "mixing.components" not in sampling):
        implied["start_clusters"] = 0
    if added := sorted(REGROUPING_POST & named_parts(sampling, "post")):
        implied["post"] = [*spec.post, *map(Part, added)]
    if "placement" in sampling:
        implied["constraint"] = None
    elif sampling.get("scores"):  # Those give the tails, and need a factor to act on.
        implied["placement.tails"] = "gaussian"
        if "shrinkage" not in sampling:
            implied["shrinkage.factors"] = max(spec.shrinkage.options["factors"], 1)
    return spec.set(implied | sampling)
