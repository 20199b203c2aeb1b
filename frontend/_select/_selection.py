"""The result of comparing models."""

import html
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs

from factormix._views import Fit, classification, selection_plot, text_table
from factormix.core.engine import printable

from ._maxima import CRITERIA

if TYPE_CHECKING:
    import pandas as pd

SE, DIFFERENCE_SE, UNRELIABLE = "se", "difference_se", "unreliable_rows"
TRAIT = "1 trait, no classes"
_WIDTH = 100

# A column of the table, its heading, and its format.
_Column = tuple[str, str, str]
_OF_DRAWS = (("clusters", "clusters", ".0f"), ("factors", "factors", ""))
_OF_MAXIMA = (
    ("log_likelihood", "log likelihood", ".3f"),
    ("parameters", "parameters", ".0f"),
    *((name.upper(), name.upper(), ".2f") for name in CRITERIA),
)
_OF_CLASSES = (
    ("entropy", "entropy", ".2f"),
    ("smallest_class", "smallest class", ".1%"),
    ("p_value", "bootstrap p", ".3f"),
)
_OF_ROWS = (
    (SE, "se", ".1f"),
    (DIFFERENCE_SE, "se of difference", ".1f"),
    (UNRELIABLE, "unreliable rows", ".0f"),
    ("ari", "ari", ".3f"),
)


def _text(table: "pd.DataFrame", columns: Sequence[_Column]) -> list[str]:
    """Columns that would pass the width go into another table below, with the models again."""
    shown = [("model", "model", ""), *(column for column in columns if column[0] in table)]
    rows = [[heading for _, heading, _ in shown]]
    rows += [
        ["" if row[name] != row[name] else format(row[name], form) for name, _, form in shown]
        for _, row in table.iterrows()
    ]
    for count in range(len(shown), 1, -1):
        lines = text_table([row[:count] for row in rows])
        if max(map(len, lines)) <= _WIDTH:
            break
    return [*lines, "", *_text(table, shown[count:])] if shown[count:] else lines


def _by_family(table: "pd.DataFrame") -> "pd.DataFrame":
    """Each model's numbers of classes together, and the trait last."""
    keys = {
        "is_trait": table.model == TRAIT,
        "rank": table.factors.astype(int),
        "family": table.model.str.partition(", ")[2],
    }
    return table.assign(**keys).sort_values([*keys, "clusters"], kind="stable")


@attrs.frozen(eq=False, repr=False)
class Selection:
    """``best`` is the winner, an ordinary fit. ``table`` has a line for each model, best first.

    ``notes`` say what the table should not be read without.

    Under ``loo`` or ``waic``, the table has that criterion's standard error (``se``), that of its
    difference from the best model's (``difference_se``), and the number of ``unreliable_rows``,
    whose Pareto k is too high.

    A table of ``lca``, ``lpa`` or ``growth`` is of maximum-likelihood solutions. ``maximum`` is
    then the fit that is its winning line, and ``best`` is the Bayesian fit of the same model, with
    a warning if that is another solution. Other models are judged by their draws, and ``maximum``
    is None.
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
        ranking = [(self.criterion, self.criterion, ".1f")]
        if "log_likelihood" not in self.table:
            return _text(self._done, [*_OF_DRAWS, *ranking, *_OF_ROWS])
        done = _by_family(self._done)
        ranking *= self.criterion not in CRITERIA
        return [*_text(done, _OF_MAXIMA), "", *_text(done, [*_OF_CLASSES, *ranking, *_OF_ROWS])]

    def _averages(self) -> list[str]:
        """The winner's average probabilities, if it has classes."""
        if self.maximum is None or self.maximum.n_clusters == 1:
            return []
        section = classification.section(self.maximum)
        title = printable(f"{section.title} ({self.table.model.iloc[0]}):")
        return [textwrap.fill(title, _WIDTH), *text_table(section.rows)]

    def __repr__(self) -> str:
        failed = self.table[self.table.error != ""]
        errors = [printable(f"Failed: {row.model}: {row.error}") for row in failed.itertuples()]
        notes = [textwrap.fill(printable(note), _WIDTH) for note in self.notes]
        blocks = [[*self._lines(), *errors], self._averages(), notes]
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def plot(self) -> Any:
        """A matplotlib figure of each model's criterion, best at the top."""
        return selection_plot(self._done, self.criterion)

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        averages = html.escape("\n".join(self._averages()))
        return self.table.to_html(escape=True) + f"<pre>{averages}</pre>" * bool(averages) + notes
