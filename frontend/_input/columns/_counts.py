"""Which columns are counts that grow with their row's total.

One column cannot show that it is: a rare gene looks like any yes-or-no answer. So it takes many
that are long-tailed together. But one column can show that it is not, and is then judged alone.
"""

from collections.abc import Sequence

import numpy as np

from factormix.core import Array

from .._blocks import NARROW, SMALL
from .._names import is_trait_name
from ._totals import has_gap

FEW = 12
_FEWEST_COUNTED, _MOST_AMOUNTS = 20, 500
_BY_CHANCE = 1e-4  # That any true count of a table looks too even.
_FEW_OTHERS = 0.1  # Of the columns.
_LEAST_SKEW = 1
_NEARLY_ALL, _MOST_GIANTS, _DWARFING = 0.95, 3, 4


def _thinned(sample: Array) -> Array:
    return sample[:: 1 + sample.size // SMALL]


def _means(sample: Array) -> Array:
    is_seen = ~np.isnan(sample)
    return np.sum(sample, axis=0, where=is_seen) / np.maximum(is_seen.sum(axis=0), 1)


def like_counts(sample: Array) -> bool:
    """Mostly whole numbers, with a long upper tail in most columns. Estimated counts pass too.

    Ratings do not, even with an age beside them, since they share a top.
    """
    sample = _thinned(sample)
    positive = sample[sample > 0]
    if not len(positive) or np.any(sample < 0) or np.mean(positive == np.floor(positive)) < 0.5:
        return False
    is_missing = np.isnan(sample)
    n_seen = sample.size - np.count_nonzero(is_missing)
    top = positive.max()
    deviations = sample - _means(sample)
    deviations[is_missing] = 0
    deviations /= 1 + top
    skews = np.einsum("ij,ij,ij->j", deviations, deviations, deviations)
    tops = np.fmax.reduce(sample, axis=0)
    wide = sample.shape[1] > NARROW
    usual_top = np.nanmedian(tops)
    if not wide and usual_top <= FEW and np.mean(tops == usual_top) > 0.5:
        return False
    open_ended = np.mean(tops == top) < 0.2 and np.mean(tops > 1) > 0.1
    least = 4 if wide and open_ended and 2 * len(positive) < n_seen else 20
    return bool(top > max(least, 10 * positive.sum() / n_seen) and np.mean(skews >= 0) > 2 / 3)


def _are_too_even(sample: Array) -> Array:
    """Whether each stops short of what Poisson's law, the evenest for counts, would reach."""
    from scipy.special import pdtr

    tops = np.fmax.reduce(sample, axis=0)
    are_scaled = np.mean(tops % 1 > 0) > 0.5  # Then they have no such law.
    n_seen = np.sum(~np.isnan(sample), axis=0)
    chances = pdtr(np.ceil(tops), _means(sample)) ** n_seen
    return (chances < _BY_CHANCE / sample.shape[1]) & ~are_scaled


def _dwarf_the_rest(sample: Array) -> Array:
    """As an income does purchases. The rows' totals would be little but that column."""
    largest = np.argsort(_means(sample))[-_MOST_GIANTS:]
    is_rest = ~np.isnan(sample)
    is_rest[:, largest] = False
    rest = np.sum(sample, axis=1, where=is_rest)
    dwarfs = np.zeros(sample.shape[1], bool)
    for j in largest if rest.any() else ():
        seen = ~np.isnan(sample[:, j])
        dwarfs[j] = np.sum(sample[seen, j] > _DWARFING * rest[seen]) > _NEARLY_ALL * seen.sum()
    return dwarfs


def _are_traits(sample: Array, names: Sequence[str]) -> Array:
    """By a name such as age, unless it is mostly 0, as the count of that word would be."""
    traits = np.array([is_trait_name(name) for name in names], bool)
    traits[traits] = np.mean(sample[:, traits] == 0, axis=0) < 0.5
    return traits


def _are_no_counts(sample: Array, names: Sequence[str]) -> Array:
    """(columns,): whether each one's own values say so."""
    negative = np.any(sample < 0, axis=0)
    others = negative | _are_traits(sample, names)
    for look in (_are_too_even, _dwarf_the_rest):
        if not others.all():
            others[~others] = look(sample[:, ~others] if others.any() else sample)
    return others


def _sizes_matter(sample: Array) -> bool:
    """Whether whole numbers are amounts whose rows' totals fall into groups, as spending can.

    Sequencing and words give many columns, or mostly small numbers; their totals are accidents.
    """
    cells = sample[sample > 0]
    if sample.shape[1] > _MOST_AMOUNTS or np.mean(cells <= 3) > 0.25 or np.any(cells % 1):
        return False
    return has_gap(np.log1p(np.nansum(sample, axis=1)))


def _are_long_tailed(sample: Array) -> Array:
    """Whole numbers, and too many for a scale."""
    deviations = sample - _means(sample)
    deviations /= np.sqrt(_means(deviations**2)) + 1e-300
    are_whole = ~np.any(np.nan_to_num(sample) % 1, axis=0)
    is_open_ended = np.fmax.reduce(sample, axis=0) > FEW
    return are_whole & is_open_ended & (_means(deviations**3) > _LEAST_SKEW)


def counted_columns(sample: Array, names: Sequence[str], *, has_totals: bool = False) -> Array:
    """(columns,): ``counts``, ``amounts``, or '' for one that is neither."""
    kinds = np.full(len(names), "", object)
    if len(names) < _FEWEST_COUNTED and not has_totals:
        return kinds
    others = _are_no_counts(_thinned(sample), names)
    if has_totals:
        kinds[~others | (others.mean() > 0.5)] = "counts"
        return kinds
    rest = sample[:, ~others] if others.any() else sample
    if others.mean() > 0.5 or not like_counts(rest):
        return kinds
    if rest.shape[1] > NARROW:
        kinds[~others] = "amounts" if _sizes_matter(rest) else "counts"
    elif others.mean() > _FEW_OTHERS:
        kinds[~others & _are_long_tailed(sample)] = "amounts"
    elif _sizes_matter(rest):
        kinds[~others & (np.fmax.reduce(sample, axis=0) > FEW)] = "amounts"
    else:
        kinds[~others] = "counts"
    return kinds
