"""The values to cluster, with their names and all that was said of their rows and columns."""

import functools
import hashlib
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, Problem, Visits
from factormix.core.spectrum import noise_levels

from ._blocks import Blocks, dense, is_sparse, sample_stride
from ._description import Description
from ._keys import Key
from ._reading import Reading


@attrs.frozen(eq=False)
class Covariates:
    """(rows, columns) numbers, or NaN. A column that has ``levels`` holds their places there."""

    values: Array
    names: list[str] = attrs.Factory(list)
    levels: Mapping[str, list[str]] = attrs.Factory(dict)

    def words(self, name: str) -> Array:
        """(rows,): a column's levels, with '' in its gaps."""
        places = np.nan_to_num(self.values[:, self.names.index(name)], nan=-1).astype(int)
        return np.array([*self.levels[name], ""], object)[places]


@attrs.frozen
class Dummies:
    """A category, and the columns that spell it out.

    ``levels`` has one for each column, and one more if some rows have none of them. ``spellings``
    has each column's two values: 0 and 1, unless it was scaled.
    """

    name: str
    columns: list[str]
    levels: list[str]
    spellings: list[list[float]]

    @property
    def has_other(self) -> bool:
        return len(self.levels) > len(self.columns)

    def codes(self, marks: Array) -> Array:
        """(rows,) places among the levels, from (rows, columns) marks; NaN where unknown."""
        is_marked = marks == 1
        is_other = self.has_other & (marks == 0).all(axis=1)
        unmarked = np.where(is_other, len(self.columns), np.nan)
        return np.where(is_marked.any(axis=1), is_marked.argmax(axis=1), unmarked)


def _no_columns() -> Any:
    def empty(table: "Table") -> Covariates:
        return Covariates(np.empty((len(table.ids), 0)))

    return attrs.field(default=attrs.Factory(empty, takes_self=True))


@attrs.frozen(eq=False)
class Rows:
    """Some rows: their values, dense or CSR, and what goes with them. See `Table`."""

    values: Any
    covariates: Array
    totals: Array | None
    sides: Mapping[int, Array]
    predictors: Array
    visits: Visits | None = None

    def __len__(self) -> int:
        return self.values.shape[0]

    @property
    def n_missing(self) -> Array:
        """(rows,): the missing cells of each."""
        values = self.values
        if not is_sparse(values):
            return np.count_nonzero(np.isnan(values), axis=1)
        places = np.flatnonzero(np.isnan(values.data))
        return np.diff(np.searchsorted(places, values.indptr))

    @property
    def blank(self) -> Array:
        """(rows,): whether each has no values at all."""
        return self.n_missing == self.values.shape[1]

    def some(self, rows: Array) -> "Rows":
        totals = None if self.totals is None else self.totals[rows]
        sides = {j: marks[rows] for j, marks in self.sides.items()}
        visits = self.visits and self.visits.take(rows)
        return Rows(
            self.values[rows], self.covariates[rows], totals, sides, self.predictors[rows], visits
        )


def _with_values(function: Callable[[Rows], Any], rows: Rows, values: Any) -> Any:
    return function(attrs.evolve(rows, values=values))


def _block_moments(rows: Rows) -> Array:
    """Each column's count, mean and sum of squared deviations."""
    values = dense(rows.values).astype(float, copy=False)
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    means = np.nansum(values, axis=0) / np.maximum(counts, 1)
    return np.array([counts, means, np.nansum((values - means) ** 2, axis=0)])


def scale_of(kind: str, spread: Array, sample: Callable[[], Array]) -> Array:
    """Each column's divisor, from its spread. ``sample`` gives some rows, centred and filled in."""
    if kind == "noise":
        return spread * np.sqrt(noise_levels(sample() / spread)[1])
    return {
        "unit": spread,
        "pareto": np.sqrt(spread),
        "global": np.full_like(spread, np.sqrt(np.mean(spread**2))),
        "none": np.ones_like(spread),
    }[kind]


@attrs.frozen(eq=False, slots=False)
class Table:
    """Clean data in their own units (after log1p, if asked for), with NaN for missing cells.

    Attributes
    ----------
    offered
        Every column that had no other role, those set aside included: the layout that unnamed
        new rows may have.
    truth, known, start
        Class names, '' where there is none; or None.
    doubts
        The notes that bear on the answer.
    labels
        For some columns, what each code stands for.
    worded
        The columns that were text, whose codes mean nothing else.
    types, hints
        The observation parts that the user or the text gave, and that the file suggests. ``*``
        stands for the other columns.
    sides
        By a column's place: -1 where a cell was written as under its value, and 1 as over it.
    totals
        Each row's total count, if that was given.
    covariates, predictors, outcomes
        The columns to adjust for, to predict the clusters by, and to relate to them.
    survival
        Each row's time, and 1 if that ended in the event or 0 if it was censored; or no columns.
    row_weights, samples
        Each row's weight in a survey, and the name of its sample; or None.
    keys
        By which a sheet may know the rows: their names, other ids, and a frame's index.
    units, blanks, ticked
        For new rows: the unit that a column's cells carried; a file's own codes for no answer; and
        the columns in which an empty cell is a box that is not ticked.
    dummies
        The columns that were made of several.
    of_answers
        Whether it is a survey's export, whose numbers are no counts.
    descriptions
        Of every column that was read, clustered or not. A saved fit has none.
    digest
        Of the values, however they are held.
    preview
        The `sample`, if reading has gathered it.
    visits
        If the rows are subjects, their visits, with the covariates in the form of ``covariates``.
        Those are then of the first visit, and ``values`` of the nearest to each occasion.
    """

    values: Any
    columns: list[str]
    ids: Array
    offered: list[str]
    reading: Reading
    truth: Array | None = None
    known: Array | None = None
    notes: list[str] = attrs.Factory(list)
    doubts: list[str] = attrs.Factory(list)
    labels: Mapping[str, Mapping[float, str]] = attrs.Factory(dict)
    worded: list[str] = attrs.Factory(list)
    types: Mapping[str, Any] = attrs.Factory(dict)
    hints: Mapping[str, Any] = attrs.Factory(dict)
    sides: Mapping[int, Array] = attrs.Factory(dict)
    totals: Array | None = None
    start: Array | None = None
    covariates: Covariates = _no_columns()
    predictors: Covariates = _no_columns()
    outcomes: Covariates = _no_columns()
    survival: Covariates = _no_columns()
    row_weights: Array | None = None
    samples: Array | None = None
    keys: Sequence[Key] = ()
    units: Mapping[str, str] = attrs.Factory(dict)
    blanks: Mapping[str, list[float]] = attrs.Factory(dict)
    ticked: list[str] = attrs.Factory(list)
    dummies: Sequence[Dummies] = ()
    of_answers: bool = False
    descriptions: list[Description] = attrs.Factory(list)
    digest: str = ""
    preview: Array | None = None
    visits: Visits | None = None
    n_missing: int = attrs.field(
        default=attrs.Factory(lambda self: int(np.isnan(self.values).sum()), takes_self=True)
    )

    @property
    def blocks(self) -> Blocks:
        return self.values if isinstance(self.values, Blocks) else Blocks.of(self.values)

    @property
    def sample(self) -> Array:
        """Dense values of enough evenly spaced rows to judge the columns by."""
        stride = sample_stride(*self.values.shape)
        if not isinstance(self.values, Blocks):
            return self.values[::stride]
        if self.preview is None:
            return dense(self.values.take(np.arange(0, len(self.ids), stride))).astype(float)
        return self.preview

    @functools.cached_property
    def blank(self) -> Array:
        """(rows,): whether each has no values at all."""
        if self.n_missing < len(self.columns):
            return np.zeros(len(self.ids), bool)
        return np.concatenate(list(self.map(operator.attrgetter("blank"), "Finding empty rows")))

    def around(self, rows: Array | slice, values: Any) -> Rows:
        """These rows' values, with what goes with them."""
        totals = None if self.totals is None else self.totals[rows]
        sides = {j: marks[rows] for j, marks in self.sides.items()}
        covariates, predictors = self.covariates.values[rows], self.predictors.values[rows]
        visits = self.visits and self.visits.take(rows)
        return Rows(values, covariates, totals, sides, predictors, visits)

    def take(self, rows: Array) -> Rows:
        """Some rows, given in rising order."""
        if isinstance(self.values, Blocks):
            return self.around(rows, self.values.take(rows))
        return self.around(rows, self.values if len(rows) == len(self.ids) else self.values[rows])

    def map(self, function: Callable[[Rows], Any], label: str) -> Iterator[Any]:
        """The function's result for each block of rows, in order."""
        return self.blocks.map(
            lambda rows: functools.partial(_with_values, function, self.around(rows, None)), label
        )

    def scaling(self, kind: str) -> tuple[Array, Array]:
        """Each column's centre and divisor, were all columns measurements.

        An outcome of visits has the same at every occasion.
        """
        if visits := self.visits:
            moments = np.nanmean(visits.values, axis=0), np.nanstd(visits.values, axis=0)
            centre, spread = np.repeat(moments, len(visits.occasions), axis=1)
            return centre, spread
        centre, spread = self._moments
        spread = np.where(spread > 0, spread, 1)
        rows = np.arange(0, len(self.ids), 1 + len(self.ids) // 5000)

        def centred() -> Array:
            return np.nan_to_num(dense(self.take(rows).values) - centre)

        return centre, scale_of(kind, spread, centred)

    @functools.cached_property
    def _moments(self) -> tuple[Array, Array]:
        if isinstance(self.values, Blocks):
            counts, means, squares = np.stack(list(self.map(_block_moments, "Scaling")), axis=1)
            centre = np.sum(counts * means, axis=0) / counts.sum(axis=0)
            squares = np.sum(squares + counts * (means - centre) ** 2, axis=0)
            return centre, np.sqrt(squares / (counts.sum(axis=0) - 1))
        width = max(1, 4_000_000 // len(self.values))
        blocks = [self.values[:, j : j + width] for j in range(0, len(self.columns), width)]
        centre = np.concatenate([np.nanmean(block, axis=0) for block in blocks])
        return centre, np.concatenate([np.nanstd(block, axis=0, ddof=1) for block in blocks])

    @functools.cached_property
    def places_by_id(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self.ids):
            places.setdefault(name, []).append(place)
        return places

    @functools.cached_property
    def known_codes(self) -> Array:
        if self.known is None:
            return np.full(len(self.ids), -1)
        names, codes = np.unique(self.known, return_inverse=True)
        return codes - (names[0] == "")

    @functools.cached_property
    def sample_codes(self) -> Array:
        """(rows,): the number of each row's sample; 0 if there are none."""
        if self.samples is None:
            return np.zeros(len(self.ids), np.int64)
        return np.unique(self.samples.astype(str), return_inverse=True)[1]

    def problem(self, scaling: str) -> Problem:
        """For all rows, were all columns measurements."""
        centre, scale = self.scaling(scaling)
        data = self.values - centre
        data /= scale
        missing = np.flatnonzero(np.isnan(data))
        data.reshape(-1)[missing] = 0
        return Problem(data, missing, self.known_codes)

    def fingerprint(self, values: Any = None) -> str:
        """Of all that decides a fit. ``values`` are bytes that stand in for the `digest`."""
        digest = hashlib.sha256(repr((self.values.shape, self.columns)).encode())
        digest.update(f"{self.digest}{self.reading.log1p}".encode() if values is None else values)
        digest.update(repr(None if self.known is None else self.known.tolist()).encode())
        for array in (self.covariates.values, self.totals, *self.sides.values()):
            digest.update(b"" if array is None else array.tobytes())
        digest.update(
            b"predictors" * bool(self.predictors.names) + self.predictors.values.tobytes()
        )
        digest.update(b"" if self.start is None else repr(self.start.tolist()).encode())
        if visits := self.visits:
            for array in (visits.lengths, visits.times, visits.covariates):
                digest.update(array.tobytes())
        return digest.hexdigest()
