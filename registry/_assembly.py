"""From a spec to a model, refusing by what the parts declare."""

import graphlib
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from factormix.core import (
    Array,
    Constraint,
    Context,
    Draws,
    FactormixError,
    FactormixWarning,
    Mixing,
    Model,
    Move,
    Placement,
    PostProcessor,
    Problem,
)
from factormix.core.engine import free_groups, options_of

from ._discovery import registry
from ._options import build_part
from ._pattern import pattern_for
from ._spec import OPTIONAL_KINDS, ModelSpec, Part, usual
from ._urn import is_gibbs_type


def _placement(spec: ModelSpec) -> Placement:
    """With a pattern, the one that takes over from the spec's."""
    if not spec.pattern:
        return build_part("placement", spec.placement)
    if not (name := registry().find("placement", spec.placement.name).for_pattern):
        raise FactormixError(
            f"The placement {spec.placement.name!r} takes no pattern, since it chooses its own "
            f"factors. Use the placement {usual('placement')[0].name!r}."
        )
    if spec.reduce:
        raise FactormixError(
            "A pattern is about the columns, and reduce replaces those by principal components. "
            "Set reduce=0."
        )
    for part in order_post(spec.post):
        if "rotated_loadings" in part.gives:
            raise FactormixError(
                f"A pattern fixes the axes, so {part.name!r} has nothing to rotate. Leave one out."
            )
    return build_part("placement", Part(name, **spec.placement.options))


def _constraint(spec: ModelSpec, placement: Placement) -> Constraint:
    default = Part(placement.default_constraint) if placement.default_constraint else None
    constraint = build_part("constraint", spec.constraint or default or usual("constraint")[0])
    reason = placement.refusal(constraint)
    if reason is None:
        return constraint
    valid = [
        name for name, c in registry().parts["constraint"].items() if not placement.refusal(c())
    ]
    valid.sort(key=lambda name: sum(a != b for a, b in zip(name, constraint.name, strict=False)))
    raise FactormixError(
        f"The placement {placement.name!r} cannot take the constraint {constraint.name!r}: "
        f"{reason}. The nearest valid choice is {valid[0]}; it takes {', '.join(sorted(valid))}."
    )


def _moves(spec: ModelSpec, placement: Placement) -> list[Move]:
    moves: list[Move] = [build_part("move", part) for part in spec.moves]
    for move in moves:
        if reason := move.refusal(placement):
            raise FactormixError(
                f"The move {move.name!r} cannot join the placement {placement.name!r}: {reason}. "
                "Leave the move out."
            )
    return moves


def _check_partners(placement: Placement, mixing: Mixing, context: Context) -> None:
    problem = context.problem
    if (most := mixing.most_clusters()) and most < problem.n_classes:
        raise FactormixError(
            f"The known labels name {problem.n_classes} classes, but the mixing prior "
            f"{mixing.name!r} allows {most}. Allow more components."
        )
    if placement.needs_urn and not is_gibbs_type(mixing):
        raise FactormixError(
            f"The placement {placement.name!r} seats rows with the weights integrated out, which "
            f"needs a prior of Gibbs type. {mixing.name!r} is not one: a cluster's pull on a row "
            f"depends on more than its own size. Use the placement {usual('placement')[0].name!r}."
        )
    needs_effects = problem.covariates.size and not placement.takes_visits
    if placement.cell_step() is None and (problem.has_intervals or needs_effects):
        raise FactormixError(
            f"The placement {placement.name!r} has no cell_step, so it takes neither covariates "
            "nor columns that are not measurements. Leave those out, or use another placement."
        )


def _optional_parts(spec: ModelSpec, placement: Placement, mixing: Mixing) -> dict[str, Any]:
    """Those that the spec has, by kind."""
    other = f"Use the placement {usual('placement')[0].name!r}"
    if spec.membership and placement.fits_step() is None:
        raise FactormixError(
            f"The placement {placement.name!r} takes neither predictors nor any membership part, "
            f"since it does not weigh each row against fixed components. {other}; or fit without "
            "them, and relate them to the clusters afterwards."
        )
    if spec.membership and (mixing.learns_count() or not mixing.most_clusters()):
        raise FactormixError(
            f"Predictors and membership parts need a fixed number of clusters, and {mixing.name!r} "
            "learns it. Use auto, or set mixing=dirichlet and mixing.components; or fit without "
            "them, and relate them to the clusters afterwards."
        )
    if spec.means and not placement.takes_means:
        raise FactormixError(
            f"The placement {placement.name!r} takes no means part, since its clusters' means have "
            f"a prior of their own making. {other}."
        )
    if spec.means and spec.reduce:
        raise FactormixError(
            "A means part is about the columns, and reduce replaces those by principal components. "
            "Set reduce=0."
        )
    if spec.noise and not placement.usual_noise():
        raise FactormixError(f"The placement {placement.name!r} takes no noise part. Leave it out.")
    named = {kind: getattr(spec, kind) for kind in OPTIONAL_KINDS}
    parts = {kind: build_part(kind, part) for kind, part in named.items() if part}
    if spec.scores and not parts["scores"].is_standard and (reason := placement.scores_refusal()):
        raise FactormixError(
            f"The placement {placement.name!r} takes no scores part here, since {reason}. "
            f"Leave it out; {usual('placement')[0].name!r} takes one with Gaussian tails and no "
            "pattern."
        )
    return parts


def _check_noise(model: Model) -> None:
    groups = np.asarray(model.constraint.noise_groups(model.problem.n_columns))
    if model.noise and not len(free_groups(model.problem, groups)):
        raise FactormixError(
            f"The noise part {model.noise.name!r} has nothing to act on, since yes-or-no columns "
            "and categories have no scale of their own. Leave it out."
        )


def _check_factors(model: Model) -> None:
    adapts = any("reshaped" in step.writes for step in model.shrinkage.steps())
    if model.placement.fixes_factors and adapts:
        raise FactormixError(
            f"The shrinkage prior {model.shrinkage.name!r} adds and drops factors, and those of a "
            "confirmatory model are fixed. Use a prior with a fixed number, as the model fa has."
        )
    pattern, count = model.context.pattern, model.context.n_factors
    if pattern and len(pattern.names) != count:
        raise FactormixError(
            f"The pattern has {len(pattern.names)} factor(s), and this model has {count}. Use the "
            "model fa or mfa and let the pattern say, or set shrinkage.factors to match."
        )


def _check_moves(model: Model) -> None:
    """A move that proposes labels or means would judge them by the wrong prior."""
    guarded = (model.membership, "labels"), (model.means, "means"), (model.row_scores, "labels")
    for part, variable in guarded:
        for move in model.moves if part else ():
            if any(step.exact and variable in step.writes for step in move.steps(model.partners)):
                raise FactormixError(
                    f"The move {move.name!r} changes the {variable} with no regard for the spec's "
                    f"{getattr(part, 'kind', '')} part. Leave the move out."
                )


def _check_effects(model: Model) -> None:
    """Effects by cluster need covariates, and steps that move a row's offsets with its label."""
    if not model.context.effects_by_cluster:
        return
    if not model.problem.covariates.size:
        raise FactormixError(
            "effects=by-cluster does nothing without covariates. Name some with adjust, or leave "
            "it out."
        )
    if not model.placement.takes_cluster_effects:
        raise FactormixError(
            f"The placement {model.placement.name!r} has only effects that all clusters share. Set "
            "effects=shared; or, with no pattern and no subjects, use the placement "
            f"{usual('placement')[0].name!r}."
        )
    if model.row_scores:
        raise FactormixError(
            "Effects by cluster are drawn for standard normal scores. Leave out the scores part, "
            "or set effects=shared."
        )
    for move in model.moves:
        if any(step.exact and "labels" in step.writes for step in move.steps(model.partners)):
            raise FactormixError(
                f"The move {move.name!r} changes the labels with no regard for each cluster's own "
                "effects. Leave the move out, or set effects=shared."
            )


def _check_fresh(model: Model) -> None:
    """A new cluster's loadings need prior precisions of their own."""
    fresh, steps = model.partners.fresh_matrices, model.steps
    opens = model.mixing.most_clusters() != 1 and not model.constraint.shared_loadings
    uses = any("precision" in step.inputs() for step in steps if step.owner == model.placement.name)
    if (
        opens
        and uses
        and not any(step in steps for step in fresh)
        and not any("fresh" in step.writes for step in steps)
    ):
        warnings.warn(
            f"The sweep of {model.placement.name!r} never runs partners.fresh_matrices, so a new "
            "cluster's loadings have no prior. Use factormix.core.labels.offer_steps.",
            FactormixWarning,
            stacklevel=2,
        )


def assemble_unchecked(spec: ModelSpec, problem: Problem) -> Model:
    """For a spec whose parts are known to work together."""
    placement = _placement(spec)
    constraint = _constraint(spec, placement)
    mixing = build_part("mixing", spec.mixing)
    learns_matrices = mixing.learns_count() and not constraint.shared_loadings
    context = Context(
        problem,
        placement.score_variance(),
        learns_matrices=learns_matrices,
        effects_by_cluster=spec.effects == "by-cluster",
        pattern=pattern_for(spec.pattern, problem),
    )
    shrinkage = build_part("shrinkage", spec.shrinkage).resolve(context)
    context = attrs.evolve(context, n_factors=shrinkage.columns()[0])
    mixing = mixing.resolve(context)
    _check_partners(placement, mixing, context)
    moves = tuple(move.resolve(context) for move in _moves(spec, placement))
    optional = _optional_parts(spec, placement, mixing)
    return Model(
        context,
        placement.resolve(context),
        shrinkage,
        mixing,
        constraint.resolve(context),
        moves,
        **{kind: part.resolve(context) for kind, part in optional.items()},
    )


def assemble(spec: ModelSpec, problem: Problem) -> Model:
    model = assemble_unchecked(spec, problem)
    _check_noise(model)
    _check_effects(model)
    _check_factors(model)
    _check_moves(model)
    _check_fresh(model)  # Also checks the sweep.
    return model


def check_spec(spec: ModelSpec) -> None:
    """Raise for any mistake that can be seen without the data."""
    placement = _placement(spec)
    _constraint(spec, placement)
    _moves(spec, placement)
    registry().find("start", spec.start)
    for _, part in spec.types:
        build_part("observation", part)
    build_part("shrinkage", spec.shrinkage)
    _optional_parts(spec, placement, build_part("mixing", spec.mixing))
    for post in order_post(spec.post):
        if spec.reduce and "factor_correlations" in post.gives:
            raise FactormixError(
                f"{post.name!r} makes the columns' loadings simple, and reduce replaces those by "
                "principal components. Set reduce=0."
            )
    if spec.choice != "draws" and not spec.rivals:
        raise FactormixError(
            f"The choice {spec.choice!r} needs rivals. Set rivals=45, or choice=draws."
        )


def resolved_spec(spec: ModelSpec, model: Model) -> ModelSpec:
    """The spec with every default written out, so that it means the same in any release."""
    parts = {part.kind: Part(part.name, **options_of(part)) for part in model.parts}
    post = [Part(part.name, **options_of(part)) for part in order_post(spec.post)]
    moves = [Part(move.name, **options_of(move)) for move in model.moves]
    return attrs.evolve(spec, post=post, moves=moves, **parts)  # type: ignore[arg-type]


def order_post(named: Iterable[Part]) -> list[PostProcessor]:
    """The post-processors, each after those that it needs.

    A needed result that none of them gives comes from the default spec's post-processors.
    """
    chosen: list[PostProcessor] = [build_part("post", part) for part in named]
    givers: dict[str, PostProcessor] = {}
    for part in chosen:
        for result in part.gives:
            if result in givers:
                raise FactormixError(
                    f"The post-processors {givers[result].name!r} and {part.name!r} both give "
                    f"{result!r}. Keep one of them."
                )
            givers[result] = part
    for part in (build_part("post", default) for default in ModelSpec().post):
        if not givers.keys() & set(part.gives):
            chosen.append(part)
            givers |= dict.fromkeys(part.gives, part)
    for part in chosen:
        for result in part.needs:
            if result not in givers:
                able = [n for n, c in registry().parts["post"].items() if result in c.gives]
                raise FactormixError(
                    f"The post-processor {part.name!r} needs {result!r}. Add one that gives it"
                    + (f": {', '.join(able)}." if able else "; none is installed.")
                )
    by_name = {part.name: part for part in chosen}
    graph = {
        name: [givers[r].name for r in (*part.needs, *part.after) if r in givers]
        for name, part in sorted(by_name.items())
    }
    try:
        return [by_name[name] for name in graphlib.TopologicalSorter(graph).static_order()]
    except graphlib.CycleError as error:
        raise FactormixError(
            f"These post-processors need each other: {', '.join(error.args[1])}. Drop one."
        ) from None


def run_post(parts: Sequence[PostProcessor], draws: Draws, problem: Problem) -> dict[str, Array]:
    results: dict[str, Array] = {}
    for part in parts:
        given = part.run(draws, problem, dict(results))
        arrays = {k: np.asarray(v) for k, v in given.items()} if isinstance(given, Mapping) else {}
        if set(arrays) != set(part.gives) or any(
            a.dtype.kind not in "biuf" for a in arrays.values()
        ):
            raise FactormixError(
                f"The post-processor {part.name!r} must return a dict with a number or a numeric "
                f"array for each of {', '.join(part.gives)}, and nothing else."
            )
        results |= arrays
    return results
