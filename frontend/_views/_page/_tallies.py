"""Each column's figures by piece, which add up to those of any level or any merged cluster."""

from collections.abc import Sequence

import attrs
import numpy as np

from factormix._results import Lines, Profile
from factormix.core import Array

from .._numbers import decimals_for, number, share
from ._columns import Column

MOST_ANSWERS = 24  # Of one column.
_DARKEST = 1.5  # Standard deviations from the overall value, at which a cell's shade is full.
_LEAST_VARIANCE = 0.02  # Of a share, or a rare answer would be shaded darkly.
_LEAST_SPREAD = 1e-140


@attrs.frozen(eq=False)
class Tally:
    """A column's mean, or an answer's share.

    Attributes
    ----------
    column, line
        Its column's place among the page's, and its own place in the profile that it came from.
    seen, sums
        (pieces,): how many rows have a value, and those values' sum.
    centre, scale
        The figure of all rows, and how far from it one is shaded fully.
    """

    column: int
    line: int
    answer: str | None
    seen: Array
    sums: Array
    centre: float
    scale: float
    decimals: int

    def values(self, groups: Array) -> Array:
        """(K,), where ``groups`` gives each piece's cluster. NaN where no row has a value."""
        seen = np.bincount(groups, self.seen)
        return np.bincount(groups, self.sums) / np.where(seen > 0, seen, np.nan)

    def shades(self, groups: Array) -> Array:
        return np.nan_to_num((self.values(groups) - self.centre) / self.scale)

    def spell(self, value: float) -> str:
        return number(value, self.decimals) if self.answer is None else share(value)


def _kept_answers(shares: Array) -> list[int]:
    """Of (K, answers) shares: the second of two, and of very many those that are given most."""
    if shares.shape[1] == 2:
        return [1]
    commonest = np.argsort(-np.nan_to_num(shares).max(axis=0), kind="stable")
    return sorted(commonest[:MOST_ANSWERS].tolist())


def tallies_of(
    columns: Sequence[Column], by_piece: Profile, by_cluster: Profile, start: int = 0
) -> list[Tally]:
    """The profiles' lines are those of these columns, whose places begin at ``start``."""
    lines = by_piece.lines
    centres = np.nan_to_num(by_piece.overall)
    share_spreads = np.sqrt(np.abs(centres * (1 - centres)) + _LEAST_VARIANCE)
    spreads = np.where(lines.is_share, share_spreads, by_piece.total_spreads)
    scales = np.where(spreads > _LEAST_SPREAD, _DARKEST * spreads, 1)
    tallies = []
    for place, (column, first) in enumerate(zip(columns, lines.firsts.tolist(), strict=True)):
        answers: dict[int, str | None] = {first: None}
        if column.answers:
            shares = by_cluster.values[:, first : first + len(column.answers)]
            answers = {first + i: column.answers[i] for i in _kept_answers(shares)}
        tallies += [
            Tally(
                column=start + place,
                line=line,
                answer=answer,
                seen=by_piece.seen[:, line],
                sums=by_piece.sums[:, line],
                centre=float(centres[line]),
                scale=float(scales[line]),
                decimals=decimals_for(by_cluster.spreads[line]),
            )
            for line, answer in answers.items()
        ]
    return tallies


def _totals(column: Column, groups: Array) -> tuple[Array, Array, float]:
    """(groups, lines) rows that have a value and those values' sums; and their variance."""
    count = groups.max() + 1
    is_seen = ~np.isnan(column.values)
    values, owners = column.values[is_seen], groups[is_seen].astype(int)
    seen = np.bincount(owners, minlength=count)[:, None]
    if not column.answers:
        variance = float(values.var()) if len(values) else 0.0
        return seen, np.bincount(owners, values, count)[:, None], variance
    width = len(column.answers)
    counts = np.bincount(owners * width + values.astype(int), minlength=count * width)
    return seen.repeat(width, axis=1), counts.reshape(count, width), 0.0


def profile_of(column: Column, groups: Array) -> Profile:
    """Of a column that was not clustered. It has a value for each row, as ``groups`` has."""
    seen, sums, variance = _totals(column, groups)
    height = sums.shape[1]
    return Profile(
        lines=Lines(np.zeros(height, int), np.full(height, bool(column.answers))),
        sizes=np.bincount(groups),
        depths=np.ones(len(sums)),
        seen=seen,
        sums=sums,
        positives=sums,
        variances=np.full(height, variance),
        from_sample=False,
    )
