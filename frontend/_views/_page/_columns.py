"""The columns that the page can show, with their values in the rows that it draws."""

from collections.abc import Sequence

import attrs
import numpy as np

from factormix._input import Covariates, dense
from factormix._results import Answer, Profile, Workings, own_profile
from factormix.core import Array
from factormix.core.engine import unknown
from factormix.core.partitions import group_sums, spaced

from .._marks import Traits, correlations
from .._numbers import decimals_for
from ._bins import Bins, bins_of

_MOST_CELLS = 600_000  # Of all held columns together.
_FEWEST_COLUMNS, _MOST_PROFILED, _MOST_COLUMNS = 60, 120, 3000
_ZERO_COST = 0.25  # In cells, once it is deflated.
_PROBED_ROWS = 200
_SCANNED_CELLS = 4_000_000
_CLUSTERED, _BESIDE = "Clustered columns", "Other columns"


@attrs.frozen(eq=False)
class Column:
    """``values`` are numbers, or places among the ``answers``; NaN in a gap."""

    name: str
    group: str
    values: Array
    answers: list[str] | None = None
    ordered: bool = True
    unit: str = ""

    @property
    def title(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def at(self, rows: Array) -> "Column":
        return attrs.evolve(self, values=self.values[rows])

    @property
    def bins(self) -> Bins:
        return bins_of(self.values) if self.answers is None else Bins(-0.5, 1.0, len(self.answers))

    def standardised(self) -> tuple[Array, float, float]:
        """Values that float32 can hold whatever their unit, with their centre and scale."""
        seen = self.values[~np.isnan(self.values)]
        if self.answers is not None or not len(seen):
            return self.values, 0.0, 1.0
        centre = float(np.median(seen))
        scale = float(np.abs(seen - centre).mean()) or 1.0
        return (self.values - centre) / scale, centre, scale

    @property
    def decimals(self) -> int:
        seen = self.values[~np.isnan(self.values)]
        return 0 if np.all(seen % 1 == 0) else decimals_for(self.standardised()[2] / 10)


def _in_turn(rankings: list[list[int]]) -> list[int]:
    """Each one's first, then each one's second, and so on, without repeats."""
    ranked = [(rank, j) for ranking in rankings for rank, j in enumerate(ranking)]
    return list(dict.fromkeys(j for _, j in sorted(ranked, key=lambda pair: pair[0])))


def _of_finer_levels(fit: Answer) -> list[int]:
    """For each side of each split, the column that is most raised there, roughly."""
    workings = Workings(fit)
    tree = fit.tree
    some = spaced(len(workings.rows), max(_SCANNED_CELLS // len(fit.columns), 500))
    cells = np.nan_to_num(dense(workings.sample.values[some]).astype(np.float32))
    counted = workings.coding.each("uses_depth")
    depths = workings.coding.depths(workings.sample)[some, None]
    np.log1p(cells / depths.astype(np.float32), out=cells, where=counted)
    leaves = tree.leaves[workings.rows[some]]
    sums = group_sums(cells, leaves, tree.most) / (cells.std(axis=0) + 1e-30)
    sizes = np.bincount(leaves, minlength=tree.most)
    places = []
    for split in range(tree.chosen - 1, len(tree)):
        groups = tree.groups(split + 2)
        sides = groups == groups[[tree.parents[split], split + 1], None]
        stay, go = sides @ sums / np.maximum(sides @ sizes, 1)[:, None]
        places += [int(np.argmax(stay - go)), int(np.argmax(go - stay))]
    return places


def _room(fit: Answer, n_drawn: int) -> int:
    """How many columns the page can hold. Each has its drawn rows, and two figures for a leaf."""
    workings = Workings(fit)
    probed = dense(workings.sample.values[spaced(len(workings.rows), _PROBED_ROWS)])
    cell_cost = np.where(probed == 0, _ZERO_COST, 1).mean()
    column_cost = n_drawn * cell_cost + 2 * fit.tree.most
    return int(np.clip(_MOST_CELLS // column_cost, _FEWEST_COLUMNS, _MOST_COLUMNS))


def _ranked(fit: Answer, room: int, n_profiled: int) -> list[int]:
    """The columns that mark the clusters, those that mark finer ones, and then any."""
    profile = own_profile(fit)
    traits = Traits(fit, profile.lines)
    strengths = traits.strengths(profile)
    rankings = [traits.columns[traits.strongest(strength, room)].tolist() for strength in strengths]
    if fit.n_clusters == 1:
        rankings = np.argsort(-np.abs(correlations(fit, 0).T), kind="stable")[:, :room].tolist()
    telling = _in_turn(rankings)
    first = telling[: max(3 * len(rankings), n_profiled // 2)]
    return list(dict.fromkeys([*first, *_of_finer_levels(fit), *telling, *range(room)]))[:room]


def held_places(fit: Answer, n_drawn: int, wanted: Sequence[str]) -> tuple[Array, int]:
    """The clustered columns that the page holds, and how many of the first have a profile.

    The ``wanted`` ones have, whatever the room.
    """
    names = fit.columns
    room = min(_room(fit, n_drawn), len(names))
    n_profiled = min(room, _MOST_PROFILED)
    if len(names) <= n_profiled:
        return np.arange(len(names)), len(names)
    ranked = _ranked(fit, room, n_profiled)
    named = [names.index(name) for name in wanted if name in names]
    profiled = dict.fromkeys([*named, *ranked[:n_profiled]])
    return np.array(list(profiled | dict.fromkeys(ranked))), len(profiled)


def checked_names(wanted: str | Sequence[str], known: Sequence[str]) -> list[str]:
    names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(map(str, wanted)))
    for name in names:
        if name not in known:
            raise unknown("column", name, known)
    return names


def telling_pair(standard: Array, profile: Profile) -> list[int]:
    """Of (K, traits) standardised values: the trait that parts most pairs of clusters, and the one
    that best parts the rest."""
    first, second = np.triu_indices(len(standard), 1)
    pair_weights = np.sqrt(profile.weights[first] * profile.weights[second])
    gaps = (standard[first] - standard[second]) ** 2
    best = int(np.argmax(pair_weights @ np.log1p(gaps)))
    gains = pair_weights @ np.log1p(gaps + gaps[:, [best]])
    return [best, *np.argsort(-gains, kind="stable").tolist()]


def clustered_columns(fit: Answer, places: Array, drawn: Array) -> list[Column]:
    """``drawn`` are places among the sampled rows."""
    workings = Workings(fit)
    cells = dense(workings.sample.values[drawn][:, places]).astype(float)
    depths = workings.coding.depths(workings.sample)[drawn]
    columns = []
    for j, values in zip(places.tolist(), cells.T, strict=True):
        name = workings.table.columns[j]
        code = workings.coding.code(j)
        levels, answers = workings.answers(j)
        if answers:
            ranks = np.minimum(np.searchsorted(levels, values), len(levels) - 1)
            ranks = np.where(np.isnan(values), np.nan, ranks)
            columns.append(Column(name, _CLUSTERED, ranks, answers, code.ordered))
        elif code.uses_depth:
            logged = np.log2(1 + values / depths)
            columns.append(Column(name, _CLUSTERED, logged, unit="log2 of 1 + scaled count"))
        else:
            columns.append(Column(name, _CLUSTERED, values))
    return columns


def _of_side(side: Covariates) -> list[Column]:
    return [
        Column(name, _BESIDE, values, side.levels.get(name), name not in side.levels)
        for name, values in zip(side.names, side.values.T, strict=True)
    ]


def _of_words(name: str, words: Array) -> Column:
    answers, places = np.unique(words.astype(str), return_inverse=True)
    gaps = int(answers[0] == "")
    values = np.where(places < gaps, np.nan, places - gaps)
    return Column(name, _BESIDE, values, answers[gaps:].tolist(), ordered=False)


def other_columns(fit: Answer) -> list[Column]:
    """Those that played another part, or none, in all rows."""
    table = Workings(fit).table
    sides = (table.covariates, table.predictors, table.outcomes, table.survival)
    columns = [column for side in sides for column in _of_side(side)]
    worded = {"given class": table.truth, "known class": table.known, "sample": table.samples}
    columns += [_of_words(name, words) for name, words in worded.items() if words is not None]
    if table.totals is not None:
        columns.append(Column("total count", _BESIDE, table.totals.astype(float)))
    return list({column.name: column for column in columns}.values())
