"""The columns that are to be clustered: their gaps, their tick boxes, and what they say."""

from typing import Any

import numpy as np

from factormix.core.engine import listed
from factormix.registry.engine import EVERY_COLUMN

from .._blocks import NARROW, Blocks
from .._description import ASIDE, CLUSTERED, Remark
from .._numbers import numeric_codes
from .._table import Dummies
from ._answers import is_no_answer
from ._cells import BY_NUMBERS, NUMBERS, TEXT, Cells, taken_as_missing
from ._codes import erased_doubts
from ._describe import Columns
from ._dummies import find_dummies
from ._given import part_of
from ._orders import words_agree
from ._scan import scan
from ._squares import square_error
from ._unordered import order_remarks
from ._useless import set_aside_useless, tick_boxes

NOT_TICKED = "not ticked"
_TICKS = Remark(
    "an empty cell was taken as a box that is not ticked",
    "If it means that the answer is unknown, --ignore the column.",
)


def _folded(dummies: Dummies) -> Remark:
    return Remark(
        f"one category, made of the dummies {listed(dummies.columns, 3)}",
        "To cluster them as they are, name them with --keep.",
    )


class Clustered:
    """Making one takes a pass over all the values, and completes the columns' descriptions."""

    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._source = columns.source
        self._given = columns.given
        self._names = list(columns.names)
        self._worded = {*columns.wordy()}
        self._ticked: list[int] = []
        self.values = values = columns.values
        values.keep([columns.descriptions[j].role == CLUSTERED for j in values.places])
        self.doubts = self._erased() + ([columns.visits.advice] if columns.visits else [])
        self._blanks = self._unanswered_codes()
        values.blank(columns.reading, self._names, self._blanks, self._worded)
        is_as_asked = columns.reading.keep or EVERY_COLUMN in self._given.asked
        if not is_as_asked and (error := square_error(values)):
            raise error
        self.scan = scan(values.matrix)
        self._dummies = self._fold_dummies()
        if boxes := tick_boxes(self.scan, np.isin(values.places, list(self._worded))):
            self._tick(boxes)
            self.scan = scan(values.matrix)
        self._describe()
        self._drop_useless()
        self._doubt_orders()

    @property
    def names(self) -> list[str]:
        return [self._names[j] for j in self.values.places]

    def _erased(self) -> list[str]:
        if not (codes := numeric_codes(self._columns.reading.missing)):
            return []
        numeric = np.flatnonzero(~np.isin(self.values.places, list(self._worded))).tolist()
        names = self.names
        return erased_doubts(self.values.head()[:, numeric], codes, [names[j] for j in numeric])

    def _unanswered_codes(self) -> dict[int, list[float]]:
        """A file's own codes for "Don't know" and the like are no ratings."""
        by_column = {}
        for j, name in zip(self.values.places, self.names, strict=True):
            if not (labels := self._source.labels.get(name)):
                continue
            column = self._columns.descriptions[j]
            kind = self._given.for_cells(name) or self._source.types.get(name)
            if name in self._source.types and not self._given.names(name):
                column.reason = "its codes have labels"
                answers = [
                    labels[code] for code in sorted(labels) if not is_no_answer(labels[code])
                ]
                if kind == "ordinal" and len(answers) > 2 and not words_agree(answers):
                    column.remark(BY_NUMBERS)
            codes = [code for code, label in labels.items() if is_no_answer(label)]
            if codes and (kind is None or part_of(kind).ordered):
                by_column[j] = codes
                column.remark(taken_as_missing([labels[code] for code in codes]))
        return by_column

    def _fold_dummies(self) -> list[Dummies]:
        """The category takes the place of its first dummy."""
        if EVERY_COLUMN in self._given.asked or self._columns.reading.log1p:
            return []
        values, descriptions = self.values, self._columns.descriptions
        found = list(find_dummies(self.scan, self.names, self._columns.is_unspoken, values))
        for dummies, places, marks in found:
            first, *others = (values.places[place] for place in places)
            values.put({places[0]: dummies.codes(marks)})
            labels = {float(code): level for code, level in enumerate(dummies.levels)}
            kind = "categorical" if len(labels) > 2 else "ordinal"
            cells = Cells(np.empty(0), TEXT, labels, kind, reason="columns that exclude each other")
            cells.remarks = [_folded(dummies)]
            values.cells[first] = cells
            self._worded.add(first)
            self._names[first] = descriptions[first].name = dummies.name
            for j in others:
                descriptions[j].settle(ASIDE, f"a dummy of {dummies.name}")
        if found:
            values.keep([descriptions[j].role == CLUSTERED for j in values.places])
            self.scan = scan(values.matrix)
        return [dummies for dummies, *_ in found]

    def _tick(self, places: list[int]) -> None:
        values = self.values
        ticks = 1.0 - np.isnan(values.get(places))
        values.put(dict(zip(places, ticks.T, strict=True)))
        for j in (values.places[place] for place in places):
            word = values.cells[j].labels[0.0] if j in self._worded else "ticked"
            cells = Cells(np.empty(0), labels={0.0: NOT_TICKED, 1.0: word}, type="ordinal")
            cells.reason = "one answer or nothing"
            cells.remarks = [_TICKS]
            values.cells[j] = cells
            self._ticked.append(j)

    def _describe(self) -> None:
        for j, gaps in zip(self.values.places, self.scan.gaps.tolist(), strict=True):
            column = self._columns.descriptions[j]
            column.missing = gaps
            if cells := self.values.cells.get(j):
                column.reason = "" if column.name in self._given.asked else cells.reason
                column.levels = list(cells.labels.values()) or None
                column.remarks += tuple(cells.remarks)

    def _drop_useless(self) -> None:
        matrix = self.values.matrix
        described = [self._columns.descriptions[j] for j in self.values.places]
        sparse = isinstance(matrix, Blocks) and matrix.is_sparse
        useful = set_aside_useless(described, self.scan, self._source.notes, copies=not sparse)
        self.values.keep(useful)
        self.scan = self.scan.only(np.flatnonzero(useful))

    def _doubt_orders(self) -> None:
        """Of bare numbers in a narrow table or a survey, unless their type was given."""
        columns, places = self._columns, self.values.places
        are_counts = columns.reading.log1p or columns.reading.total
        are_typed = EVERY_COLUMN in {*self._given.asked, *self._source.types}
        is_wide = len(places) > NARROW and not self._source.of_answers
        if are_counts or are_typed or is_wide or self._given.all_categories:
            return
        bare = [
            place
            for place, j in enumerate(places)
            if columns.is_unspoken(j) and self._names[j] not in self._source.types
        ]
        for place, remark in order_remarks(self.scan.sample, bare).items():
            columns.descriptions[places[place]].remark(remark)

    def _types(self, cells: dict[str, Cells]) -> dict[str, Any]:
        """What the user said, over what the cells' spelling settles."""
        given = self._given
        asked = {name: kind for name, kind in given.asked.items() if not isinstance(kind, list)}
        types = {}
        for name, column in cells.items():
            if column.form != NUMBERS:
                unsaid = not given.names(name) and EVERY_COLUMN not in asked
                types[name] = (unsaid and given.all_categories) or column.type
            elif column.type and EVERY_COLUMN not in asked:
                types[name] = given.in_spec.get(name) or given.all_categories or column.type
        left = {EVERY_COLUMN, *self.names}
        return types | {name: kind for name, kind in asked.items() if name in left}

    def codings(self) -> dict[str, Any]:
        """The fields of a `Table` that say what its numbers stand for."""
        places = {name: place for place, name in enumerate(self.names)}
        read = self.values.cells.items()
        cells = {self._names[j]: column for j, column in read if self._names[j] in places}
        labels = {
            name: dict(spellings)
            for name, spellings in self._source.labels.items()
            if name in places
        }
        hints = {
            name: kind
            for name, kind in self._source.types.items()
            if not isinstance(kind, list) and (name in places or name == EVERY_COLUMN)
        }
        return {
            "labels": labels
            | {name: column.labels for name, column in cells.items() if column.labels},
            "worded": [name for name, column in cells.items() if column.form != NUMBERS],
            "types": self._types(cells),
            "hints": {} if self._columns.reading.log1p else hints,
            "sides": {
                places[n]: column.sides for n, column in cells.items() if column.sides is not None
            },
            "units": {name: column.unit for name, column in cells.items() if column.unit},
            "blanks": {self._names[j]: codes for j, codes in self._blanks.items()},
            "dummies": [dummies for dummies in self._dummies if dummies.name in places],
            "ticked": [self._names[j] for j in self._ticked if self._names[j] in places],
        }
