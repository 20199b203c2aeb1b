"""Matrices in HDF5 files and zarr stores, read by rows. A reader holds no open file."""

import contextlib
import functools
import io
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from factormix.core import FactormixError
from factormix.core.engine import require_memory

from .._blocks import Blocks, require_dense_blocks


@attrs.frozen
class Store:
    """``place`` is a path, or the bytes of an HDF5 file."""

    place: str | bytes
    kind: str

    @contextlib.contextmanager
    def open(self) -> Iterator[Any]:
        if self.kind == "hdf5":
            import h5py

            place = io.BytesIO(self.place) if isinstance(self.place, bytes) else self.place
            with h5py.File(place, "r") as file:
                yield file
            return
        try:
            import zarr
        except ImportError:
            raise FactormixError("A zarr store needs zarr. Run: pip install zarr") from None
        yield zarr.open(self.place, mode="r")

    def _dense_rows(self, key: str, first: int, last: int) -> Any:
        with self.open() as root:
            return (root[key] if key else root)[first:last]

    def _sparse_rows(self, key: str, width: int, first: int, last: int) -> Any:
        import scipy.sparse

        with self.open() as root:
            starts = root[key]["indptr"][first : last + 1].astype(np.int64)
            data, places = (root[key][n][starts[0] : starts[-1]] for n in ("data", "indices"))
        kind = np.int32 if len(data) < 2**31 else np.int64
        parts = data, places.astype(kind, copy=False), (starts - starts[0]).astype(kind)
        rows = scipy.sparse.csr_array(parts, shape=(last - first, width))
        rows.check_format()  # SciPy's own loops trust the indices.
        return rows

    def by_rows(self, key: str, shape: tuple[int, int]) -> Blocks:
        """A group of ``data``, ``indices`` and ``indptr``, whose major axis is the rows."""
        with self.open() as root:
            size = root[key]["data"].size * (root[key]["data"].dtype.itemsize + 4)
        return Blocks.stored(functools.partial(self._sparse_rows, key, shape[1]), shape, size)

    def matrix(self, key: str) -> Any:
        """An array, or a sparse matrix as AnnData encodes it."""
        with self.open() as root:
            node = root[key] if key else root
            if hasattr(node, "dtype"):
                if len(node.shape) != 2:
                    require_memory(
                        24 * node.size, "This array", "Give a table of rows and columns."
                    )
                    return node[...]
                size = node.size * node.dtype.itemsize
                require_dense_blocks(*node.shape)
                return Blocks.stored(functools.partial(self._dense_rows, key), node.shape, size)
            marks = dict(node.attrs)
            stored = node["data"].size
        n, p = map(int, marks["shape" if "shape" in marks else "h5sparse_shape"])
        if "csr" in str(marks.get("encoding-type", marks.get("h5sparse_format"))):
            return self.by_rows(key, (n, p))
        require_memory(24 * stored, "A matrix stored by columns (CSC)", "Save it as CSR.")
        return self._sparse_rows(key, n, 0, p).T
