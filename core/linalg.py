"""Small dense algebra for kernels. Matrices may be padded: ``size`` says how much is in use."""

import math

import numpy as np

from ._kernel import Array, kernel
from ._logarithm import take_exps, take_logs
from ._tiles import SMALL, multiply

__all__ = [
    "cholesky",
    "dot",
    "draw_gaussian",
    "product",
    "product_nt",
    "solve_lower",
    "solve_upper",
    "take_exps",
    "take_logs",
    "transposed",
]

_NARROW = 32  # OpenBLAS is slower to transpose a narrower matrix than a plain loop is.


@kernel
def dot(a: Array, b: Array) -> float:
    """The inner product over the length of ``a``; quicker than BLAS for short vectors."""
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@kernel
def product(a: Array, b: Array, out: Array) -> None:
    """out = a b. All three are C-contiguous, or ``a`` is the transpose of such an array."""
    if a.size and b.size:
        multiply(a, b, out)
    else:
        out.fill(0.0)


@kernel
def transposed(matrix: Array) -> Array:
    """A C-contiguous copy of the transpose."""
    height, width = matrix.shape
    turned = np.empty((width, height), matrix.dtype)
    whole = height - height % 4
    for top in range(0, whole, 4):
        for j in range(width):
            for i in range(4):
                turned[j, np.uint64(top + i)] = matrix[np.uint64(top + i), j]
    for i in range(whole, height):
        for j in range(width):
            turned[j, i] = matrix[i, j]
    return turned


@kernel
def product_nt(a: Array, b: Array, out: Array) -> None:
    """out = a b'. All three are C-contiguous."""
    if a.size and b.size > SMALL and b.shape[1] >= _NARROW:
        np.dot(a, b.T, out)
    else:
        product(a, transposed(b), out)


@kernel
def cholesky(a: Array, size: int) -> float:
    """Overwrite the lower triangle of ``a`` with its Cholesky factor; return log det(a).

    A pivot that rounding has wiped out is held at the size of that rounding.
    """
    log_det = 0.0
    for h in range(size):
        floor = 1e-15 * a[h, h] + 1e-300
        for g in range(h + 1):
            total = a[h, g]
            for i in range(g):
                total -= a[h, i] * a[g, i]
            if g < h:
                a[h, g] = total / a[g, g]
            else:
                total = max(total, floor)
                a[h, h] = math.sqrt(total)
                log_det += math.log(total)
    return log_det


@kernel
def _substitute(entries: Array, block: Array, h: int, first: int, last: int) -> None:
    """Solve for a block's row h, given its rows in a range, and a triangular matrix's row h."""
    width = block.shape[1]
    whole = last - (last - first) % 4
    for g in range(first, whole, 4):  # Four terms a pass spare loads and stores.
        a, b, c, d = entries[h, g], entries[h, g + 1], entries[h, g + 2], entries[h, g + 3]
        for j in range(width):
            pair = a * block[g, j] + b * block[g + 1, j]
            block[h, j] -= pair + c * block[g + 2, j] + d * block[g + 3, j]
    for g in range(whole, last):
        entry = entries[h, g]
        for j in range(width):
            block[h, j] -= entry * block[g, j]
    scale = 1.0 / entries[h, h]
    for j in range(width):
        block[h, j] *= scale


@kernel
def solve_lower(root: Array, block: Array, size: int) -> None:
    """block = root^-1 block, for a lower-triangular root and a block of column vectors."""
    for h in range(size):
        _substitute(root, block, h, 0, h)


@kernel
def solve_upper(root: Array, block: Array, size: int) -> None:
    """block = root'^-1 block, for a lower-triangular root and a block of column vectors."""
    upper = root.T
    for h in range(size - 1, -1, -1):
        _substitute(upper, block, h, h + 1, size)


@kernel
def draw_gaussian(rng: np.random.Generator, precision: Array, vector: Array, size: int) -> None:
    """Overwrite ``vector`` b with a draw from N(P^-1 b, P^-1), and P with its factor."""
    cholesky(precision, size)
    for h in range(size):
        total = vector[h]
        for g in range(h):
            total -= precision[h, g] * vector[g]
        vector[h] = total / precision[h, h]
    for h in range(size - 1, -1, -1):
        total = vector[h] + rng.standard_normal()
        for g in range(h + 1, size):
            total -= precision[g, h] * vector[g]
        vector[h] = total / precision[h, h]
