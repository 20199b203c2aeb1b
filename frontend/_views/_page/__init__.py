"""report.html: one page to explore, which needs no network and no server."""

from ._write import in_notebook, load_templates, page, write_report

__all__ = ["in_notebook", "load_templates", "page", "write_report"]
