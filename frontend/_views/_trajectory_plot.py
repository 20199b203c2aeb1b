"""The clusters' curves, drawn over their subjects."""

from typing import TYPE_CHECKING

import numpy as np

from factormix._results import Answer, Workings, fitted_visits, trajectories
from factormix.core import Array, FactormixError, Visits
from factormix.core.engine import unknown
from factormix.core.partitions import spaced

from ._canvas import Figure, lettered, plain, shown_of
from ._drawing import Colours, canvas, palette
from ._picking import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SUBJECTS = 150  # Of each cluster.
_STEPS, _ACROSS = 100, 2


def _outcomes(visits: Visits, columns: Names | None) -> list[int]:
    wanted = visits.outcomes if columns is None else columns
    names = [wanted] if isinstance(wanted, str) else list(wanted)
    for name in names:
        if name not in visits.outcomes:
            raise unknown("outcome", name, visits.outcomes)
    if not names:
        raise FactormixError("Name at least one outcome, or leave columns out.")
    return [visits.outcomes.index(name) for name in names]


def _draw_subjects(axes: "Axes", visits: Visits, o: int, colour: str) -> None:
    """As one line with breaks. One that came once is a dot."""
    seen = ~np.isnan(visits.values[:, o])
    times, values, subjects = visits.times[seen], visits.values[seen, o], visits.subjects[seen]
    breaks = np.flatnonzero(np.diff(subjects)) + 1
    across, up = (np.insert(side, breaks, np.nan) for side in (times, values))
    axes.plot(across, up, color=colour, linewidth=0.6, alpha=0.25)
    is_alone = visits.counts[subjects, o] == 1
    axes.plot(times[is_alone], values[is_alone], ".", color=colour, markersize=2.5, alpha=0.35)


def _draw_curve(axes: "Axes", times: Array, numbers: Array, colour: str) -> None:
    estimate, low, high = numbers
    axes.fill_between(times, low, high, color=colour, alpha=0.3, linewidth=0, zorder=3)
    axes.plot(times, estimate, color="white", linewidth=4, zorder=4)
    axes.plot(times, estimate, color=colour, linewidth=2.4, zorder=5)


def _panels(count: int, ax: "Axes | None") -> tuple[Figure, list["Axes"]]:
    if count > 1 and ax is not None:
        raise FactormixError("An ax takes one outcome. Name it in columns.")
    if count == 1:
        figure, axes = canvas(ax, 7.5, 4.6)
        return figure, [axes]
    down = -(-count // _ACROSS)
    figure, whole = canvas(None, 9.5, 3.3 * down + 0.3)
    whole.remove()
    return figure, [figure.add_subplot(down, _ACROSS, place + 1) for place in range(count)]


def trajectory_plot(
    fit: Answer, columns: Names | None, colours: Colours, ax: "Axes | None"
) -> Figure:
    workings = Workings(fit)
    visits = fitted_visits(workings.clustering)
    outcomes, inks = _outcomes(visits, columns), palette(fit, colours)
    figure, panels = _panels(len(outcomes), ax)
    times = np.linspace(visits.times.min(), visits.times.max(), _STEPS)
    numbers = trajectories(workings.clustering, times, 0.95)
    labels, n_shown = fit.labels, 0
    for k, ink in enumerate(inks):
        members = np.flatnonzero(labels == k)
        shown = visits.take(members[spaced(len(members), _MOST_SUBJECTS)])
        n_shown += len(shown.lengths)
        seen = visits.times[labels[visits.subjects] == k]
        # A curve says nothing of times at which none of its subjects was seen.
        is_within = (times >= seen.min(initial=np.inf)) & (times <= seen.max(initial=-np.inf))
        for axes, o in zip(panels, outcomes, strict=True):
            _draw_subjects(axes, shown, o, ink)
            _draw_curve(axes, times[is_within], numbers[:, o, k][:, is_within], ink)
    reading = workings.table.reading
    for axes, o in zip(panels, outcomes, strict=True):
        name = f"log(1 + {visits.outcomes[o]})" if reading.log1p else visits.outcomes[o]
        axes.set(xlabel=plain(str(reading.time), 60), ylabel=plain(name, 40))
    panels[0].set_title(shown_of(n_shown, len(labels), "subjects"))
    last = panels[min(len(panels), _ACROSS) - 1]
    last.legend(
        [last.plot([], [], color=ink, linewidth=2.4)[0] for ink in inks],
        [f"{plain(name, 20)} ({size:,})" for name, size in zip(fit.names, fit.sizes, strict=True)],
        title="cluster (subjects)",
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )
    return lettered(figure)
