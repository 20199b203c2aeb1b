"""The clusters' curves over time: their table, and their section of the results."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from factormix._results import Answer, Workings, fitted_visits, no_trajectories, trajectories
from factormix.core import Array, FactormixError, Visits
from factormix.core.engine import warn

from ._numbers import decimals_for, number
from ._section import Section
from ._tables import Columns, with_classes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._canvas import Axes
    from ._drawing import Colours
    from ._picking import Names

_STEPS, _SHOWN_TIMES = 50, 5


def _times(given: object, visits: Visits) -> Array:
    first, last = visits.times.min(), visits.times.max()
    if given is None:
        return np.linspace(first, last, _STEPS)
    try:
        times = np.ravel(np.asarray(given, float))
    except (TypeError, ValueError):
        times = np.empty(0)
    if not len(times) or not np.isfinite(times).all():
        raise FactormixError(f"The times must be numbers, such as [{first:g}, {last:g}].")
    if times.min() < first or times.max() > last:
        warn(
            f"The visits run from {first:g} to {last:g}. Beyond those the curves only go on by "
            "their formula, so do not rely on them there."
        )
    return times


def table(fit: Answer, times: object = None, level: float = 0.95) -> Columns:
    clustering = Workings(fit).clustering
    visits = fitted_visits(clustering)
    grid = _times(times, visits)
    estimate, low, high = trajectories(clustering, grid, level)
    outcomes, clusters, places = np.indices(estimate.shape).reshape(3, -1)
    columns = {
        "outcome": np.array(visits.outcomes, object)[outcomes],
        "cluster": clusters,
        "time": grid[places],
        "estimate": estimate.ravel(),
        "low": low.ravel(),
        "high": high.ravel(),
    }
    return with_classes(fit, columns)


def figure(
    fit: Answer, columns: "Names | None" = None, colours: "Colours" = None, ax: "Axes | None" = None
) -> "Figure":
    from ._trajectory_plot import trajectory_plot

    return trajectory_plot(fit, columns, colours, ax)


def _rows(fit: Answer, visits: Visits) -> list[list[str]]:
    occasions = visits.occasions
    times = occasions[
        np.unique(np.linspace(0, len(occasions) - 1, _SHOWN_TIMES).round()).astype(int)
    ]
    estimates = trajectories(Workings(fit).clustering, times, 0.95)[0]
    rows = [["cluster", *(f"{time:.10g}" for time in times)]]
    for outcome, values, curves in zip(visits.outcomes, visits.values.T, estimates, strict=True):
        decimals = decimals_for(float(np.nanstd(values)))
        for name, curve in zip(fit.names, curves, strict=True):
            heading = f"{name}: {outcome}" if len(estimates) > 1 else name
            rows.append([heading, *(number(value, decimals) for value in curve)])
    return rows


def sections(fit: Answer) -> list[Section]:
    workings = Workings(fit)
    if no_trajectories(workings.clustering):
        return []
    visits = fitted_visits(workings.clustering)
    what = visits.outcomes[0] if len(visits.outcomes) == 1 else "outcomes"
    title = f"Each cluster's estimated mean {what} by {workings.table.reading.time}"
    notes = []
    if fit.covariates:
        notes.append("The curves are those at the subjects' average covariates.")
    if workings.table.row_weights is not None:
        notes.append("The curves count every subject alike, unweighted.")
    draw = functools.partial(figure, fit)
    return [Section("trajectories", table(fit), title, _rows(fit, visits), notes, draw)]
