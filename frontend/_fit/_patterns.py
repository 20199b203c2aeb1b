"""What a pattern of loadings, or an oblique rotation, asks of the rest of a fit."""

from factormix._auto import Changes
from factormix._prepare import Coding
from factormix.core import FactormixError
from factormix.core.engine import listed
from factormix.registry import ModelSpec
from factormix.registry.engine import pattern_columns


def check_auto(changes: Changes) -> None:
    if any(key.partition(".")[0] == "pattern" and value for key, value in changes.items()):
        raise FactormixError(
            "auto chooses its own factors, so it takes no pattern. Name the model fa for one "
            "population, or mfa for a mixture."
        )


def check_rotation(spec: ModelSpec) -> None:
    """For a named model. Under auto, the data decide whether there are factors."""
    has_factors = spec.shrinkage.options.get("factors") != 0
    if not has_factors and "oblimin" in [part.name for part in spec.post]:
        raise FactormixError(
            "This model has no factors, so oblimin has nothing to rotate. Use the model fa or mfa, "
            "with shrinkage.factors=2 or more."
        )


def check_pattern(spec: ModelSpec, coding: Coding) -> None:
    if not spec.pattern:
        return
    if spec.shrinkage.options.get("triangular"):
        raise FactormixError(
            "Triangular loadings would overrule the pattern. Set shrinkage.triangular=false."
        )
    named = set(pattern_columns(spec.pattern))
    columns = enumerate(coding.names)
    if unordered := [name for j, name in columns if name in named and not coding.code(j).ordered]:
        raise FactormixError(
            f"The categories of {listed(unordered)} have no order, so they cannot rise with a "
            "factor. Make them ordinal with --types, or take them out of the pattern."
        )


def pattern_notes(spec: ModelSpec, columns: list[str]) -> list[str]:
    named = set(pattern_columns(spec.pattern))
    others = [name for name in columns if name not in named]
    if not (named and others):
        return []
    return [
        f"The pattern does not name {listed(others)}. They load on no factor, and still count in "
        "the likelihood and the clusters. To leave them out, use --ignore."
    ]
