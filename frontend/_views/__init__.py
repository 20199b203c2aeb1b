"""A fit as people and other libraries see it: tables, the summary, plots and the report."""

from . import _beside as beside
from ._fit import Fit, load
from ._selection_plot import selection_plot
from ._summary import model_line, text_table
from ._tables import assignments, write_csv, write_frame, write_rows

__all__ = [
    "Fit",
    "assignments",
    "beside",
    "load",
    "model_line",
    "selection_plot",
    "text_table",
    "write_csv",
    "write_frame",
    "write_rows",
]
