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
    is_printed
        Whether the terminal shows it after a fit. The report and the folder have them all.
    """

    name: str
    table: Columns
    title: str
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = ()
    figure: "Callable[[], Figure] | None" = None
    is_printed: bool = True

    @classmethod
    def lacking(cls, name: str, title: str, reason: object) -> "Section":
        """In place of one that cannot be made, so that the report says why."""
        return cls(name, {}, title, [], [str(reason)], is_printed=False)
