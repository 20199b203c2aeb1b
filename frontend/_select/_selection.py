"""The result of comparing models."""

import html
import textwrap
from typing import TYPE_CHECKING, Any

import attrs

from factormix._views import Fit, selection_plot, text_table
from factormix.core.engine import printable

if TYPE_CHECKING:
    import pandas as pd

SE, DIFFERENCE_SE, UNRELIABLE = "se", "difference_se", "unreliable_rows"

# A column of the table, its heading, and its format.
_OF_CLASSES = (
    ("model", "model", ""),
    ("log_likelihood", "log likelihood", ".3f"),
    ("parameters", "parameters", ".0f"),
    ("BIC", "BIC", ".2f"),
    ("AIC", "AIC", ".2f"),
    ("entropy", "entropy", ".2f"),
    ("smallest_class", "smallest class", ".1%"),
    ("p_value", "bootstrap p", ".3f"),
)
_OF_ROWS = (
    (SE, "se", ".1f"),
    (DIFFERENCE_SE, "se of difference", ".1f"),
    (UNRELIABLE, "unreliable rows", ".0f"),
)


@attrs.frozen(eq=False, repr=False)
class Selection:
    """``best`` is the winner, an ordinary fit. ``table`` has a line for each model, best first.

    ``notes`` say what the table should not be read without.

    Under ``loo`` or ``waic``, the table has that criterion's standard error (``se``), that of its
    difference from the best model's (``difference_se``), and the number of ``unreliable_rows``,
    whose Pareto k is too high.

    A table of ``lca`` or ``lpa`` is of maximum-likelihood solutions. ``maximum`` is then the fit
    that is its winning line, and ``best`` is the Bayesian fit of the same model, with a warning if
    that is another solution. Other models are judged by their draws, and ``maximum`` is None.
    """

    best: Fit
    table: "pd.DataFrame"
    criterion: str
    notes: list[str] = attrs.field(factory=list, kw_only=True)
    maximum: Fit | None = attrs.field(default=None, kw_only=True)

    @property
    def _done(self) -> "pd.DataFrame":
        return self.table[self.table.error == ""]

    def _lines(self) -> list[str]:
        done = self._done
        columns = [
            ("model", "model", ""),
            ("clusters", "clusters", ".0f"),
            ("factors", "factors", ""),
        ]
        ranking = [(self.criterion, self.criterion, ".1f")]
        if "log_likelihood" in done:
            done = done.sort_values(["factors", "clusters"], kind="stable")
            columns = list(_OF_CLASSES)
            ranking *= self.criterion != "bic"
        wanted = [*columns, *ranking, *_OF_ROWS, ("ari", "ari", ".3f")]
        shown = [column for column in wanted if column[0] in done]
        rows = [
            ["" if row[name] != row[name] else format(row[name], form) for name, _, form in shown]
            for _, row in done.iterrows()
        ]
        return text_table([[heading for _, heading, _ in shown], *rows])

    def __repr__(self) -> str:
        failed = self.table[self.table.error != ""]
        errors = [printable(f"Failed: {row.model}: {row.error}") for row in failed.itertuples()]
        notes = [textwrap.fill(printable(note), 100) for note in self.notes]
        return "\n".join([*self._lines(), *errors, *[""][: len(notes)], *notes])

    def plot(self) -> Any:
        """A matplotlib figure of each model's criterion, best at the top."""
        return selection_plot(self._done, self.criterion)

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return self.table.to_html(escape=True) + notes
