"""The markers of counts, as the report shows them."""

import functools
from typing import TYPE_CHECKING

from factormix._results import Answer, Workings, own_profile
from factormix.core.engine import printable

from ._headline import sample_note
from ._markers import markers
from ._numbers import title
from ._section import Section

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED = 8


def _dots(fit: Answer) -> "Figure":
    from ._dot_plot import dots

    return dots(fit)


def sections(fit: Answer) -> list[Section]:
    """The markers, for a fit that has counts and several clusters."""
    workings = Workings(fit)
    if fit.n_clusters == 1 or not workings.coding.each("uses_depth").any():
        return []
    table = markers(fit)
    rows = [["cluster", "markers"]]
    for k, name in enumerate(fit.names):
        first = table["column"][table["cluster"] == k][:_LISTED]
        rows.append([title(k, name), ", ".join(map(printable, first))])
    notes = ["There are no p-values, since the same data made the clusters."]
    if own_profile(fit).from_sample:
        notes.append(sample_note(len(workings.rows), len(fit.ids)))
    heading = "The columns that mark each cluster, the most specific first"
    drawing = functools.partial(_dots, fit)
    return [Section("markers", table, heading, rows, notes, drawing, is_printed=False)]
