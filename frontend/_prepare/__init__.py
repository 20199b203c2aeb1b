"""From a table to the sampler's problem: columns' types, scaling, reducing and choosing rows."""

from ._coding import Code, Coding
from ._prepared import Design, Prepared, prepare, sample_components
from ._reduce import Reduction
from ._repeats import are_copies
from ._types import (
    TYPES_NOTE,
    category_doubts,
    describe_types,
    gaussian_doubts,
    guess_types,
    types_for,
)

__all__ = [
    "TYPES_NOTE",
    "Code",
    "Coding",
    "Design",
    "Prepared",
    "Reduction",
    "are_copies",
    "category_doubts",
    "describe_types",
    "gaussian_doubts",
    "guess_types",
    "prepare",
    "sample_components",
    "types_for",
]
