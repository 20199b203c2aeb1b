"""Files and objects as sources. A reader says what its format declares, and judges no column."""

from ._formats import to_source
from ._objects import cells_of
from ._packing import read_bytes
from ._text import decode

__all__ = ["cells_of", "decode", "read_bytes", "to_source"]
