"""From a spec to a model, refusing by what the parts declare."""

import graphlib
from collections.abc import Iterable, Mapping, Sequence

import attrs
import numpy as np

from factormix.core import (
    Array,
    Constraint,
    Context,
    Draws,
    FactormixError,
    Placement,
    PostProcessor,
    Problem,
)
from factormix.core._model import Model, options_of

from ._discovery import registry
from ._options import build_part
from ._spec import ModelSpec, Part


def _constraint(spec: ModelSpec, placement: Placement) -> Constraint:
    constraint = build_part("constraint", spec.constraint or Part(placement.default_constraint))
    reason = placement.refusal(constraint)
    if reason is None:
        return constraint
    valid = [name for name, c in registry().parts["constraint"].items() if not placement.refusal(c)]
    valid.sort(key=lambda name: sum(a != b for a, b in zip(name, constraint.name, strict=False)))
    raise FactormixError(
        f"The placement {placement.name!r} cannot take the constraint {constraint.name!r}: "
        f"{reason}. The nearest valid choice is {valid[0]}; it takes {', '.join(sorted(valid))}."
    )


def assemble(spec: ModelSpec, problem: Problem) -> Model:
    placement = build_part("placement", spec.placement)
    constraint = _constraint(spec, placement)
    context = Context(problem, placement.score_variance())
    shrinkage = build_part("shrinkage", spec.shrinkage).resolve(context)
    context = attrs.evolve(context, n_factors=shrinkage.columns()[0])
    mixing = build_part("mixing", spec.mixing).resolve(context)
    if (most := mixing.most_clusters()) and most < problem.n_classes:
        raise FactormixError(
            f"The known labels name {problem.n_classes} classes, but the mixing prior "
            f"{mixing.name!r} allows {most}. Allow more components."
        )
    model = Model(
        context, placement.resolve(context), shrinkage, mixing, constraint.resolve(context)
    )
    _ = model.steps  # Checks the sweep.
    return model


def check_spec(spec: ModelSpec) -> None:
    """Raise for any mistake that can be seen without the data."""
    _constraint(spec, build_part("placement", spec.placement))
    build_part("shrinkage", spec.shrinkage)
    build_part("mixing", spec.mixing)
    order_post(spec.post)


def resolved_spec(spec: ModelSpec, model: Model) -> ModelSpec:
    """The spec with every default written out, so that it means the same in any release."""
    parts = {part.kind: Part(part.name, **options_of(part)) for part in model.parts}
    post = [Part(part.name, **options_of(part)) for part in order_post(spec.post)]
    return attrs.evolve(spec, post=post, **parts)  # type: ignore[arg-type]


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
