"""From a table to the sampler's problem: columns' types, scaling, reducing and choosing rows."""

from ._coding import Code, Coding
from ._prepared import Design, Prepared, Recipe, prepare, sample_components
from ._reduce import Reduction
from ._repeats import are_copies
from ._subset import stratified
from ._types import (
    TYPES_NOTE,
    category_doubts,
    describe_types,
    gaussian_doubts,
    guess_types,
    types_for,
)
from ._wild import Fences, fewest_in_a_cluster, find_fences

__all__ = [
    "TYPES_NOTE",
    "Code",
    "Coding",
    "Design",
    "Fences",
    "Prepared",
    "Recipe",
    "Reduction",
    "are_copies",
    "category_doubts",
    "describe_types",
    "fewest_in_a_cluster",
    "find_fences",
    "gaussian_doubts",
    "guess_types",
    "prepare",
    "sample_components",
    "stratified",
    "types_for",
]
