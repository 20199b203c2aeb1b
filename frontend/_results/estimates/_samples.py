"""Whether rows come in samples, as cells come from donors, so that intervals must count those."""

from collections.abc import Iterator

import attrs
import numpy as np

from factormix._input import Covariates, Outcomes
from factormix.core import Array

from ..clusters._clustering import Clustering

_FEWEST_SAMPLES = 4
_ALIKE = 1e-3  # A p-value under which a grouping's rows are said to resemble each other.


@attrs.frozen(eq=False)
class Samples:
    """Each row's sample, or None; the column that was found to say so; and what to tell."""

    codes: Array | None
    column: str | None = None
    notes: list[str] = attrs.Factory(list)

    @property
    def unit(self) -> str:
        """What intervals count."""
        return "row" if self.codes is None else "sample"


def codes(names: Array) -> Array:
    return np.unique(names, return_inverse=True)[1].ravel()


def is_constant_within(values: Array, groups: Array) -> bool:
    firsts = np.zeros((groups.max() + 1, *values.shape[1:]))
    firsts[groups] = values
    return bool(np.array_equal(firsts[groups], values))


def _groupings(clustering: Clustering, columns: Covariates) -> Iterator[tuple[str, Array]]:
    """The columns whose levels could be samples, the finest first."""
    named = [
        (name, side) for side in (columns, clustering.run.table.covariates) for name in side.levels
    ]
    for name, holder in sorted(named, key=lambda pair: -len(pair[1].levels[pair[0]])):
        if len(holder.levels[name]) >= _FEWEST_SAMPLES:
            yield name, codes(holder.words(name))


def _nested(clustering: Clustering, columns: Covariates) -> tuple[str, str, Array] | None:
    """A grouping within which another column never varies, though it is no mere renaming."""
    for name, groups in _groupings(clustering, columns):
        for other, values in zip(columns.names, columns.values.T, strict=True):
            seen = ~np.isnan(values)
            distinct = len(np.unique(values[seen]))
            renames = other in columns.levels and distinct == len(np.unique(groups[seen]))
            if distinct > 1 and not renames and is_constant_within(values[seen], groups[seen]):
                return name, other, groups
    return None


def _chance_of_spread(values: Array, groups: Array) -> float:
    """The p-value of a one-way analysis of variance. `scipy.stats` takes a second to import."""
    from scipy.special import fdtrc

    groups = np.unique(groups, return_inverse=True)[1]
    means = (np.bincount(groups, values) / np.bincount(groups))[groups]
    free_between = groups.max()
    free_within = len(values) - groups.max() - 1
    if not free_within:
        return 1.0
    between = np.sum((means - values.mean()) ** 2) / free_between
    within = np.sum((values - means) ** 2) / free_within
    return float(fdtrc(free_between, free_within, between / max(within, 1e-200)))


def _alike_notes(clustering: Clustering, columns: Covariates) -> list[str]:
    """Where the rows of a grouping resemble each other, beyond their clusters."""
    for name, groups in _groupings(clustering, columns):
        for other, values in zip(columns.names, columns.values.T, strict=True):
            seen = ~np.isnan(values)
            if other in columns.levels or len(np.unique(groups[seen])) < _FEWEST_SAMPLES:
                continue
            probabilities = clustering.probabilities[seen].astype(float)
            left = values[seen] - probabilities @ np.linalg.lstsq(probabilities, values[seen])[0]
            if np.ptp(values[seen]) and _chance_of_spread(left, groups[seen]) < _ALIKE:
                return [
                    f"Rows of one {name!r} resemble each other in {other!r}. If those are samples, "
                    f"such as donors, these intervals are too narrow: give samples={name!r}."
                ]
    return []


def samples_of(clustering: Clustering, outcomes: Outcomes) -> Samples:
    """As they were given; or else a grouping within which some column never varies."""
    if outcomes.samples is not None:
        return Samples(codes(outcomes.samples))
    if not (nested := _nested(clustering, outcomes.columns)):
        return Samples(None, notes=_alike_notes(clustering, outcomes.columns))
    name, other, groups = nested
    note = (
        f"{other!r} never varies within one {name!r}, so the intervals count those "
        f"{groups.max() + 1:,} samples and not the rows. To count rows, leave one of the two out."
    )
    return Samples(groups, name, [note])
