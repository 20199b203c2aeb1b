"""The commands about parts and models, which need no data."""

import inspect
import textwrap
import typing
from argparse import Namespace
from typing import Any

from factormix._fit import switched_on, understand
from factormix._simulate import blind_model
from factormix._views import model_line
from factormix.core import FactormixError, Step
from factormix.registry import Part, presets
from factormix.registry.engine import option_fields, order_post, pattern_columns, registry

from ._script import parts_in
from ._values import changes_of


def _blurb(part: Any) -> str:
    return (inspect.getdoc(part) or "").partition("\n")[0]


def _typed(value: Any) -> str:
    return "-" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def parts(arguments: Namespace) -> None:
    known = registry()
    if arguments.name:
        kind, name = known.locate(arguments.name)
        print(f"{name} ({kind}): {_blurb(known.parts[kind][name])}\n")
        fields = option_fields(known.parts[kind][name])
        for key, field in fields.items():
            choices = (
                typing.get_args(field.type)
                if typing.get_origin(field.type) is typing.Literal
                else ()
            )
            listed = f" ({', '.join(choices)})" if choices else ""
            print(f"  {key:<19}{_typed(field.default):<14}{field.metadata.get('doc', '')}{listed}")
        prefix = {"post": f"post.{name}", "move": f"moves.{name}"}.get(kind, kind)
        how = (
            f"types={{COL: Part({name!r}, OPTION=VALUE)}}"
            if kind == "observation"
            else f"--set {prefix}.OPTION=VALUE"
        )
        print(f"\nSet one with {how}." if fields else "It has no options.")
        return
    for kind, by_name in known.parts.items():
        if kind == "preset":
            continue
        print(kind)
        for name, part in sorted(by_name.items()):
            origin = known.origins[kind, name]
            print(f"  {name:<13}{_blurb(part)}{f' [{origin}]' * (origin != 'factormix')}")
    print(f"presets\n  {'auto':<13}Chosen from the data.")
    for name, spec in presets().items():
        print(f"  {name:<13}{model_line(spec)}")
    print("\n`factormix parts NAME` lists a part's options.")


def _describe(number: int, step: Step) -> str:
    marks = ["not exact"] * (not step.exact) + ["warm-up only"] * step.warm_up_only
    lines = [f"{number:>3}. {step.name}" + f"  ({', '.join(marks)})" * bool(marks)]
    for verb, names in (
        ("reads", step.inputs()),
        ("writes", step.writes),
        ("integrates out", step.integrates_out),
    ):
        if names:
            text = f"{verb} {', '.join(names)}"
            lines.append(
                textwrap.fill(text, 100, initial_indent=" " * 7, subsequent_indent=" " * 9)
            )
    return "\n".join(lines)


def explain(arguments: Namespace) -> None:
    changes = changes_of(arguments.set)
    spec = understand(arguments.model or arguments.preset, changes).spec
    if spec is None:
        raise FactormixError(
            "auto is chosen from the data: explain the spec.toml that its fit wrote, or name a "
            f"preset ({', '.join(presets())})."
        )
    spec = switched_on(spec, changes)
    if arguments.toml:
        print(spec.to_toml(), end="")
        return
    model = blind_model(spec, 100, max(10, len(pattern_columns(spec.pattern))))
    for part in model.parts:
        given = getattr(spec, part.kind)
        options = ", ".join(f"{k}={_typed(v)}" for k, v in (given.options if given else {}).items())
        print(
            f"{part.kind:<11}{part.name}: {_blurb(part)}" + f"\n{'':<11}{options}" * bool(options)
        )
    print(f"{'post':<11}{', '.join(part.name for part in order_post(spec.post))}")
    print(f"{'scaling':<11}{spec.scaling}\n{'start':<11}{spec.start}\n\nOne sweep:")
    for number, step in enumerate(model.steps, 1):
        print(_describe(number, step))
    if len(model.ladder) > 1:
        print(f"\nEach chain has {len(model.ladder)} tempered rungs, which swap states.")


def check(arguments: Namespace) -> int:
    from factormix.testing import CheckError, check_part

    scripted = arguments.name.endswith(".py")
    checked = parts_in(arguments.name) if scripted else [registry().locate(arguments.name)]
    options = {key.split(".")[-1]: value for key, value in changes_of(arguments.set).items()}
    for kind, name in checked:
        try:
            check_part(
                Part(f"{kind}.{name}", **options),
                seed=arguments.seed,
                report=lambda line: print(line, flush=True),
            )
        except CheckError as error:
            print(f"\nFAILED: {error}")
            return 1
        print(f"\n{name} passed.")
    return 0
