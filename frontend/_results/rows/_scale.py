"""Whether new rows, as a batch, are on the scale of the fitted ones.

Each row of a rescaled batch can look like a fitted one, so no check of single rows sees it. And a
batch may rightly come from only some of the clusters, so its means alone say nothing.
"""

import numpy as np

from factormix._input import NARROW, Table, dense
from factormix._prepare import Coding
from factormix.core import Array
from factormix.core.engine import listed
from factormix.core.partitions import group_sums

from ._baseline import COMPARED_CELLS, Baseline, compared_rows

_FEWEST_ROWS = 10
_EXACTLY = 0.05  # Of a standard error: nearer than chance would bring several columns.
_PLAINLY = 0.2  # Of the fitted spread.
_LEAST_DISTANCE, _BY_CHANCE = 0.3, 1e-4
_RANGES_AWAY = 3
_UNSEEN, _FEWEST_UNSEEN = 0.1, 4  # Of a column's answers.


def _seen(column: Array) -> Array:
    return column[~np.isnan(column)]


def _is_standardised(new: Array, fitted: Array, limits: Array) -> bool:
    """Whether it has just the mean or the range that a scaler gives, and the fit's has not."""
    if len(new) < _FEWEST_ROWS or not new.std():
        return False
    plainly = _PLAINLY * fitted.std()
    has_unit_range = (new.min(), new.max()) == (0, 1) and bool(np.any(new % 1))
    if has_unit_range:
        return bool(np.abs(limits - [0, 1]).max() > 5 * plainly)
    is_centred = abs(new.mean()) < _EXACTLY * new.std() / np.sqrt(len(new))
    has_unit_spread = abs(new.std() - 1) < 1 / len(new) + _EXACTLY / np.sqrt(len(new))
    is_moved = abs(fitted.mean()) > plainly
    is_stretched = has_unit_spread and abs(fitted.std() - 1) > plainly
    return is_centred and (is_moved or is_stretched)


def _is_far(new: Array, limits: Array) -> bool:
    """Even a few rows show this."""
    reach = _RANGES_AWAY * np.ptp(limits)
    return bool(np.mean((new < limits[0] - reach) | (new > limits[1] + reach)) > 0.5)


def _have_other_codes(answers: Array, levels: list[float]) -> bool:
    n_unseen = int(np.count_nonzero(~np.isin(answers, levels)))
    return n_unseen > max(_UNSEEN * len(answers), _FEWEST_UNSEEN)


def _differ_within_clusters(
    new: Array, new_labels: Array, fitted: Array, labels: Array, n_columns: int, least: float
) -> bool:
    """By Kolmogorov and Smirnov's distance, with the fitted clusters mixed as the new ones are."""
    is_seen = ~np.isnan(fitted)
    fitted, labels = fitted[is_seen], labels[is_seen]
    is_seen = ~np.isnan(new) & np.isin(new_labels, labels)
    new, new_labels = new[is_seen], new_labels[is_seen]
    if len(new) < _FEWEST_ROWS:
        return False
    sizes = np.maximum(np.bincount(labels), 1)
    centres = group_sums(fitted, labels) / sizes
    shares = np.bincount(new_labels, minlength=len(sizes)) / len(new)
    weights = (shares / sizes)[labels]
    residuals = np.concatenate([fitted - centres[labels], new - centres[new_labels]])
    steps = np.concatenate([weights, np.full(len(new), -1 / len(new))])
    places = np.unique(residuals, return_inverse=True)[1]
    distance = np.abs(np.cumsum(np.bincount(places, steps))).max()
    by_chance = np.sqrt(np.sum(steps**2) * np.log(2 * n_columns / _BY_CHANCE) / 2)
    return bool(distance > max(least, by_chance))


def _has_moved(new: Array, new_labels: Array, fitted: Array, labels: Array, width: int) -> bool:
    """Over all rows too, or it may only be that another column has put them in wrong clusters."""
    within = _differ_within_clusters(new, new_labels, fitted, labels, width, _LEAST_DISTANCE)
    return within and _differ_within_clusters(
        new, 0 * new_labels, fitted, 0 * labels, width, _LEAST_DISTANCE / 2
    )


def _count_doubts(new: Array, fitted: Array) -> list[str]:
    """Counts go by their row's total, so only their form can be wrong."""

    def whole_share(cells: Array) -> float:
        positive = cells[cells > 0]
        return float(np.mean(positive % 1 == 0)) if len(positive) else 1.0

    if whole_share(fitted) < 0.5 or whole_share(new) > 0.1:
        return []
    return [
        "The fit is of raw counts, and the new rows' are not whole numbers. If they were scaled or "
        "logged, their clusters are wrong: give the raw counts."
    ]


def _changed(names: list[str], how: str, advice: str) -> list[str]:
    return [f"In the new rows, {listed(names)} {how}. {advice}"] if names else []


def scale_doubts(baseline: Baseline, coding: Coding, table: Table, new_labels: Array) -> list[str]:
    """Of a ``table`` of new rows, with their likeliest clusters."""
    fitted, labels, width = baseline.values, baseline.labels, len(table.columns)
    n_rows = len(table.ids)
    is_whole_batch = n_rows * width <= COMPARED_CELLS
    new_rows = np.arange(n_rows) if is_whole_batch else compared_rows(n_rows, width)
    new = dense(table.take(new_rows).values).astype(float)
    counted = coding.each("uses_depth")
    has_own_effects = bool(table.covariates.names)  # They may move a whole batch.
    standardised, moved = [], []
    for j in np.flatnonzero(~counted & ~np.isin(table.columns, table.worded)).tolist():
        theirs, ours = _seen(new[:, j]), _seen(fitted[:, j])
        levels, limits = coding.code(j).levels, baseline.limits[:, j]
        if not (len(theirs) and len(ours) > 1 and ours.std()):
            continue
        if _is_standardised(theirs, ours, limits):
            standardised.append(table.columns[j])
        if levels:
            has_moved = _have_other_codes(theirs, levels)
        else:
            has_moved = not has_own_effects and _has_moved(
                new[:, j], new_labels[new_rows], fitted[:, j], labels, width
            )
        if has_moved or (_is_far(theirs, limits) and (width <= NARROW or len(theirs) > 2)):
            moved.append(table.columns[j])
    if len(standardised) < max(min(2, width), width / 4):  # So few may be chance.
        standardised = []
    return [
        *_count_doubts(new[:, counted], fitted[:, counted]),
        *_changed(
            standardised,
            "look standardised by themselves, and the fitted rows were on another scale",
            "Their clusters are then wrong. Give them in the fitted rows' units.",
        ),
        *_changed(
            [name for name in moved if name not in standardised],
            "lie on another scale than in the fitted rows",
            "If the unit or the coding has changed, their clusters are wrong: convert them. If "
            "they are only a special group, such as the oldest, all is well.",
        ),
    ]
