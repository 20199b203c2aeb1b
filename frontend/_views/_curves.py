"""Means and loadings as curves along the columns, or along a spectrum's own axis."""

import re
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from factormix._input import dense
from factormix._results import Answer, Workings
from factormix.core import Array, FactormixError
from factormix.core.partitions import spaced

from ._canvas import GREY, Axes, Figure, lettered, mpl, plain, shown_of
from ._colours import OF_CATEGORIES
from ._drawing import Colours, canvas, palette
from ._panels import MOST_COLUMNS, standard

_NUMBERED = re.compile(r"(\D*?)(-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)(\D.*|)")
_FEWEST_POINTS, _PROBED_ROWS = 8, 200
_ALIKE = 0.8  # The median correlation of neighbours in a spectrum is above this.
_UNEVEN = 5  # A step that is so many times another is of a different kind.
_OF_FACTORS = (OF_CATEGORIES[0], *OF_CATEGORIES[2:4], "#d99a00", *OF_CATEGORIES[4:])


def _numbers(names: Sequence[str]) -> tuple[Array, str] | None:
    """The rising or falling numbers in names that are otherwise the same, and that other text."""
    matches = [match for name in names if (match := _NUMBERED.fullmatch(name.strip()))]
    affixes = {(match[1], match[3]) for match in matches}
    if len(matches) < len(names) or len(affixes) > 1:
        return None
    prefix, suffix = affixes.pop()
    numbers = np.array([float(match[2]) for match in matches])
    if prefix and np.all(numbers < 0):  # A hyphen, as in nm-1100.
        numbers = -numbers
    steps = np.diff(numbers)
    if not (np.all(steps > 0) or np.all(steps < 0)):
        return None
    return numbers, f"{prefix} {suffix}".strip(" _.-")


def _are_measured(numbers: Array, text: str) -> bool:
    """Whether names are bare numbers at fairly even steps, and do more than count the columns."""
    steps = np.abs(np.diff(numbers))
    only_count = numbers.min() <= 1 and np.median(steps) == 1
    lower, upper = np.quantile(steps, [0.1, 0.9])
    return bool(not text and not only_count and upper < _UNEVEN * lower)


def _neighbours_are_alike(fit: Answer, places: Array) -> bool:
    workings = Workings(fit)
    probed = workings.sample.values[spaced(len(workings.rows), _PROBED_ROWS)]
    cells = np.ma.masked_invalid(dense(probed[:, places]).astype(float))
    scores = (cells - cells.mean(axis=0)) / cells.std(axis=0)
    correlations = (scores[:, 1:] * scores[:, :-1]).mean(axis=0).filled(0)
    return bool(np.median(correlations) > _ALIKE)


@attrs.frozen(eq=False)
class Course:
    """Where some columns lie along an axis: at their own numbers if they are a spectrum."""

    places: Array
    names: list[str]
    positions: Array
    is_spectrum: bool = False
    unit: str = ""

    @classmethod
    def of(cls, fit: Answer, places: Array, curves: bool | None) -> "Course":
        """``curves`` overrules the judgement of whether numbered columns are a spectrum."""
        names = np.array(fit.columns, object)[places].tolist()
        numbered = _numbers(names) if len(names) > 1 else None
        if numbered and curves is None and len(names) >= _FEWEST_POINTS:
            curves = _are_measured(*numbered) or _neighbours_are_alike(fit, places)
        if numbered and curves:
            return cls(places, names, numbered[0], True, numbered[1])
        return cls(places, names, np.arange(len(names), dtype=float))

    def scaling(self, fit: Answer) -> tuple[Array, Array, str]:
        """Each column's centre and divisor, and words for those. Like units are left alone."""
        centres, spreads = (each[self.places] for each in standard(fit))
        if self.is_spectrum or spreads.max() < 5 * spreads.min():
            return np.zeros_like(centres), np.ones_like(spreads), ""
        return centres, spreads, ",\nin standard deviations"

    def _broken(self, values: Array) -> Array:
        """With NaN wherever a stretch of the spectrum was left out, so that no line spans it."""
        steps = np.pad(np.abs(np.diff(self.positions)), 1)
        beside = np.maximum(steps[:-2], steps[2:])
        jumps = np.flatnonzero((steps[1:-1] > _UNEVEN * beside) & (beside > 0))
        return np.insert(values, jumps + 1, np.nan, axis=-1)

    def draw(self, axes: Axes, values: Array, limits: Array, colour: str) -> "mpl.lines.Line2D":
        across = self._broken(self.positions)
        axes.fill_between(across, *self._broken(limits), color=colour, alpha=0.25, linewidth=0)
        mark = "." * (len(values) <= MOST_COLUMNS)
        width = 1 if self.is_spectrum else 1.5
        return axes.plot(across, self._broken(values), color=colour, marker=mark, lw=width)[0]

    def label(self, axes: Axes) -> None:
        if self.is_spectrum:
            axes.set(xlim=self.positions[[0, -1]], xlabel=plain(self.unit))
            return
        ticks = spaced(len(self.names), MOST_COLUMNS)
        names = [plain(self.names[tick]) for tick in ticks]
        axes.set_xticks(ticks, names, rotation=60, ha="right", fontsize=8)


def _legend(axes: Axes, lines: "list[mpl.lines.Line2D]", names: list[str], title: str) -> None:
    axes.legend(
        lines,
        names,
        title=title,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        ncols=1 + len(names) // 14,
    )


def _band(limits: Array, level: float) -> str:
    return "" if np.isnan(limits).all() else f", with {level:.0%} band"


def profiles(
    fit: Answer, places: Array, level: float, curves: bool | None, colours: Colours, ax: Axes | None
) -> Figure:
    course = Course.of(fit, places, curves)
    centres, spreads, unit = course.scaling(fit)
    means = (fit.means[:, places] - centres) / spreads
    limits = (Workings(fit).limits("means", None, level)[..., places] - centres) / spreads
    inks = palette(fit, colours)
    figure, axes = canvas(ax, 8, 4.2)
    lines = [course.draw(axes, means[k], limits[:, k], ink) for k, ink in enumerate(inks)]
    course.label(axes)
    axes.set_ylabel(f"population mean{unit}{_band(limits, level)}")
    _legend(axes, lines, list(map(plain, fit.names)), "cluster")
    return lettered(figure)


def _factors_colours(given: Colours, count: int) -> list[str]:
    if given is None:
        return np.resize(_OF_FACTORS, count).tolist()
    is_list = not isinstance(given, str | Mapping) and len(given) >= count
    if not is_list or not all(map(mpl.colors.is_color_like, given)):
        raise FactormixError(f"Give a list with a colour for each of the {count} curves.")
    return [mpl.colors.to_hex(colour) for colour in given][:count]


def loadings(
    fit: Answer, k: int, course: Course, count: int, level: float, colours: Colours, ax: Axes | None
) -> Figure:
    """Of cluster k's first ``count`` factors."""
    workings = Workings(fit)
    _, spreads, unit = course.scaling(fit)
    values = fit.loadings(k)[course.places].T / spreads
    limits = workings.limits("loadings", k, level)[:, course.places] / spreads[:, None]
    inks = _factors_colours(colours, count)
    figure, axes = canvas(ax, 8, 4.2)
    lines = [course.draw(axes, values[f], limits[..., f], ink) for f, ink in enumerate(inks)]
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    course.label(axes)
    band = _band(limits, level)
    if band and workings.run.prepared.reduction:
        band += "\n(too narrow unless reduce=0)"
    axes.set_ylabel(f"loading{unit}{band}")
    title = [f"Cluster {plain(fit.names[k])}", shown_of(count, len(values), "factors")]
    axes.set_title(", ".join(filter(None, title)))
    explained = fit.variance_explained(k)[:count]
    names = [f"{f}: {part:.0%}" for f, part in enumerate(explained)]
    _legend(axes, lines, names, "factor: share\nof variance")
    return lettered(figure)
