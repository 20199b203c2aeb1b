"""From draws to an answer: the fit, its diagnostics, tables, plots, report and file."""

from ._fit import Fit, load
from ._partitions import estimate_partition

__all__ = ["Fit", "estimate_partition", "load"]
