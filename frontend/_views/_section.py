"""One comparison between the clusters, as the terminal, the folder and the report all show it."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import attrs

from ._tables import Columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(eq=False)
class Section:
    """Its ``name`` is that of its CSV file, which holds the whole ``table``.

    Attributes
    ----------
    title, rows
        What a reader sees: a sentence, and a short table of text whose first row is its heading.
    notes
        What must be said with it.
    figure
        Draws it. Only this imports matplotlib, which is slow.
    """

    name: str
    table: Columns
    title: str
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    figure: "Callable[[], Figure] | None" = None
