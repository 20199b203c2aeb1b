"""What is known of a fit's rows beside their values: their samples, donors and conditions."""

import functools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from factormix._input import Covariates, Outcomes, Table, read_outcomes, retyped, texts
from factormix.core import Array, FactormixError
from factormix.core.engine import unknown


@attrs.frozen(eq=False)
class Factor:
    """A column with (rows,) ``codes``: places among its ``levels``, and -1 in a gap."""

    name: str
    codes: Array
    levels: list[str]
    is_numeric: bool = False

    @classmethod
    def of_words(cls, name: str, words: Array) -> "Factor":
        levels = sorted({*words} - {""}, key=lambda word: (word.isdigit() * len(word), word))
        places = {level: place for place, level in enumerate(levels)}
        return cls(name, np.array([places.get(word, -1) for word in words], int), levels)

    @classmethod
    def of_column(cls, columns: Covariates, name: str) -> "Factor":
        values = columns.values[:, columns.names.index(name)]
        if name in columns.levels:
            return cls(name, np.nan_to_num(values, nan=-1).astype(int), columns.levels[name])
        numbers = np.unique(values[~np.isnan(values)])
        codes = np.where(np.isnan(values), -1, np.searchsorted(numbers, values))
        return cls(name, codes, texts(numbers).tolist(), is_numeric=True)

    @property
    def seen(self) -> Array:
        return self.codes >= 0

    @property
    def words(self) -> Array:
        return np.array([*self.levels, ""], object)[self.codes]

    def among(self, kept: Array) -> "Factor":
        """With gaps in the other rows, and without the levels that only those had."""
        codes = np.where(kept, self.codes, -1)
        used = np.unique(codes[codes >= 0])
        codes = np.where(codes >= 0, np.searchsorted(used, codes), -1)
        return attrs.evolve(self, codes=codes, levels=[self.levels[place] for place in used])

    def crossed(self, other: "Factor") -> "Factor":
        """A level for each pair of levels that some row has."""
        seen = self.seen & other.seen
        width = len(other.levels)
        pairs, places = np.unique((self.codes * width + other.codes)[seen], return_inverse=True)
        codes = np.full(len(seen), -1)
        codes[seen] = places
        levels = [f"{self.levels[pair // width]}_{other.levels[pair % width]}" for pair in pairs]
        return Factor(f"{self.name} and {other.name}", codes, levels)

    def of_each(self, groups: "Factor") -> Array:
        """(groups' levels,): a code that this has in each, or -1 if it has none."""
        codes = np.full(len(groups.levels), -1)
        seen = self.seen & groups.seen
        codes[groups.codes[seen]] = self.codes[seen]
        return codes

    def is_constant_within(self, groups: "Factor") -> bool:
        seen = self.seen & groups.seen
        return bool(np.array_equal(self.of_each(groups)[groups.codes[seen]], self.codes[seen]))

    def renames(self, other: "Factor") -> bool:
        return self.is_constant_within(other) and other.is_constant_within(self)


def _factors(columns: Covariates) -> dict[str, Factor]:
    return {name: Factor.of_column(columns, name) for name in columns.names}


@attrs.frozen(eq=False, slots=False)
class Study:
    """The columns of a user's sheet, if there is one, and behind them those that the fit holds."""

    table: Table
    sheet: object
    reading: Mapping[str, object]

    def __attrs_post_init__(self) -> None:
        if self.sheet is None and (idle := [name for name in self.reading if name != "types"]):
            raise FactormixError(
                f"The option(s) {', '.join(idle)} say how to read a table, and none was "
                "given. Give the table, or leave them out."
            )
        if isinstance(self.sheet, str) and self.sheet in self.held:
            raise FactormixError(
                f"{self.sheet!r} is a column that the fit holds, and no table. Give it as "
                "columns= or samples=."
            )

    @functools.cached_property
    def own_samples(self) -> Factor | None:
        if self.table.samples is None:
            return None
        return Factor.of_words(self.table.reading.samples or "sample", self.table.samples)

    @functools.cached_property
    def _typed(self) -> Table:
        """With no sheet, the given types are of the fit's own columns."""
        return retyped(self.table, self.reading.get("types")) if self.sheet is None else self.table

    @functools.cached_property
    def held(self) -> dict[str, Factor]:
        table = self._typed
        held = _factors(table.covariates) | _factors(table.predictors) | _factors(table.outcomes)
        return held | ({own.name: own} if (own := self.own_samples) else {})

    def read(self, columns: Sequence[str] = (), samples: object = None) -> Outcomes:
        """The sheet's named columns, or else all; with no sheet, the fit's related ones."""
        if self.sheet is None:
            return Outcomes(self._typed.outcomes, self.table.samples)
        options = {**self.reading, "relate": list(columns) or None, "samples": samples}
        try:
            return read_outcomes(self.sheet, self.table, options, tells_gaps=False)
        except FactormixError:
            if columns or not isinstance(samples, str):
                raise
            return self.read([samples], samples)  # The sheet may have no other column.

    def columns(self, outcomes: Outcomes) -> dict[str, Factor]:
        """Those that were read, but for classes: they describe the clusters, not the samples."""
        classes = self.table.reading.truth, self.table.reading.known
        return {name: f for name, f in _factors(outcomes.columns).items() if name not in classes}

    def named(self, name: str, outcomes: Outcomes) -> Factor:
        """A column that was read, or that the fit holds."""
        if name in outcomes.columns.names:
            return Factor.of_column(outcomes.columns, name)
        if name not in self.held:
            error = unknown("column", name, dict.fromkeys([*outcomes.columns.names, *self.held]))
            raise FactormixError(f"{error} For any other, give the table that has it.")
        return self.held[name]

    def grouping(self, given: object, role: str, outcomes: Outcomes) -> Factor:
        """From a column's name or from values. Unlike a column, it may have any number of levels.

        ``outcomes`` are what `read` has given.
        """
        if isinstance(given, str) and (self.sheet is None or given in outcomes.columns.names):
            return self.named(given, outcomes)
        if self.sheet is None:
            lines = np.zeros(len(self.table.ids))
            words = read_outcomes(lines, self.table, {"samples": given}).samples
        else:
            words = self.read(outcomes.columns.names[:1], given).samples
        assert words is not None
        return Factor.of_words(_name_of(given, role), words)

    def samples(self, given: object, outcomes: Outcomes) -> Factor:
        """As `grouping`, where the ``outcomes`` were read with these samples."""
        if self.sheet is None or outcomes.samples is None:
            return self.grouping(given, "sample", outcomes)
        return Factor.of_words(_name_of(given, "sample"), outcomes.samples)


def _name_of(given: object, role: str) -> str:
    """Of a column that is given by its name or as values."""
    return given if isinstance(given, str) else str(getattr(given, "name", None) or role)


def rows_without(gaps: Array, names: Sequence[str]) -> list[str]:
    """A note, if any rows are left out for these gaps."""
    count = np.count_nonzero(gaps)
    lacked = " or ".join(map(repr, names))
    if count == 1:
        return [f"1 row has no {lacked}, and is left out."]
    return [f"{count:,} rows have no {lacked}, and are left out."] if count else []


def left_out(kept: Array, *factors: Factor) -> list[str]:
    """Notes of the gaps that lose some of these rows. Factors that lose the same rows share one."""
    losers: dict[bytes, list[str]] = {}
    for factor in factors:
        gaps = kept & ~factor.seen
        losers.setdefault(gaps.tobytes(), []).append(factor.name)
    return [
        note
        for gaps, names in losers.items()
        for note in rows_without(np.frombuffer(gaps, bool), names)
    ]
