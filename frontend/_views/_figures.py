"""The clusters' figures that a fit keeps when it is saved without its rows."""

import warnings

import numpy as np

from factormix._results import FEWEST_ROWS, Answer, Figures, own_profile
from factormix.core import FactormixWarning

from . import _marks, _tables

_AVERAGES = ("estimate", "low", "high", "of_rows")


def figures_of(fit: Answer) -> Figures:
    """Less those of a cluster in which only one or two rows have a value of the column."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FactormixWarning)  # Of intervals, which are then NaN.
        profiles = _tables.profiles(fit)
    profiles.pop("class", None)  # The names may yet change.
    profile = own_profile(fit)
    is_telling = (profile.seen > 0) & (profile.seen < FEWEST_ROWS)
    for name in _AVERAGES:
        profiles[name] = np.where(is_telling.T.ravel(), np.nan, profiles[name])
    by_column = is_telling[:, profile.lines.firsts]
    marks = []
    for own, is_hidden in zip(_marks.own_marks(fit), by_column, strict=True):
        hidden = {*np.array(fit.columns)[is_hidden]}
        marks.append([str(mark) for mark in own if mark.column not in hidden])
    means = np.where(by_column, np.nan, fit.means)
    return Figures(fit.sizes, fit.weights, means, profiles, marks, len(fit.warnings))
