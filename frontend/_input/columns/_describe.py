"""From a source to each column's role, and the cells of those that may be clustered.

What the user says comes first, then what the file declares, and then the values. No reader, and no
way of holding the values, has rules of its own.
"""

import contextlib
import functools
import itertools
from collections.abc import Mapping

import attrs
import numpy as np

from factormix.core import FactormixError
from factormix.core.engine import listed, printable
from factormix.registry import Part
from factormix.registry.engine import EVERY_COLUMN

from .._blocks import NARROW, Blocks
from .._description import ASIDE, CLUSTERED, REFUSED, Description, Remark
from .._names import is_id_name, position, shortened
from .._reading import Reading
from .._source import Source
from ._amounts import is_measured
from ._cells import DATES, NUMBERS, STRAYS, TEXT, Cells, read_cells
from ._given import Given
from ._identity import may_number_rows, names_rows, numbers_rows
from ._values import Values, stray_error
from ._visits import Visits, find_visits
from ._words import answers_beside, is_category

_WIDEST_LONG = 2000  # Columns of a table that could be long data.
_NAMED_LIKE_AN_ID = Remark(
    "named like an id, but clustered, as its values repeat",
    "If it is one, use --ignore or --adjust.",
    doubt=True,
)
_TAKEN_AS_ANSWERS = Remark(
    "text beside ratings was taken as answers, and is clustered",
    "To leave one out, use --ignore or --relate.",
)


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
        self.source = source
        self.reading = reading
        self.names = names
        self.given = Given.of(source, names, reading, in_spec)
        places = {name: j for j, name in enumerate(names)}
        self._kept = {places.get(name) or position(names, name) for name in reading.keep}
        self._kept |= {places[name] for name in self.given.asked if name in places}
        for name in reading.missing_by_column or ():
            position([*names, *source.extras], name)
        self.descriptions = [Description(name) for name in names]
        for j, role in roles.items():
            self.descriptions[j].settle(role, "it was named for that")
        self.id_column: int | None = None
        self._refusal: FactormixError | None = None
        self._follow_format()
        self.offered = self._clustered()
        self.values = self._read()
        self._take_as_ids(self._text_ids() | self._number_ids())
        self.visits = self._find_visits(roles)
        self._judge_words()

    def _clustered(self) -> list[int]:
        return [j for j, column in enumerate(self.descriptions) if column.role == CLUSTERED]

    def _set_aside(self, places: list[int], what: str, reason: str, advice: str) -> None:
        for j in places:
            self.descriptions[j].settle(ASIDE, reason)
        if places:
            names = listed(shortened(self.names[j]) for j in places)
            self.source.notes.append(f"Set aside {what}: {names}. {advice}")

    @property
    def _rows_have_names(self) -> bool:
        named = self.reading.id, self.source.ids, self.id_column
        return any(value is not None for value in named)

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
        if (j := self.source.id_column) in free:
            self._take_as_ids({j: "its format names the rows by it"})
        self._set_aside(
            sorted((free & self.source.aside) - {j}),
            "what this format does not count as data",
            "its format does not count it as data",
            "--keep overrules that.",
        )

    def _read(self) -> Values:
        source, names, given = self.source, self.names, self.given
        listed_levels = {j for j in self.offered if isinstance(given.for_cells(names[j]), list)}
        plain = [j for j in self.offered if not given.is_for_words(names[j])]
        decimal = source.decimal_mark(plain, self.reading.decimal)
        scale = given.asked.get(EVERY_COLUMN)

        def read(j: int) -> Cells:
            cells = source.column(j)
            missing = self.reading.missing_in(names[j])
            column_cells = read_cells(names[j], cells, given.for_cells(names[j]), missing, decimal)
            if (
                isinstance(scale, list)
                and column_cells.form == TEXT
                and names[j] not in given.asked
            ):
                with contextlib.suppress(FactormixError):  # It has other answers.
                    column_cells = read_cells(names[j], cells, scale, missing, decimal)
            return column_cells

        values = Values.read(source, self.offered, listed_levels, read)
        if isinstance(scale, list) and not any(
            self._is_listed(column) for column in values.cells.values()
        ):
            raise FactormixError(
                f"No column of text has only the answers {listed(scale)}. Check their spelling, "
                "or list the levels of a column by its name."
            )
        return values

    def _is_listed(self, cells: Cells) -> bool:
        return list(cells.labels.values()) == self.given.asked.get(EVERY_COLUMN)

    def is_unspoken(self, j: int) -> bool:
        """Whether it holds bare numbers or truths, and neither the user nor a spec names it."""
        cells = self.values.cells.get(j)
        is_bare = cells is None or (cells.form == NUMBERS and not cells.labels)
        return is_bare and j not in self._kept and not self.given.names(self.names[j])

    def wordy(self) -> dict[int, Cells]:
        clustered = {*self._clustered()}
        read = self.values.cells.items()
        return {j: column for j, column in read if column.form in (TEXT, DATES) and j in clustered}

    def _text_ids(self) -> dict[int, str]:
        """Further right than the first column, text names the rows only if nothing else does."""
        reasons: dict[int, str] = {}
        for j, cells in self.values.cells.items():
            by_name = is_id_name(self.source.names[j]) and (j == 0 or cells.form != DATES)
            if cells.form in (TEXT, DATES):
                first = cells.form == TEXT and not (reasons or self._rows_have_names)
                measured = all(map(is_measured, itertools.islice(cells.labels.values(), 20)))
                may_name = by_name or ((j == 0 or first) and not measured)
            else:
                may_name = by_name and bool(cells.unit)  # Such as "10 min", with no heading.
            if may_name and j not in self._kept and names_rows(self.source, j):
                reasons[j] = "its text is distinct"
        return reasons

    def _number_ids(self) -> dict[int, str]:
        reasons = {}
        head = self.values.head()
        for place, j in enumerate(self.values.places):
            cells = self.values.cells.get(j)
            bare = cells is None or (cells.form == NUMBERS and not cells.unit and not cells.type)
            name = self.source.names[j] if self.source.named else "x"
            if not bare or j in self._kept or not may_number_rows(name, head[:, place]):
                continue
            if reason := numbers_rows(self.source, j, self.values.get([place])[:, 0]):
                reasons[j] = reason
            elif is_id_name(name) and len(self.offered) <= NARROW:
                self.descriptions[j].remark(_NAMED_LIKE_AN_ID)
        return reasons

    def _answers_beside_ratings(self, categories: Mapping[int, Cells]) -> set[int]:
        if not categories:
            return set()
        numeric = {*self._clustered()} - self.wordy().keys()
        numbers = self.values.head()[:, [j in numeric for j in self.values.places]]
        names = answers_beside(numbers, {self.names[j]: categories[j] for j in categories})
        answers = {j for j in categories if self.names[j] in names}
        for j in answers:
            self.descriptions[j].remark(_TAKEN_AS_ANSWERS)
        return answers

    def _find_visits(self, roles: Mapping[int, str]) -> Visits | None:
        """Unless the user has said that the rows come in samples, or are visits."""
        source, names = self.source, self.names
        is_huge = len(names) > _WIDEST_LONG or isinstance(source.matrix, Blocks)
        if self.reading.samples or self.reading.subject or not source.named or is_huge:
            return None
        columns = [(name, functools.partial(source.column, j)) for j, name in enumerate(names)]
        naming = {j for j, column in enumerate(self.descriptions) if column.role == "id"}
        like_ids = {j for j, name in enumerate(names) if is_id_name(name)}
        like_ids |= self.wordy().keys() & {0}
        like_ids -= {*roles, *source.aside}
        subjects = [columns[j] for j in sorted(naming | like_ids)]
        if source.ids is not None:
            heading = str(getattr(source.index, "name", None) or "")
            subjects.append((heading, functools.partial(np.asarray, source.ids)))
        return find_visits(subjects, [columns[j] for j in range(len(names)) if j not in naming])

    def _judge_words(self) -> None:
        """Among numbers, text may be the classes that are sought, so it needs a type or a role."""
        wordy = self.wordy()
        given = self.given
        typed = {
            j
            for j, column in wordy.items()
            if given.allows_text(self.names[j]) or self._is_listed(column)
        }
        categories = {j for j, column in wordy.items() if is_category(column, self.source.n_rows)}
        used = len(self._clustered())
        unasked = {j for j in categories if not given.names(self.names[j])}
        mostly = 2 * len(unasked | typed) > used and 2 * len(unasked) > used - len(typed - unasked)
        if mostly or self.source.of_answers or given.all_categories:
            typed |= unasked
        typed |= self._answers_beside_ratings({j: wordy[j] for j in sorted(unasked - typed)})
        # One answer alone is a tick box or a constant.
        lone = {j for j, column in wordy.items() if column.form == TEXT and len(column.labels) == 1}
        typed |= {j for j in lone if not wordy[j].example.startswith("#")}  # A spreadsheet's error.
        left = [j for j in wordy if j not in typed]
        optional = [j for j in left if j in self.source.optional and j not in self._kept]
        advice = "To cluster by one, give it the type categorical."
        self._set_aside(
            optional, "dates and other text", "it is neither numbers nor answers", advice
        )
        self._refuse({j: wordy[j] for j in left if j not in optional})

    def _refuse(self, wordy: Mapping[int, Cells]) -> None:
        if wordy:
            error = words_error({self.names[j]: cells for j, cells in wordy.items()})
            self._refusal = (
                FactormixError(f"{self.visits.advice} {error}") if self.visits else error
            )
        for j, cells in wordy.items():
            self.descriptions[j].settle(REFUSED, f"{cells.kind}: give it a role or a type")
        for j, cells in reversed(self.values.cells.items()):
            if cells.form == STRAYS:
                self._refusal = stray_error(self.source, self.names[j], cells)
                self.descriptions[j].settle(REFUSED, f"numbers, but also {cells.example[:30]!r}")

    def raise_refusal(self) -> None:
        if self._refusal:
            raise self._refusal

    def let_go(self) -> Source:
        """Drop the source's own copy of the cells, before another is made."""
        self.source = attrs.evolve(self.source, column=np.empty, matrix=None)
        return self.source


def words_error(wordy: Mapping[str, Cells]) -> FactormixError:
    culprits = listed((f"{name!r} ({cells.kind})" for name, cells in wordy.items()), 5)
    return FactormixError(
        f"These columns hold something other than numbers: {culprits}. Leave them out with "
        "--ignore, name one as --id, --truth, --known, --adjust or --relate, or cluster by it with "
        f"--types {printable(next(iter(wordy)))}=categorical."
    )
