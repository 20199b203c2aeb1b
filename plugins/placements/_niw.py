"""Weighted Gaussian points under a normal-inverse-Wishart prior, its parameters integrated out.

``prior`` is (kappa0, nu0, xi^2). A cluster is its ``head`` (rows, kappa, log det of the scale S),
its ``centre`` and the ``inverse`` of S. Terms that no partition changes are left out.
"""

import math

import numpy as np

from factormix.core import Array, kernel
from factormix.core.linalg import cholesky, product, product_nt, solve_upper

Prior = tuple[float, float, float]


@kernel
def summarise(
    scores: Array,
    row_weights: Array,
    rows: Array,
    prior: Prior,
    head: Array,
    centre: Array,
    root: Array,
) -> None:
    """The posterior given some rows, with the Cholesky factor of its scale in ``root``."""
    q = len(centre)
    kappa = prior[0]
    centre.fill(0.0)
    for b in range(len(rows)):
        i = np.uint64(rows[b])
        weight = row_weights[i]
        kappa += weight
        for h in range(q):
            centre[h] += weight * scores[i, h]
    block = np.empty((len(rows) + 1, q))
    for h in range(q):
        centre[h] /= kappa
        block[len(rows), h] = math.sqrt(prior[0]) * centre[h]
    for b in range(len(rows)):
        i = np.uint64(rows[b])
        weight = math.sqrt(row_weights[i])
        for h in range(q):
            block[b, h] = weight * (scores[i, h] - centre[h])
    product(block.T, block, root)
    for h in range(q):
        root[h, h] += prior[2]
    head[0] = len(rows)
    head[1] = kappa
    head[2] = cholesky(root, q)


@kernel
def invert(root: Array, inverse: Array) -> None:
    half = np.zeros(root.shape)
    for h in range(len(root)):
        half[h, h] = 1.0
    solve_upper(root, half, len(root))
    product_nt(half, half, inverse)


@kernel
def log_marginal(head: Array, q: int, prior: Prior) -> float:
    nu = prior[1] + head[0]
    total = 0.5 * (
        q * (prior[1] * math.log(prior[2]) + math.log(prior[0] / head[1])) - nu * head[2]
    )
    for h in range(q):
        total += math.lgamma(0.5 * (nu - h)) - math.lgamma(0.5 * (prior[1] - h))
    return total


@kernel
def log_gamma_ratio(nu: float, q: int) -> float:
    return math.lgamma(0.5 * (nu + 1.0)) - math.lgamma(0.5 * (nu + 1.0 - q))


@kernel
def direction(point: Array, centre: Array, inverse: Array, out: Array) -> float:
    """out = S^-1 d for d = point - centre; returns d' S^-1 d."""
    q = len(centre)
    distance = 0.0
    for h in range(q):
        total = 0.0
        for g in range(q):
            total += inverse[h, g] * (point[g] - centre[g])
        out[h] = total
        distance += total * (point[h] - centre[h])
    return max(distance, 0.0)


@kernel
def absorb(
    point: Array,
    weight: float,
    toward: Array,
    distance: float,
    head: Array,
    centre: Array,
    inverse: Array,
) -> None:
    """Add a point, given its `direction`, by Sherman and Morrison; a negative weight removes it."""
    kappa = head[1] + weight
    pull = head[1] * weight / kappa
    growth = max(1.0 + pull * distance, 1e-12)
    for h in range(len(centre)):
        centre[h] += weight / kappa * (point[h] - centre[h])
        entry = pull / growth * toward[h]
        for g in range(len(centre)):
            inverse[h, g] -= entry * toward[g]
    head[0] += 1.0 if weight > 0.0 else -1.0
    head[1] = kappa
    head[2] += math.log(growth)
