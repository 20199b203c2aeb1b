"""Sparse counts of simulated cells, with depths that vary tenfold."""

import numpy as np
import scipy.sparse

GENES, DEPTH = 2000, 220


def dealt(profiles, labels, rng):
    """Each cell's molecules are dealt to genes, which gives Poisson counts."""
    depths = rng.poisson(DEPTH * 10 ** rng.uniform(-0.5, 0.5, len(labels)))
    rows = np.repeat(np.arange(len(labels), dtype=np.int32), depths)
    genes = profiles[labels[rows], rng.integers(profiles.shape[1], size=len(rows))]
    ones = np.ones(len(rows), np.float32)
    return scipy.sparse.csr_array((ones, (rows, genes)), shape=(len(labels), GENES))


def urns(rates, rng):
    """(types, many): genes, each about as often as its rate says."""
    return np.array([rng.choice(GENES, 2**17, p=own / own.sum()) for own in rates], np.int16)
