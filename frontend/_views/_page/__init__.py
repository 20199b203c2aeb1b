"""report.html: one page to explore, which needs no network and no server."""

from ._write import (
    figures,
    in_notebook,
    load_templates,
    page,
    page_begun,
    page_without_figures,
    with_figures,
    write_report,
)

__all__ = [
    "figures",
    "in_notebook",
    "load_templates",
    "page",
    "page_begun",
    "page_without_figures",
    "with_figures",
    "write_report",
]
