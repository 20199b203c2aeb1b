"""Summaries of the stored draws, and the tools that a fit shares with them."""

from ._axes import Axes, axes_of, mean_axes
from ._clusters import ClusterDraw, align, cluster_draws, groups_of, mean_loadings, varimax_rotation
from ._oblique import in_factors, oblimin_loadings, pattern_axes, rotated_axes
from ._partition import PartitionEstimate, best_partition, canonical, describe
from ._relabel import agreeing_counts, favour, largest_first, numbers_by_size

__all__ = [
    "Axes",
    "ClusterDraw",
    "PartitionEstimate",
    "agreeing_counts",
    "align",
    "axes_of",
    "best_partition",
    "canonical",
    "cluster_draws",
    "describe",
    "favour",
    "groups_of",
    "in_factors",
    "largest_first",
    "mean_axes",
    "mean_loadings",
    "numbers_by_size",
    "oblimin_loadings",
    "pattern_axes",
    "rotated_axes",
    "varimax_rotation",
]
