"""A fit as people and other libraries see it: tables, the summary, plots and the report."""

from . import _beside as beside
from . import _classification as classification
from . import _composition as composition
from . import _pseudobulk as pseudobulk
from . import _survival as survival
from ._contrast import contrast_sections
from ._csv import write_csv, write_frame, write_rows
from ._effects import cluster_effects
from ._factor_tables import factor_files
from ._fit import Fit
from ._markers import markers
from ._page import figures, load_templates, page, page_begun, page_without_figures, with_figures
from ._questions import questions
from ._regress import regress_sections
from ._rowless import RowlessFit
from ._section import Section
from ._sections import as_text, sections
from ._selection_plot import selection_plot
from ._summary import model_line
from ._tables import Columns, assignments, imputed, profiles
from ._terminal import folded_table, text_table

__all__ = [
    "Columns",
    "Fit",
    "RowlessFit",
    "Section",
    "as_text",
    "assignments",
    "beside",
    "classification",
    "cluster_effects",
    "composition",
    "contrast_sections",
    "factor_files",
    "figures",
    "folded_table",
    "imputed",
    "load_templates",
    "markers",
    "model_line",
    "page",
    "page_begun",
    "page_without_figures",
    "profiles",
    "pseudobulk",
    "questions",
    "regress_sections",
    "sections",
    "selection_plot",
    "survival",
    "text_table",
    "with_figures",
    "write_csv",
    "write_frame",
    "write_rows",
]
