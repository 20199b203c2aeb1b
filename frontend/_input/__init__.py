"""Reading data: files as people save them, arrays, frames, sparse matrices and AnnData."""

from ._answers import CANNOT_TELL, read_answers
from ._blocks import NARROW, Blocks, dense, is_sparse
from ._inspect import inspect_data
from ._keys import Key
from ._names import shortened, texts
from ._new_rows import read_new_rows
from ._outcomes import Outcomes, held_outcomes, read_outcomes, retyped
from ._read import read_data, read_table
from ._reading import Reading
from ._table import Covariates, Dummies, Rows, Table, scale_of
from .columns import (
    CONTINUOUS,
    FEW,
    any_counted,
    follow_up,
    key_of,
    like_counts,
    settled,
    survival_types,
    typed,
)
from .readers import decode, read_bytes

__all__ = [
    "CANNOT_TELL",
    "CONTINUOUS",
    "FEW",
    "NARROW",
    "Blocks",
    "Covariates",
    "Dummies",
    "Key",
    "Outcomes",
    "Reading",
    "Rows",
    "Table",
    "any_counted",
    "decode",
    "dense",
    "follow_up",
    "held_outcomes",
    "inspect_data",
    "is_sparse",
    "key_of",
    "like_counts",
    "read_answers",
    "read_bytes",
    "read_data",
    "read_new_rows",
    "read_outcomes",
    "read_table",
    "retyped",
    "scale_of",
    "settled",
    "shortened",
    "survival_types",
    "texts",
    "typed",
]
