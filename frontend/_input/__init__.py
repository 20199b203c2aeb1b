"""Reading data: files as people save them, arrays, frames, sparse matrices and AnnData."""

from ._formats import read_bytes
from ._source import Reading
from ._table import Table, read_new_rows, read_table
from ._text import decode

__all__ = ["Reading", "Table", "decode", "read_bytes", "read_new_rows", "read_table"]
