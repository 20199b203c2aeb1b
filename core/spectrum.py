"""What the data's leading singular values say, for defaults and starting points."""

import numpy as np

from ._kernel import Array

__all__ = ["count_factors", "embed", "noise_levels", "principal_axes"]

_MOST_FACTORS = 50
_MOST_ROWS = 5000
_SPARE_AXES, _ITERATIONS = 10, 5
_TALL = 2  # Rows to a column.


def _singular_of_tall(matrix: Array) -> tuple[Array, Array]:
    """Singular values and right vectors. Those under 1e-7 of the largest are lost in rounding."""
    squares, vectors = np.linalg.eigh(matrix.T @ matrix)
    return np.sqrt(np.maximum(squares[::-1], 0)), vectors.T[::-1]


def _leading_singular(matrix: Array, rank: int) -> tuple[Array, Array]:
    """Singular values and right vectors, by subspace iteration (Halko, Martinsson and Tropp 2011).

    scikit-learn has this, but takes longer to import than this takes to run.
    """
    from scipy.linalg import lu

    is_wide = matrix.shape[0] < matrix.shape[1]
    tall = matrix.T if is_wide else matrix
    basis = np.random.RandomState(0).normal(size=(tall.shape[1], rank + _SPARE_AXES))
    basis = basis.astype(matrix.dtype)
    for _ in range(_ITERATIONS):
        for side in (tall, tall.T):
            basis = lu(side @ basis, permute_l=True, check_finite=False)[0]
    basis = np.linalg.qr(tall @ basis)[0]
    inner, singular, short = np.linalg.svd(basis.T @ tall, full_matrices=False)
    long = (basis @ inner).T
    left, right = (short, long) if is_wide else (long, short)
    largest = left[np.arange(len(left)), np.abs(left).argmax(axis=1)]
    return singular, right * np.sign(largest)[:, None]


def principal_axes(centred: Array, count: int) -> tuple[Array, Array]:
    """The ``count`` largest variances and their axes (count, columns); zeros beyond the rank."""
    n_rows, n_columns = centred.shape
    rank = min(count, n_rows, n_columns)
    variances = np.zeros(count)
    axes = np.zeros((count, n_columns))
    if rank:
        if min(n_rows, n_columns) > max(2 * rank + 40, 100):
            singular, vectors = _leading_singular(centred, rank)
        elif n_rows >= _TALL * n_columns:
            singular, vectors = _singular_of_tall(centred)
        else:
            _, singular, vectors = np.linalg.svd(centred, full_matrices=False)
        variances[:rank] = singular[:rank] ** 2 / n_rows
        axes[:rank] = vectors[:rank]
    return variances, axes


def embed(data: Array, count: int = 30) -> Array:
    """The rows' leading principal components, or the rows themselves if they are narrow."""
    if data.shape[1] <= count:
        return data
    return data @ principal_axes(data[:: 1 + len(data) // (2 * _MOST_ROWS)], count)[1].T


def count_factors(data: Array) -> tuple[int, float]:
    """How many directions stand above the Marchenko-Pastur edge of the noise, from 1 to 50.

    Also returns the median noise variance that they leave. Columns are weighted by the noise
    that the pass before leaves in them, since unequal noise widens the edge. At most 5,000 evenly
    spaced rows are used.
    """
    count, noise = noise_levels(data)
    return max(count, 1), float(np.median(noise))


def _before_the_bulk(variances: Array, total: float) -> int:
    """Noise that differs between rows spills over the edge, but as a flat bulk below a gap."""
    gaps = (variances[:-1] > 4 * variances[1:]) & (variances[1:] < 6 * variances[-1])
    gaps &= np.cumsum(variances)[:-1] > total / 2
    return int(gaps.argmax()) + 1 if gaps.any() else len(variances)


def noise_levels(data: Array) -> tuple[int, Array]:
    """As `count_factors`, but the count may be 0, and each column has its own noise variance."""
    rows = data[:: -(-len(data) // _MOST_ROWS)]
    rows = rows - rows.mean(axis=0)
    n, p = rows.shape
    most = max(1, min(_MOST_FACTORS, (min(n, p) - 1) // 2))
    spread = np.maximum(rows.var(axis=0), 1e-300)
    noise, count = spread, 0
    for _ in range(4):
        variances, axes = principal_axes(rows / np.sqrt(noise), most)
        total = float(np.sum(spread / noise))
        count = 0
        while count < most:
            level = (total - variances[: count + 1].sum()) / max(p - count - 1, 1)
            level *= n / max(n - count - 2, 1)
            if variances[count] <= 1.1 * level * (1 + np.sqrt(p / n)) ** 2:
                break
            count += 1
        if count == _MOST_FACTORS:
            count = most = _before_the_bulk(variances, total)
        # A column's own leverage is taken out, or a noisy one would pass for a factor.
        left = spread - variances[:count] @ axes[:count] ** 2 * noise
        leverage = np.sum(axes[:count] ** 2, axis=0)
        noise = np.clip(left / np.maximum(1 - leverage, 1e-6) ** 2, 1e-3 * spread, spread)
    return count, noise
