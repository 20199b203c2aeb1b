"""From a source to a description of each column, and the values of those that are clustered.

What the user says comes first, then what the file declares, and then the values. No reader, and no
way of holding the values, has rules of its own.
"""

import contextlib
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from factormix.core import FactormixError
from factormix.core.engine import listed, printable
from factormix.registry import Part
from factormix.registry.engine import EVERY_COLUMN

from .._blocks import NARROW, Blocks
from .._description import ASIDE, CLUSTERED, REFUSED, Description, Remark
from .._names import is_id_name, position, shortened
from .._numbers import numeric_codes
from .._reading import Reading
from .._source import Source
from ._answers import is_no_answer
from ._cells import DATES, NUMBERS, STRAYS, TEXT, Cells, read_cells
from ._codes import erased_doubts
from ._given import Given, part_of
from ._identity import may_number_rows, names_rows, numbers_rows
from ._scan import scan
from ._useless import set_aside_useless, tick_boxes
from ._values import Values, stray_error

NOT_TICKED = "not ticked"
_MOST_UNASKED = 50  # Answers of a column that is taken for categories with no word from the user.


class Columns:
    """Each step settles the roles of some columns that are still to be clustered."""

    def __init__(
        self,
        source: Source,
        names: list[str],
        reading: Reading,
        roles: Mapping[int, str],
        in_spec: Mapping[str, Part],
    ) -> None:
        self._source = source
        self._reading = reading
        self._names = names
        self._given = Given.of(source, names, reading, in_spec)
        places = {name: j for j, name in enumerate(names)}
        self._kept = {places.get(name) or position(names, name) for name in reading.keep}
        self._kept |= {places[name] for name in self._given.asked if name in places}
        for name in reading.missing_by_column or ():
            position([*names, *source.extras], name)
        self.descriptions = [Description(name) for name in names]
        for j, role in roles.items():
            self.descriptions[j].settle(role, "it was named for that")
        self.id_column: int | None = None
        self.doubts: list[str] = []
        self.blanks: dict[int, list[float]] = {}
        self.ticked: list[int] = []
        self._refusal: FactormixError | None = None
        self._follow_format()
        self.offered = self._clustered()
        self.values = self._read()
        self._find_ids()
        self._judge_words()

    def _clustered(self) -> list[int]:
        return [j for j, column in enumerate(self.descriptions) if column.role == CLUSTERED]

    def _set_aside(self, places: list[int], what: str, reason: str, advice: str) -> None:
        for j in places:
            self.descriptions[j].settle(ASIDE, reason)
        if places:
            names = listed(shortened(self._names[j]) for j in places)
            self._source.notes.append(f"Set aside {what}: {names}. {advice}")

    @property
    def _rows_have_names(self) -> bool:
        named = self._reading.id, self._source.ids, self.id_column
        return any(own is not None for own in named)

    def _take_as_ids(self, reasons: Mapping[int, str]) -> None:
        """The first names the rows, unless they have names."""
        places = list(reasons)
        if places and not self._rows_have_names:
            self.id_column = places.pop(0)
            self.descriptions[self.id_column].settle("id", reasons[self.id_column])
        self._set_aside(places, "what looks like ids", "", "--keep overrules that.")
        for j in places:
            self.descriptions[j].reason = reasons[j]

    def _follow_format(self) -> None:
        free = {*self._clustered()} - self._kept
        if (j := self._source.id_column) in free:
            self._take_as_ids({j: "its format names the rows by it"})
        self._set_aside(
            sorted((free & self._source.aside) - {j}),
            "what this format does not count as data",
            "its format does not count it as data",
            "--keep overrules that.",
        )

    def _read(self) -> Values:
        source, names, given = self._source, self._names, self._given
        typed = {j for j in self.offered if given.for_cells(names[j]) is not None}
        listed_levels = {j for j in typed if isinstance(given.for_cells(names[j]), list)}
        plain = [j for j in self.offered if j not in typed or not given.allows_text(names[j])]
        decimal = source.decimal_mark(plain, self._reading.decimal)
        scale = given.asked.get(EVERY_COLUMN)

        def read(j: int) -> Cells:
            cells, missing = source.column(j), self._reading.missing_in(names[j])
            found = read_cells(names[j], cells, given.for_cells(names[j]), missing, decimal)
            if isinstance(scale, list) and found.form == TEXT and names[j] not in given.asked:
                with contextlib.suppress(FactormixError):  # It has other answers.
                    found = read_cells(names[j], cells, scale, missing, decimal)
            return found

        values = Values.read(source, self.offered, listed_levels, read)
        if isinstance(scale, list) and not any(
            self._is_listed(own) for own in values.cells.values()
        ):
            raise FactormixError(
                f"No column of text has only the answers {listed(scale)}. Check their spelling, "
                "or list the levels of a column by its name."
            )
        return values

    def _is_listed(self, cells: Cells) -> bool:
        return list(cells.labels.values()) == self._given.asked.get(EVERY_COLUMN)

    def _wordy(self) -> dict[int, Cells]:
        clustered = {*self._clustered()}
        found = self.values.cells.items()
        return {j: own for j, own in found if own.form in (TEXT, DATES) and j in clustered}

    def _find_ids(self) -> None:
        """Further right than the first column, text names the rows only if nothing else does."""
        source = self._source
        reasons: dict[int, str] = {}
        wordy = {j: own for j, own in self._wordy().items() if j not in self._kept}
        for j, cells in wordy.items():
            by_name = cells.form == TEXT and is_id_name(source.names[j])
            first = cells.form == TEXT and not (reasons or self._rows_have_names)
            if (j == 0 or by_name or first) and names_rows(source, j):
                reasons[j] = "its text is distinct"
        head = self.values.head()
        for place, j in enumerate(self.values.places):
            own = self.values.cells.get(j)
            bare = own is None or (own.form == NUMBERS and not own.unit and not own.type)
            name = source.names[j] if source.named else "x"
            if bare and j not in self._kept and may_number_rows(name, head[:, place]):
                if reason := numbers_rows(source, j, self.values.get([place])[:, 0]):
                    reasons[j] = reason
                elif is_id_name(name) and len(self.offered) <= NARROW:
                    advice = "If it is one, use --ignore or --adjust."
                    doubt = Remark(
                        "named like an id, but clustered, as its values repeat", advice, True
                    )
                    self.descriptions[j].remark(doubt)
        self._take_as_ids(reasons)

    def _is_category(self, cells: Cells) -> bool:
        if cells.form != TEXT or len(cells.labels) > _MOST_UNASKED:
            return False
        mostly_given = cells.n_given > self._source.n_rows / 2
        return len(cells.labels) <= max(cells.n_given / 2, 2 * mostly_given)

    def _judge_words(self) -> None:
        """Among numbers, text may be the classes that are sought, so it needs a type or a role."""
        wordy, given = self._wordy(), self._given
        typed = {
            j
            for j, own in wordy.items()
            if given.allows_text(self._names[j]) or self._is_listed(own)
        }
        categories = {j for j, own in wordy.items() if self._is_category(own)}
        used = len(self._clustered())
        unasked = {j for j in categories if not given.names(self._names[j])}
        mostly = 2 * len(unasked | typed) > used and 2 * len(unasked) > used - len(typed - unasked)
        if mostly or self._source.of_answers or given.all_categories:
            typed |= unasked
        # One answer alone is a tick box or a constant.
        typed |= {j for j, own in wordy.items() if own.form == TEXT and len(own.labels) == 1}
        left = [j for j in wordy if j not in typed]
        optional = [j for j in left if j in self._source.optional and j not in self._kept]
        advice = "To cluster by one, give it the type categorical."
        self._set_aside(
            optional, "dates and other text", "it is neither numbers nor answers", advice
        )
        self._refuse({j: wordy[j] for j in left if j not in optional})

    def _refuse(self, wordy: Mapping[int, Cells]) -> None:
        if wordy:
            self._refusal = words_error({self._names[j]: cells for j, cells in wordy.items()})
        for j, cells in wordy.items():
            self.descriptions[j].settle(REFUSED, f"{cells.kind}: give it a role or a type")
        for j, cells in reversed(self.values.cells.items()):
            if cells.form == STRAYS:
                self._refusal = stray_error(self._source, self._names[j], cells)
                self.descriptions[j].settle(REFUSED, f"numbers, but also {cells.example[:30]!r}")

    def raise_refusal(self) -> None:
        if self._refusal:
            raise self._refusal

    def let_go(self) -> Source:
        """Drop the source's own copy of the cells, before another is made."""
        self._source = attrs.evolve(self._source, column=np.empty, matrix=None)
        return self._source

    def _unanswered_codes(self) -> None:
        """A file's own codes for "Don't know" and the like are no ratings."""
        for name, labels in self._source.labels.items():
            j = self._names.index(name)
            kind = self._given.for_cells(name) or self._source.types.get(name)
            nominal = kind is not None and not part_of(kind).ordered
            codes = [code for code, label in labels.items() if is_no_answer(label)]
            if codes and not nominal and j in self.values.places:
                self.blanks[j] = codes
                words = listed(sorted(repr(labels[code]) for code in codes), 3)
                advice = "To keep it as an answer, give the type: --types '{column}=categorical'."
                self.descriptions[j].remark(Remark(f"{words} was taken as missing", advice))

    def _blank(self) -> None:
        values, worded = self.values, {*self._wordy()}
        if codes := numeric_codes(self._reading.missing):
            numeric = [place for place, j in enumerate(values.places) if j not in worded]
            names = [self._names[values.places[place]] for place in numeric]
            self.doubts += erased_doubts(values.head()[:, numeric], codes, names)
        self._unanswered_codes()
        values.blank(self._reading, self._names, self.blanks, worded)

    def _tick(self, places: list[int]) -> None:
        values = self.values
        cells = values.get(places)
        values.put({place: 1.0 - np.isnan(cells[:, i]) for i, place in enumerate(places)})
        advice = "If it means that the answer is unknown, --ignore the column."
        for j in (values.places[place] for place in places):
            word = values.cells[j].labels.get(0.0, "ticked") if j in values.cells else "ticked"
            labels = {0.0: NOT_TICKED, 1.0: word}
            remark = Remark("an empty cell was taken as a box that is not ticked", advice)
            reason = "one answer or nothing"
            values.cells[j] = Cells(
                np.empty(0), labels=labels, type="ordinal", reason=reason, remarks=[remark]
            )
            self.ticked.append(j)

    def look_at_values(self) -> None:
        """The one pass over all the values, and all that needs it."""
        values = self.values
        values.keep([self.descriptions[j].role == CLUSTERED for j in values.places])
        self._blank()
        self.scan = scan(values.matrix)
        worded = np.isin(values.places, list(self._wordy()))
        if boxes := tick_boxes(self.scan, worded):
            self._tick(boxes)
            self.scan = scan(values.matrix)
        own = [self.descriptions[j] for j in values.places]
        for j, column, gaps in zip(values.places, own, self.scan.gaps.tolist(), strict=True):
            column.missing = gaps
            if cells := values.cells.get(j):
                column.reason = "" if column.name in self._given.asked else cells.reason
                column.levels = list(cells.labels.values()) or None
                column.remarks = (*column.remarks, *cells.remarks)
        sparse = isinstance(values.matrix, Blocks) and values.matrix.is_sparse
        useful = set_aside_useless(own, self.scan, self._source.notes, copies=not sparse)
        values.keep(useful)
        self.scan = self.scan.only(np.flatnonzero(useful))

    def types(self) -> dict[str, Any]:
        """What the user said of the clustered columns, and what their spelling settles."""
        given = self._given
        asked = {name: own for name, own in given.asked.items() if not isinstance(own, list)}
        found = {}
        for j in self.values.places:
            name, cells = self._names[j], self.values.cells.get(j)
            if cells and cells.form != NUMBERS:
                unsaid = not given.names(name) and EVERY_COLUMN not in asked
                found[name] = (unsaid and given.all_categories) or cells.type
            elif cells and cells.type and EVERY_COLUMN not in asked:
                found[name] = given.in_spec.get(name) or given.all_categories or cells.type
        left = {EVERY_COLUMN, *(self._names[j] for j in self.values.places)}
        return found | {name: own for name, own in asked.items() if name in left}


def words_error(wordy: Mapping[str, Cells]) -> FactormixError:
    found = listed((f"{name!r} ({cells.kind})" for name, cells in wordy.items()), 5)
    return FactormixError(
        f"These columns hold something other than numbers: {found}. Leave them out with "
        "--ignore, name one as --id, --truth, --known or --adjust, or cluster by it with "
        f"--types {printable(next(iter(wordy)))}=categorical."
    )
