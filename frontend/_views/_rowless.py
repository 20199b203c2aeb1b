"""A fit that was saved without its rows. What is not here either needs none, or is refused."""

import os
from collections import Counter
from typing import TYPE_CHECKING

from factormix._results import (
    Kept,
    RowlessClustering,
    Typicality,
    refuse,
    save_rowless,
)
from factormix.core import Array

from . import _tables, _terminal
from ._fit import Fit
from ._summary import FORMAT, Summary, model_line

if TYPE_CHECKING:
    import pandas as pd

_LEVEL = 0.95  # Of the intervals that are kept.


class RowlessSummary(Summary):
    """It has only some of the entries."""

    def __repr__(self) -> str:
        headline = (
            f"{self['n_clusters']} cluster(s) of {self['n_rows']:,} rows, on "
            f"{self['n_columns']:,} columns. The rows are not in this fit; it predicts new ones."
        )
        sizes = [f"{size:,}" for size in self["sizes"]]
        starts = _terminal.text_table(
            [("cluster", "rows"), *zip(self["names"], sizes, strict=True)]
        )
        marks = [["what marks it: plain averages and shares of its rows"], *self["marks"]]
        blocks = [
            _terminal.wrapped(self["warnings"], "Warning: "),
            _terminal.wrapped([headline]),
            list(map(_terminal.with_marks, starts, marks)),
            _terminal.wrapped([self["model"]], "Model: "),
        ]
        return "\n\n".join("\n".join(block) for block in blocks if block)


class RowlessFit(Fit):
    """It predicts new rows as the whole fit does, and has the clusters' main figures."""

    _clustering: RowlessClustering

    @property
    def _kept(self) -> Kept:
        return self._clustering.kept

    @property
    def _typicality(self) -> Typicality:
        return self._clustering.typicality

    @property
    def reasons(self) -> list[str]:
        refuse()

    @property
    def warnings(self) -> list[str]:
        if not (count := self._kept.figures.n_warnings):
            return []
        return [
            f"The whole fit has {count} warning(s), which were left out since they may quote "
            "rows. Ask whoever saved it."
        ]

    @property
    def columns(self) -> list[str]:
        return list(self._kept.like.columns)

    @property
    def types(self) -> dict[str, str]:
        parts = self._kept.prepared.coding.parts
        return {name: part.name for name, part in zip(self.columns, parts, strict=True)}

    @property
    def covariates(self) -> list[str]:
        return list(self._kept.prepared.design.names)

    @property
    def predictors(self) -> list[str]:
        return list(self._kept.prepared.predictors.names)

    @property
    def sizes(self) -> Array:
        return self._kept.figures.sizes.copy()

    @property
    def weights(self) -> Array:  # type: ignore[override]
        return self._kept.figures.weights.copy()

    @property
    def means(self) -> Array:  # type: ignore[override]
        return self._kept.figures.means.copy()

    def frame(self, name: str = "labels", k: int | str | None = None) -> "pd.DataFrame":
        import pandas as pd

        if name != "means":
            refuse()
        columns = pd.Index(self.columns, name="column")
        return pd.DataFrame(self.means, _tables.cluster_index(self), columns)

    def profiles(self, *, level: float = _LEVEL) -> "pd.DataFrame":
        if level != _LEVEL:
            refuse()
        return _tables.data_frame(_tables.with_classes(self, dict(self._kept.figures.profiles)))

    def summary(self) -> Summary:
        return RowlessSummary(
            format=FORMAT,
            warnings=self.warnings,
            n_rows=int(self.sizes.sum()),
            n_columns=len(self.columns),
            n_clusters=self.n_clusters,
            names=self.names,
            sizes=self.sizes.tolist(),
            weights=self.weights.tolist(),
            marks=[list(marks) for marks in self._kept.figures.marks],
            model=model_line(self.spec),
            types=dict(Counter(self.types.values())),
            covariates=self.covariates,
            predictors=self.predictors,
        )

    def save(
        self, path: str | os.PathLike[str], *, overwrite: bool = False, rows: bool = True
    ) -> None:
        """It has no rows to write, whatever ``rows`` is."""
        save_rowless(self._clustering, path, overwrite)

    def __repr__(self) -> str:
        return f"{super().__repr__().removesuffix('>')}; saved without its rows>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
