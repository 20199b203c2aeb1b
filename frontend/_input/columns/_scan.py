"""One pass over the values, which gives the same whether they are held, sparse or streamed."""

import functools
from typing import Any

import attrs
import numpy as np

from factormix.core import Array

from .._blocks import Blocks, dense, is_sparse, sample_stride

_HELD_BLOCK_CELLS = 200_000
_SPREADER = np.uint64(0x9E3779B97F4A7C15)


@attrs.frozen(eq=False)
class Scan:
    """Of the columns.

    Attributes
    ----------
    limits, gaps
        (2, columns) least and greatest values, and (columns,) how many cells are missing.
    marks
        (columns,) checksums.
    sums, blank
        (rows,): each row's sum, and whether it has no value at all.
    sample
        Evenly spaced rows, dense.
    """

    limits: Array
    gaps: Array
    marks: Array
    sums: Array
    blank: Array
    sample: Array

    def only(self, columns: Array) -> "Scan":
        if len(columns) == len(self.gaps):
            return self
        return attrs.evolve(
            self,
            limits=self.limits[:, columns],
            gaps=self.gaps[columns],
            marks=self.marks[columns],
            sample=self.sample[:, columns],
        )

    def logged(self, values: Any) -> "Scan":
        """Once log(1 + x) has been taken of the values. If they are held, the sample is of them."""
        sample = (
            np.log1p(self.sample)
            if isinstance(values, Blocks)
            else values[:: sample_stride(*values.shape)]
        )
        return attrs.evolve(self, limits=np.log1p(self.limits), sample=sample)


def _bits(cells: Array) -> Array:
    """The same for equal numbers of any precision, and 0 for 0."""
    wide = np.add(cells, 0.0, dtype=float)
    wide[np.isnan(wide)] = np.inf
    bits = wide.view(np.uint64)
    bits ^= bits >> np.uint64(32)
    return bits


def _salts(first: int, count: int) -> Array:
    salts = np.arange(first + 1, first + count + 1, dtype=np.uint64) * _SPREADER
    return (salts ^ (salts >> np.uint64(29))) * _SPREADER | np.uint64(1)


def _scan_block(first: int, stride: int, values: Any) -> Scan:
    n, p = values.shape
    salts = _salts(first, n)
    sample = values[-first % stride :: stride]
    if not is_sparse(values):
        limits = np.array([np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)])
        gaps = np.isnan(values)
        marks = np.einsum("i,ij->j", salts, _bits(values))
        with np.errstate(invalid="ignore"):
            sums = np.sum(values, axis=1, dtype=float, where=~gaps)
        return Scan(limits, gaps.sum(axis=0), marks, sums, gaps.all(axis=1), sample.copy())

    def around(cells: Array) -> Any:
        return type(values)((cells, values.indices, values.indptr), values.shape)

    stored = np.bincount(values.indices, minlength=p)
    gaps = np.isnan(values.data)
    limits = np.where(stored < n, 0, np.full((2, p), np.nan)).astype(values.dtype)
    np.fmin.at(limits[0], values.indices, values.data)
    np.fmax.at(limits[1], values.indices, values.data)
    marks = around(_bits(values.data)).T @ salts
    sums = around(np.where(gaps, 0, values.data)) @ np.ones(p, values.dtype)
    missing = np.bincount(values.indices[gaps], minlength=p)
    return Scan(limits, missing, marks, sums, np.zeros(n, bool), sample)


def scan(values: Array | Blocks) -> Scan:
    n, p = values.shape
    stride = sample_stride(n, p)
    if isinstance(values, Blocks):
        parts = values.map(
            lambda rows: functools.partial(_scan_block, rows.start, stride), "Reading"
        )
    else:
        step = max(_HELD_BLOCK_CELLS // max(p, 1), 1)
        parts = (
            _scan_block(first, n + 1, values[first : first + step]) for first in range(0, n, step)
        )
    limits = np.full((2, p), np.nan)
    gaps = np.zeros(p, int)
    marks = np.zeros(p, np.uint64)
    sums, blank, samples = [], [], []
    for part in parts:
        limits = np.array([np.fmin(limits[0], part.limits[0]), np.fmax(limits[1], part.limits[1])])
        gaps += part.gaps
        marks += part.marks
        sums.append(part.sums)
        blank.append(part.blank)
        samples.append(dense(part.sample))
    sample = np.vstack(samples, dtype=float) if isinstance(values, Blocks) else values[::stride]
    return Scan(limits, gaps, marks, np.concatenate(sums), np.concatenate(blank), sample)
