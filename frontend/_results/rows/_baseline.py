"""The fitted values that a batch of new rows is checked against."""

import functools

import attrs
import numpy as np

from factormix._input import dense
from factormix.core import Array
from factormix.core.partitions import spaced

from ..clusters._clustering import Clustering

COMPARED_CELLS, _FEWEST_COMPARED, _MOST_COMPARED = 400_000, 100, 2000


@attrs.frozen(eq=False)
class Baseline:
    """(rows, columns) ``values``, their clusters, and (2, columns) ``limits`` that none is beyond.

    Each column is read by itself, so a line of the values need not be any one row's.
    """

    values: Array
    labels: Array
    limits: Array


def compared_rows(n_rows: int, n_columns: int) -> Array:
    count = np.clip(COMPARED_CELLS // n_columns, _FEWEST_COMPARED, _MOST_COMPARED)
    return spaced(n_rows, int(count))


@functools.singledispatch
def baseline_of(clustering: Clustering) -> Baseline:
    """Some of the sampled rows. A fit without rows has averages in their place."""
    sample = clustering.run.prepared.sample.values
    rows = compared_rows(*sample.shape)
    values = dense(sample[rows]).astype(float)
    limits = np.array([np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)])
    return Baseline(values, clustering.sampled_labels[rows], limits)
