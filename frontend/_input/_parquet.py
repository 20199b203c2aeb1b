"""Parquet: one file, or a folder of them that may be larger than memory."""

import functools
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

import attrs
import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import available_memory, listed, require_memory

from ._blocks import SMALL, Blocks
from ._objects import annotated, from_frame
from ._packing import File
from ._source import Reading, Source

_BATCH_CELLS = 2_000_000


def from_parquet(file: File, reading: Reading) -> Source:
    if file.path:
        return from_parquet_files([file.path], reading)
    import pandas as pd

    return from_frame(pd.read_parquet(file.seekable()), reading)


def _rows(
    pieces: Sequence[tuple[Path, int, int, int]], names: list[str], first: int, last: int
) -> Array:
    """``pieces`` has each row group's file, its number there, and its first and last row."""
    import pyarrow.parquet as pq

    out = np.empty((last - first, len(names)), order="F")
    for path, group, at, end in pieces:
        if at < last and end > first:
            with pq.ParquetFile(path, buffer_size=2**14, pre_buffer=False) as file:
                size = max(_BATCH_CELLS // len(names), 1)
                for batch in file.iter_batches(size, [group], names, use_threads=False):
                    low, high = max(first, at), min(last, at + len(batch))
                    for j, name in enumerate(names if low < high else ()):
                        cells = batch[name].to_numpy(zero_copy_only=False)
                        out[low - first : high - first, j] = cells[low - at : high - at]
                    if (at := at + len(batch)) >= last:
                        break
    return np.ascontiguousarray(out)


def _in_order(path: Path) -> list[tuple[int, str]]:
    """part.10 comes after part.9."""
    return [(int(t), "") if t.isdigit() else (-1, t) for t in re.split(r"([0-9]+)", str(path))]


def from_parquet_files(paths: Sequence[Path], reading: Reading) -> Source:
    import pandas as pd
    import pyarrow as pa
    import pyarrow.parquet as pq

    paths = sorted(paths, key=_in_order)
    schema, groups = pq.read_schema(paths[0]), []
    for path in paths:
        with pq.ParquetFile(path) as file:
            if {*file.schema_arrow.names} != {*schema.names}:
                raise FactormixError(
                    f"{path} has other columns than {paths[0].name}. Move it away."
                )
            own = map(file.metadata.row_group, range(file.num_row_groups))
            groups += [(path, number, group.num_rows) for number, group in enumerate(own)]
    ends = list(itertools.accumulate(size for *_, size in groups))
    cells = (ends[-1] if ends else 0) * len(schema.names)

    def frame(names: list[str] | None) -> pd.DataFrame:
        parts = [pq.ParquetFile(p).read(names, use_pandas_metadata=True).to_pandas() for p in paths]
        counted = len(parts) > 1 and all(isinstance(part.index, pd.RangeIndex) for part in parts)
        return pd.concat(parts, ignore_index=counted)

    if cells <= SMALL or 8 * cells < available_memory() / 8 or reading.transpose:
        require_memory(24 * cells, "This table", "Use fewer rows or columns.")
        return from_frame(frame(None), reading)
    indices = [
        n for n in (schema.pandas_metadata or {}).get("index_columns", ()) if isinstance(n, str)
    ]
    tests = pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean
    roles = {*reading.roles, *indices}
    numeric = [
        f.name for f in schema if any(test(f.type) for test in tests) and f.name not in roles
    ]
    others = frame([name for name in schema.names if name not in {*numeric, *indices}])
    pieces = [(p, g, end - size, end) for (p, g, size), end in zip(groups, ends, strict=True)]
    matrix = Blocks(functools.partial(_rows, pieces, numeric), ends[-1], len(numeric), on_disk=True)
    others = others if len(others) else pd.DataFrame(index=range(ends[-1]))
    source = annotated(matrix, others, pd.DataFrame(index=numeric), reading)
    if unused := [name for name in others.columns if name not in reading.roles]:
        source.notes.append(f"Set aside the columns that are not numbers: {listed(unused)}.")
    return attrs.evolve(source, ids=None) if isinstance(others.index, pd.RangeIndex) else source
