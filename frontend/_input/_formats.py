"""Whatever a user hands over, as a `Source`. A file is known by its content, not its name."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zipfile
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core._errors import listed, unknown
from factormix.core._memory import require_memory

from ._grid import from_grid
from ._source import Reading, Source, made_up_names
from ._text import from_text

_PACKINGS = {b"\x1f\x8b": gzip.decompress, b"BZh9": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
_HDF5 = b"\x89HDF"


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        if str(path) == "-":
            return sys.stdin.buffer.read()
        require_memory(os.path.getsize(path), f"Reading {path}", "Use a smaller file.")
        return Path(path).read_bytes()
    except OSError as error:
        raise FactormixError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def to_source(data: Any, reading: Reading) -> Source:
    if isinstance(data, str | os.PathLike):
        raw = read_bytes(data)
        try:
            return _from_bytes(raw, reading)
        except (FactormixError, MemoryError):
            raise
        except Exception as error:  # Each format's library has errors of its own.
            reason = " ".join(str(error).split()) or type(error).__name__
            raise FactormixError(
                f"Cannot read {data}: {reason}. It may be damaged or cut short; save it again."
            ) from error
    if hasattr(data, "obs_names") and hasattr(data, "X"):
        return _from_anndata(data, reading)
    if hasattr(data, "to_frame") and not hasattr(data, "columns"):
        data = data.to_frame()
    if hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if hasattr(data, "iloc"):
        return _from_frame(data, reading)
    return _from_matrix(data, reading)


def _from_bytes(raw: bytes, reading: Reading) -> Source:
    for magic, unpack in _PACKINGS.items():
        if raw.startswith(magic):
            return _from_bytes(unpack(raw), reading)
    if raw.startswith(b"\x93NUMPY"):
        return _from_matrix(np.load(io.BytesIO(raw), allow_pickle=False), reading)
    if raw.startswith(b"PAR1"):
        import pandas as pd

        return _from_frame(pd.read_parquet(io.BytesIO(raw)), reading)
    if raw.startswith(_HDF5):
        return _from_h5ad(raw, reading)
    if raw.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            members = [n for n in archive.namelist() if not n.startswith("__MACOSX")]
            if len(members) == 1:
                return _from_bytes(archive.read(members[0]), reading)
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _from_workbook(raw, reading)
    return from_text(raw, reading)


def _from_workbook(raw: bytes, reading: Reading) -> Source:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    if reading.sheet is not None and reading.sheet not in book.sheet_names:
        raise unknown("sheet", reading.sheet, book.sheet_names)
    names = book.sheet_names if reading.sheet is None else [reading.sheet]
    sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    tables = [n for n, rows in sheets.items() if sum(any(map(_is_value, row)) for row in rows) > 1]
    if len(tables) > 1:
        raise FactormixError(
            f"Several sheets hold numbers ({listed(tables)}). Choose with --sheet."
        )
    name = tables[0] if tables else max(sheets, key=lambda n: len(sheets[n]))
    rows = sheets[name]
    typed = any(_is_value(cell) for row in rows for cell in row)
    grid = ((i, [spell(cell) for cell in row]) for i, row in enumerate(rows, 1))
    source = from_grid(grid, reading, "." if typed else None)
    if len(sheets) > 1:
        source.notes.append(f"Read the sheet {name!r}; --sheet chooses another.")
    return source


def _is_value(cell: object) -> bool:
    return isinstance(cell, int | float)


def spell(cell: Any) -> str:
    """A value as text: whole numbers without a point, and nothing for a missing one."""
    if isinstance(cell, float | np.floating):
        value = float(cell)
        if value != value:
            return ""
        return str(int(value)) if abs(value) < 1e15 and value.is_integer() else repr(value)
    return "" if cell is None or str(cell) in ("<NA>", "NaT") else str(cell)


def _from_h5ad(raw: bytes, reading: Reading) -> Source:
    try:
        import anndata
        import h5py
    except ImportError:
        raise FactormixError("Reading h5ad needs AnnData. Run: pip install anndata") from None
    with h5py.File(io.BytesIO(raw)) as file:
        if "X" not in file:
            raise FactormixError("This HDF5 file has no matrix X. Give an h5ad file that has one.")
        parts = {key: anndata.io.read_elem(file[key]) for key in ("X", "obs", "var")}
    return _from_anndata(anndata.AnnData(**parts), reading)


def _dense(data: Any) -> Array:
    if hasattr(data, "toarray"):
        size = 8 * data.shape[0] * data.shape[-1]
        require_memory(
            3 * size, "Centring this sparse matrix", "Keep only its most variable columns."
        )
        return data.toarray()
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.filled(data.astype(float), np.nan)
    try:
        return np.asarray(data)
    except ValueError:
        raise FactormixError("The rows have unequal lengths. Give a rectangular table.") from None


def _from_matrix(data: Any, reading: Reading) -> Source:
    matrix = _dense(data)
    if matrix.dtype.names:
        import pandas as pd

        return _from_frame(pd.DataFrame(matrix), reading)
    if matrix.ndim not in (1, 2) or matrix.dtype.kind in "cmM":
        raise FactormixError(
            f"The data must be a table of real numbers, not a {type(data).__name__} with "
            f"{matrix.ndim} dimensions of {matrix.dtype}. Give an array, a DataFrame or a path."
        )
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    matrix = matrix.T if reading.transpose else matrix
    numeric = matrix.dtype.kind in "biuf"
    return Source(
        made_up_names(matrix.shape[1]),
        len(matrix),
        lambda j: _cells(matrix[:, j]),
        named=False,
        matrix=matrix if numeric else None,
        decimal=".",
    )


def _cells(values: Any) -> Array:
    """Floats, unless that would lose a spelling or a digit."""
    array = np.asarray(values)
    if array.dtype.kind in "bf" or (array.dtype.kind in "iu" and np.all(np.abs(array) < 1e15)):
        return array.astype(float)
    return np.array([spell(cell) for cell in values], object)


def _from_frame(frame: Any, reading: Reading) -> Source:
    import pandas as pd

    if reading.transpose:
        if isinstance(frame.index, pd.RangeIndex) and frame.dtypes.iloc[0].kind == "O":
            frame = frame.set_index(frame.columns[0])
        frame = frame.T.infer_objects()
    if frame.index.name is not None and str(frame.index.name) in reading.roles:
        frame = frame.reset_index(drop=frame.index.name in frame.columns)
    numeric = all(isinstance(t, np.dtype) and t.kind in "biuf" for t in frame.dtypes)
    counted = frame.index.equals(pd.RangeIndex(len(frame)))
    return Source(
        [str(name) for name in frame.columns],
        len(frame),
        lambda j: _cells(frame.iloc[:, j]),
        ids=None if counted else np.array([spell(name) for name in frame.index], object),
        matrix=frame.to_numpy(float) if numeric else None,
        decimal=".",
    )


def _from_anndata(data: Any, reading: Reading) -> Source:
    """The matrix X. Columns of ``obs`` can be named as id, truth or known."""
    if data.X is None:
        raise FactormixError("This AnnData has no matrix X. Put the layer to cluster there.")
    data = data.T if reading.transpose else data
    source = _from_matrix(data.X, Reading())
    extra = [name for name in data.obs.columns if name in reading.roles]
    width = len(source.names)
    return attrs.evolve(
        source,
        names=[*map(str, data.var_names), *extra],
        column=lambda j: source.column(j) if j < width else _cells(data.obs[extra[j - width]]),
        named=True,
        ids=np.array(data.obs_names, object),
    )
