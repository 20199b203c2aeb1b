"""All that the page shows of a fit, as plain data for its template and its script."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np

from factormix._results import Answer, Lines, Workings
from factormix.core import Array
from factormix.core.engine import percent, printable

from .._headline import SURE
from .._marks import correlations
from .._numbers import decimals_for, number, share
from ._columns import Column, clustered_columns, other_columns, shown_places, telling_pair
from ._levels import Level, Levels

_MOST_ANSWERS = 24  # Of one column, in the profiles.
_DOUBTFUL_ROWS, _FINER_LEVELS = 10, 4
_DARKEST = 1.5  # Standard deviations from the overall value, at which a cell's shade is full.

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


def _line_spelling(about: dict[str, Any]) -> _Spelling:
    if about["answer"] is None:
        return functools.partial(number, decimals=about["decimals"])
    return share


class Content:
    def __init__(self, fit: Answer) -> None:
        self.fit = fit
        self._workings = Workings(fit)
        self.drawn = self._workings.embedding.anchors
        self.rows = self._workings.rows[self.drawn]
        self.places = shown_places(fit, len(self.drawn))
        self._lines = Lines.of(fit, self.places)
        self.levels = Levels(fit, self._lines, self.drawn)
        self.own = self.levels.all[self.levels.own]
        self.colours = self.levels.colours()
        self.columns: list[Column] = clustered_columns(fit, self.places, self.drawn)
        self.columns += other_columns(fit, self.rows)

    @property
    def map(self) -> Array | None:
        """(drawn rows, 2); or None where two columns say all."""
        embedding = self._workings.embedding
        return None if embedding.is_flat or len(self.places) <= 2 else embedding.anchor_map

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

    def clusters(self, place: int) -> list[dict[str, Any]]:
        """A level's lines of the first table."""
        level = self.levels.all[place]
        is_own = place == self.levels.own
        estimates = self._population_shares() if is_own else [("", "")] * len(level)
        weights = level.profile.weights
        named = is_own and self._workings.clustering.is_named
        return [
            {
                "colour": self.colours[place][k],
                "name": printable(self.fit.names[k]) if named else "",
                "rows": f"{level.sizes[k]:,}",
                "share": _weight_spelling(weights[k])(weights[k]),
                "estimate": estimates[k][0],
                "range": estimates[k][1],
                "sure": percent(level.sure[k]),
                "marks": [list(map(printable, attrs.astuple(mark))) for mark in level.marks[k]],
            }
            for k in range(len(level))
        ]

    def last_split(self, place: int) -> str:
        """What a level adds to the one above it."""
        tree = self.fit.tree
        if not 0 < place < tree.most:
            return ""
        first, second = sorted(tree.groups(place + 1)[[tree.parents[place - 1], place]].tolist())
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

    @functools.cached_property
    def _shown_lines(self) -> Array:
        """Of two answers only the second, and of very many those that some cluster gives most."""
        shown = np.ones(len(self._lines.columns), bool)
        for places in self._lines.answered().values():
            shares = np.nan_to_num(self.own.profile.values[:, places])
            commonest = np.argsort(-shares.max(axis=0), kind="stable")
            shown[places[commonest[_MOST_ANSWERS:]]] = False
            shown[places[0]] &= len(places) != 2
        return np.flatnonzero(shown)

    @property
    def is_weighted(self) -> bool:
        return self._workings.table.row_weights is not None

    @property
    def is_sampled(self) -> bool:
        return len(self._workings.rows) < len(self.fit.ids)

    @property
    def hides_answers(self) -> bool:
        return any(len(places) > _MOST_ANSWERS for places in self._lines.answered().values())

    @functools.cached_property
    def profile_lines(self) -> list[dict[str, Any]]:
        """What each line is of, and how its numbers are written and shaded."""
        profile = self.own.profile
        answers = np.full(len(self._lines.columns), None)
        for j, places in self._lines.answered().items():
            answers[places] = [printable(answer) for answer in self._workings.answers(j)[1]]
        overall = profile.overall
        share_spreads = np.sqrt(np.abs(overall * (1 - overall)) + 0.02)
        spreads = np.where(self._lines.is_share, share_spreads, profile.total_spreads)
        names = self.fit.columns
        return [
            {
                "column": printable(names[self._lines.columns[line]]),
                "answer": answers[line],
                "decimals": decimals_for(profile.spreads[line]),
                "centre": float(np.nan_to_num(overall[line])),
                "scale": float(np.nan_to_num(_DARKEST * spreads[line], nan=1)),
            }
            for line in self._shown_lines
        ]

    def shades(self, level: Level) -> Array:
        """(lines, K): the values less each line's centre, over its scale."""
        centres = [line["centre"] for line in self.profile_lines]
        scales = [line["scale"] for line in self.profile_lines]
        return ((level.profile.values[:, self._shown_lines] - centres) / scales).T

    def _estimates(self) -> Array:
        """(3, K, all lines): of the population, and then their limits."""
        lines = self._lines
        numbers = np.empty((3, self.fit.n_clusters, len(lines.columns)))
        if not lines.is_share.all():
            numbers[0] = self.fit.means[:, lines.columns]
            numbers[1:] = self._workings.limits("means")[..., lines.columns]
        for j, places in lines.answered().items():
            numbers[0][:, places] = self._workings.posterior.shares.mean(j)
            numbers[1:, :, places] = self._workings.share_limits(j)
        return numbers

    def _usual_range(self, line: int) -> str:
        """That of nine rows in ten."""
        column = self.columns[self.places.tolist().index(self._lines.columns[line])]
        if column.answers is not None or column.unit or np.isnan(column.values).all():
            return ""
        spell = functools.partial(number, decimals=decimals_for(self.own.profile.spreads[line]))
        return _range(np.nanquantile(column.values, [0.05, 0.95]), spell)

    def own_profiles(self) -> list[dict[str, Any]]:
        """The `profile_lines`, each with the fit's own clusters' ``cells`` and ``estimates``."""
        estimates = self._estimates()
        table = []
        for line, about, shades in zip(
            self._shown_lines, self.profile_lines, self.shades(self.own), strict=True
        ):
            spell = _line_spelling(about)
            values = map(spell, self.own.profile.values[:, line])
            numbers = estimates[:, :, line].T
            figures = {
                "overall": spell(about["centre"]),
                "usual": self._usual_range(line) if self.fit.n_clusters == 1 else "",
                "cells": list(zip(values, np.nan_to_num(shades), strict=True)),
                "estimates": [(spell(each[0]), _range(each[1:], spell)) for each in numbers],
            }
            table.append(about | figures)
        return table
