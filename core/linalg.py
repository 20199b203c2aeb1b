"""Small dense algebra for kernels. Matrices may be padded: ``size`` says how much is in use."""

import math

import numpy as np

from ._kernel import Array, kernel
from ._logarithm import take_logs

__all__ = [
    "cholesky",
    "dot",
    "draw_gaussian",
    "product",
    "product_nt",
    "solve_lower",
    "solve_upper",
    "take_logs",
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
    """out = a b, by BLAS. All three are C-contiguous."""
    if a.size and b.size:
        np.dot(a, b, out)
    else:
        out.fill(0.0)


@kernel
def product_nt(a: Array, b: Array, out: Array) -> None:
    """out = a b', by BLAS. All three are C-contiguous."""
    height, width = b.shape
    if a.size and b.size and width >= _NARROW:
        np.dot(a, b.T, out)
        return
    turned = np.empty((width, height), b.dtype)
    for j in range(width):
        for i in range(height):
            turned[j, i] = b[i, j]
    product(a, turned, out)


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
def solve_lower(root: Array, block: Array, size: int) -> None:
    """block = root^-1 block, for a lower-triangular root and a block of column vectors."""
    width = block.shape[1]
    for h in range(size):
        for g in range(h):
            entry = root[h, g]
            for j in range(width):
                block[h, j] -= entry * block[g, j]
        scale = 1.0 / root[h, h]
        for j in range(width):
            block[h, j] *= scale


@kernel
def solve_upper(root: Array, block: Array, size: int) -> None:
    """block = root'^-1 block, for a lower-triangular root and a block of column vectors."""
    width = block.shape[1]
    for h in range(size - 1, -1, -1):
        for g in range(h + 1, size):
            entry = root[g, h]
            for j in range(width):
                block[h, j] -= entry * block[g, j]
        scale = 1.0 / root[h, h]
        for j in range(width):
            block[h, j] *= scale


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
