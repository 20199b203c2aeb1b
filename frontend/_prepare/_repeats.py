"""Rows that repeat others, and whether chance would explain them."""

import functools

import numpy as np

from factormix._input import Blocks, Table
from factormix.core import Array

_MOST_TRIED = 60


def _mixed(values: Array, salts: Array) -> Array:
    """A 64-bit hash of each cell (the finaliser of SplitMix64)."""
    bits = (
        np.nan_to_num(values + 0.0, nan=np.inf, posinf=np.inf).astype(float).view(np.uint64) + salts
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits ^ (bits >> np.uint64(31))


@functools.lru_cache(4)
def _salts(count: int) -> Array:
    return np.random.default_rng(0).integers(2**63, size=count, dtype=np.uint64)


def _keys(table: Table) -> Array:
    totals = [] if table.totals is None else [table.totals]
    beside = np.column_stack(
        [table.covariates.values, table.known_codes, *totals, *table.sides.values()]
    )
    salts, values = _salts(len(table.columns) + beside.shape[1]), table.values
    step = 1 + 1_000_000 // len(salts)
    blocks = (
        np.hstack([values[i : i + step], beside[i : i + step]]) for i in range(0, len(values), step)
    )
    return np.concatenate([_mixed(block, salts).sum(axis=1) for block in blocks])


def distinct_rows(table: Table) -> tuple[Array, Array]:
    """The first of each set of identical rows, in order, and each row's place among those."""
    if isinstance(table.values, Blocks):
        return np.arange(len(table.ids)), np.arange(len(table.ids))
    _, firsts, inverse = np.unique(_keys(table), return_index=True, return_inverse=True)
    return np.sort(firsts), np.argsort(np.argsort(firsts))[inverse]


def are_copies(table: Table) -> bool:
    """Whether rows repeat although few differ in just one column, as they would by chance."""
    firsts = distinct_rows(table)[0]
    if len(firsts) == len(table.ids) or len(firsts) < 2:
        return False
    if len(table.columns) > _MOST_TRIED:
        return True
    cells = _mixed(table.values[firsts], _salts(len(table.columns)))
    keys, near = cells.sum(axis=1), np.zeros(len(firsts), bool)
    for column in cells.T:
        _, inverse, counts = np.unique(keys - column, return_inverse=True, return_counts=True)
        near |= counts[inverse] > 1
    if len(table.columns) <= 2:  # One column's own ties say more than near misses can.
        repeated = np.bincount(distinct_rows(table)[1]) > 1
        gaps = [np.diff(np.unique(own[~np.isnan(own)])) for own in table.values.T]
        fine = all(len(own) > 5 and np.median(own) > 20 * own.min() for own in gaps)
        return bool(fine and repeated.mean() > 0.2)
    return bool(near.mean() < 0.1)
