"""Reading data: files as people save them, arrays, frames, sparse matrices and AnnData."""

from ._blocks import NARROW, Blocks, dense, is_sparse
from ._columns import texts
from ._new_rows import read_new_rows
from ._packing import read_bytes
from ._read import read_data, read_table
from ._source import Reading
from ._table import Covariates, Rows, Table, scale_of
from ._text import decode

__all__ = [
    "NARROW",
    "Blocks",
    "Covariates",
    "Reading",
    "Rows",
    "Table",
    "decode",
    "dense",
    "is_sparse",
    "read_bytes",
    "read_data",
    "read_new_rows",
    "read_table",
    "scale_of",
    "texts",
]
