"""All that the page shows of a fit, as plain data for its template and its script."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from factormix._results import Answer, Workings
from factormix.core import Array
from factormix.core.engine import nearest, percent, printable

from .._headline import SURE
from .._marks import correlations
from ._columns import (
    Column,
    checked_names,
    clustered_columns,
    held_places,
    other_columns,
    telling_pair,
)
from ._levels import Levels
from ._tallies import MOST_ANSWERS, Tally, profile_of, tallies_of

_DOUBTFUL_ROWS, _FINER_LEVELS = 10, 4
_MOST_QUESTIONS, _ROWS_FOR_A_QUESTION = 20, 4
_NEIGHBOURS = 5
_TABLED_ANSWERS = 3  # Of one column, in a cell of the first table.

_Spelling = Callable[[float], str]


def _range(limits: Array, spell: _Spelling) -> str:
    """Nothing, where it is withheld or there is no doubt."""
    low, high = limits
    return f"{spell(low)} to {spell(high)}" if high > low else ""


def _weight_spelling(weight: float) -> _Spelling:
    """A share near none or all gets decimals, or both ends of its range would read alike."""
    margin = min(weight, 1 - weight)
    decimals = 0 if margin >= 0.05 or weight == 1 else 1 if margin >= 0.005 else 2
    return functools.partial(percent, decimals=decimals)


def _asked(fit: Answer) -> Array:
    """The places among the sampled rows of those that the page asks about."""
    workings = Workings(fit)
    count = min(_MOST_QUESTIONS, max(len(workings.rows) // _ROWS_FOR_A_QUESTION, 1))
    places = {name: place for place, name in enumerate(workings.table.ids[workings.rows])}
    return np.array([places[name] for name in fit.ask(count)], int)


class Content:
    """``wanted`` names the columns that it must hold, and that the first table starts with.

    Attributes
    ----------
    drawn, rows
        The drawn rows' places among the sampled rows, and among all.
    asked
        The places among all rows of those that it asks about. They are drawn too.
    places, n_profiled
        The clustered columns that it holds, and how many of the first have a profile.
    columns, tabled
        Those and then the others, in the drawn rows; and the places there of the ``wanted``.
    """

    def __init__(self, fit: Answer, wanted: str | Sequence[str] = ()) -> None:
        self.fit = fit
        self._workings = Workings(fit)
        others = other_columns(fit)
        wanted = checked_names(wanted, [*fit.columns, *(column.name for column in others)])
        asked = _asked(fit)
        anchors = self._workings.embedding.anchors
        self.drawn = np.append(anchors, np.setdiff1d(asked, anchors))
        self.rows = self._workings.rows[self.drawn]
        self.asked = self._workings.rows[asked]
        self.places, self.n_profiled = held_places(fit, len(self.drawn), wanted)
        self.levels = Levels(fit, self.places, self.n_profiled, self.drawn)
        self.own = self.levels.all[self.levels.own]
        self.colours = self.levels.colours()
        clustered = clustered_columns(fit, self.places, self.drawn)
        self.columns = clustered + [column.at(self.rows) for column in others]
        self.tallies = self._tallies(clustered, others)
        names = [column.name for column in self.columns]
        self.tabled = [names.index(name) for name in wanted]

    def _tallies(self, clustered: list[Column], others: list[Column]) -> list[Tally]:
        levels = self.levels
        n_pieces = len(levels.piece_sizes)
        by_piece = levels.profiler(np.arange(n_pieces), n_pieces)
        tallies = tallies_of(clustered, by_piece, levels.profiler(self.own.groups, len(self.own)))
        labels = self.own.groups[levels.pieces]
        for place, column in enumerate(others, len(clustered)):
            profiles = profile_of(column, levels.pieces), profile_of(column, labels)
            tallies += tallies_of([column], *profiles, start=place)
        return tallies

    @functools.cached_property
    def map(self) -> Array | None:
        """(drawn rows, 2); or None where two columns say all.

        An asked row that t-SNE did not lay out is at its nearest neighbours' median.
        """
        embedding = self._workings.embedding
        if embedding.is_flat or len(self.places) <= 2:
            return None
        added = self.drawn[len(embedding.anchors) :]
        if not len(added):
            return embedding.anchor_map
        cells = self._workings.working_cells()
        neighbours = nearest(cells[added], cells[embedding.anchors], _NEIGHBOURS)
        medians = np.median(embedding.anchor_map[neighbours], axis=1)
        return np.vstack([embedding.anchor_map, medians])

    @functools.cached_property
    def pair(self) -> tuple[int, int]:
        """The places among `columns` of the two that are plotted first."""
        if self.fit.n_clusters > 1:
            traits = self.levels.traits
            ranked = telling_pair(traits.standardised(self.own.profile), self.own.profile)
            telling = traits.columns[ranked].tolist()
        else:
            loadings = np.abs(correlations(self.fit, 0)[self.places])
            telling = [*self.places[loadings.argmax(axis=0)], *self.places]
        first, *others = (self.places.tolist().index(j) for j in dict.fromkeys(telling))
        return first, others[0] if others else first

    # The clusters

    def _population_shares(self) -> list[tuple[str, str]]:
        """Each of the fit's own clusters' estimate, and its range."""
        if self.fit.n_clusters == 1:
            return [("", "")]
        weights = self.fit.weights
        limits = self._workings.limits("weights").T
        spellings = map(_weight_spelling, weights)
        return [
            (spell(weight), _range(pair, spell))
            for spell, weight, pair in zip(spellings, weights, limits, strict=True)
        ]

    def _is_new(self, k: int) -> bool:
        """Whether an own cluster has no name, in a fit whose other clusters are classes."""
        clustering = self._workings.clustering
        return not clustering.own_names[k] and clustering.names[k] != str(k)

    def clusters(self, place: int) -> list[dict[str, Any]]:
        """A level's lines of the first table."""
        level = self.levels.all[place]
        is_own = place == self.levels.own
        estimates = self._population_shares() if is_own else [("", "")] * len(level)
        weights = level.profile.weights
        names = self._workings.clustering.own_names if is_own else [""] * len(level)
        return [
            {
                "colour": self.colours[place][k],
                "name": names[k],
                "unnamed": "new" if is_own and self._is_new(k) else "",
                "rows": f"{level.sizes[k]:,}",
                "share": _weight_spelling(weights[k])(weights[k]),
                "estimate": estimates[k][0],
                "range": estimates[k][1],
                "sure": percent(level.sure[k]),
                "marks": [list(map(printable, attrs.astuple(mark))) for mark in level.marks[k]],
            }
            for k in range(len(level))
        ]

    def figures(self, column: int, k: int) -> list[tuple[str | None, str]]:
        """A cell of the first table: an own cluster's mean, or its commonest answers' shares."""
        tallies = [tally for tally in self.tallies if tally.column == column]
        found = [(tally, tally.values(self.own.groups)[k]) for tally in tallies]
        if len(found) > 1:
            given = [(tally, value) for tally, value in found if value > 0]
            found = sorted(given, key=lambda pair: -pair[1])[:_TABLED_ANSWERS]
        return [(tally.answer, tally.spell(value)) for tally, value in found]

    def last_split(self, place: int) -> str:
        """What a level adds to the one above it."""
        tree = self.fit.tree
        if not 0 < place < tree.most:
            return ""
        sides = self.levels.leaf_clusters(place)[[tree.parents[place - 1], place]]
        first, second = sorted(sides.tolist())
        parting = self.levels.traits.parting(self.levels.all[place].profile, first, second)
        return printable(
            f"Its last split, with a support of {percent(tree.support[place - 1])}, parts cluster "
            f"{first} from cluster {second}. They differ most in {parting}."
        )

    def ladder(self, offered: Iterable[int]) -> list[dict[str, Any]]:
        """The levels down to a few below those on offer, each with its clusters in tree order."""
        tree, chances = self.fit.tree, self.fit.n_clusters_posterior
        last = min(max(*offered, self.fit.n_clusters) + _FINER_LEVELS, tree.most)
        order = self.levels.piece_order()
        rungs = []
        for place, level in enumerate(self.levels.all[:last]):
            in_order = dict.fromkeys(level.groups[order].tolist())
            rungs.append(
                {
                    "count": place + 1,
                    "chance": chances.get(place + 1, 0.0),
                    "support": float(tree.support[place - 1]) if place else None,
                    "bars": [(k, level.sizes[k], self.colours[place][k]) for k in in_order],
                }
            )
        return rungs

    def doubtful(self) -> list[dict[str, Any]]:
        uncertainty, probabilities = self.fit.uncertainty, self._workings.probabilities
        rows = np.argsort(-uncertainty, kind="stable")[:_DOUBTFUL_ROWS]
        lines = []
        for row in rows[uncertainty[rows] > 1 - SURE]:
            likeliest = np.argsort(-probabilities[row], kind="stable")[:2]
            choices = [(k, probabilities[row, k]) for k in likeliest]
            lines.append({"id": self._workings.table.ids[row], "choices": choices})
        return lines

    # The profiles

    @property
    def is_weighted(self) -> bool:
        return self._workings.table.row_weights is not None

    @property
    def is_sampled(self) -> bool:
        return len(self._workings.rows) < len(self.fit.ids)

    @property
    def hides_answers(self) -> bool:
        profiled = self.columns[: self.n_profiled]
        return any(len(column.answers or ()) > MOST_ANSWERS for column in profiled)

    def _estimates(self) -> Array:
        """(3, K, all lines): of the population, and then their limits."""
        lines = self.own.profile.lines
        numbers = np.empty((3, self.fit.n_clusters, len(lines.columns)))
        if not lines.is_share.all():
            numbers[0] = self.fit.means[:, lines.columns]
            numbers[1:] = self._workings.limits("means")[..., lines.columns]
        for j, places in lines.answered().items():
            numbers[0][:, places] = self._workings.posterior.shares.mean(j)
            numbers[1:, :, places] = self._workings.share_limits(j)
        return numbers

    def _usual_range(self, tally: Tally) -> str:
        """That of nine rows in ten."""
        column = self.columns[tally.column]
        if column.answers is not None or column.unit or np.isnan(column.values).all():
            return ""
        return _range(np.nanquantile(column.values, [0.05, 0.95]), tally.spell)

    def own_profiles(self) -> list[dict[str, Any]]:
        """The profiles' lines, each with the fit's own clusters' ``cells`` and ``estimates``."""
        estimates = self._estimates()
        table = []
        for tally in (tally for tally in self.tallies if tally.column < self.n_profiled):
            spell = tally.spell
            values = map(spell, tally.values(self.own.groups))
            numbers = estimates[:, :, tally.line].T
            table.append(
                {
                    "column": printable(self.columns[tally.column].name),
                    "answer": None if tally.answer is None else printable(tally.answer),
                    "centre": tally.centre,
                    "overall": spell(tally.centre),
                    "usual": self._usual_range(tally) if self.fit.n_clusters == 1 else "",
                    "cells": list(zip(values, tally.shades(self.own.groups), strict=True)),
                    "estimates": [(spell(each[0]), _range(each[1:], spell)) for each in numbers],
                }
            )
        return table
