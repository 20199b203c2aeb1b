"""The rows side by side in order of cluster, under coloured tracks of their traits."""

import functools
import os
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from factormix._input import read_outcomes
from factormix._results import Answer, Workings
from factormix.core import Array, FactormixError
from factormix.core.engine import unknown, warn
from factormix.core.partitions import spaced

from . import _key
from ._canvas import Axes, Figure, lettered, mpl, plain, shown_of
from ._colours import OF_CATEGORIES
from ._drawing import Colours, canvas, palette
from ._page._columns import Column, clustered_columns, other_columns
from ._panels import colour_map, label_size, room

_MOST_ROWS = 2000
_FEWEST_LINES, _MOST_LABELS = 15, 100  # The columns take the room of so many tracks.
_REACH = 2.5  # Of the colours, in standard deviations.
_PITCH = 10  # Of a line, in points.
_GAP = "#cfcfcf"
_RAMPS = ("Greens", "Purples", "Oranges", "Blues", "RdPu")


def _held(fit: Answer) -> dict[str, Column]:
    """Samples and the truth go by their roles, and by their own columns' names."""
    reading = Workings(fit).table.reading
    held = {column.name: column for column in other_columns(fit)}
    roles = {"sample": ("samples", reading.samples), "given class": ("truth", reading.truth)}
    for name, others in roles.items():
        if name in held:
            aliases = {other: attrs.evolve(held[name], name=other) for other in others if other}
            held = aliases | held
    return held


def traits(fit: Answer, tracks: object, reading: Mapping[str, object]) -> list[Column]:
    """The columns that ``tracks`` stands for, in all rows."""
    given = list(tracks) if isinstance(tracks, list | tuple) else [tracks] * (tracks is not None)
    held = _held(fit)
    first = given[0] if given else ""
    is_sheet = not isinstance(first, str) or (first not in held and os.path.exists(first))
    names = [name for name in given[is_sheet:] if isinstance(name, str)]
    if len(names) < len(given[is_sheet:]):
        raise FactormixError("For tracks, give names, or one table or file and then its columns.")
    if is_sheet:
        options = {"relate": names or None, **reading}
        outcomes = read_outcomes(first, Workings(fit).table, options, tells_gaps=False)
        for note in outcomes.notes:
            warn(note)
        side = outcomes.columns
        each = zip(side.names, side.values.T, strict=True)
        return [Column(name, "", values, side.levels.get(name)) for name, values in each]
    if reading:
        raise FactormixError(
            f"{next(iter(reading))!r} is no argument of heatmap, unless tracks is a table to read."
        )
    for name in names:
        if name not in held:
            advice = "For other traits, give a table, or a file that exists."
            raise FactormixError(f"{unknown('track', name, held)} {advice}")
    return [held[name] for name in names]


def _drawn(fit: Answer) -> Array:
    """Places among the sampled rows, in order. Clusters keep their shares, and none is lost."""
    rows = Workings(fit).rows
    labels = fit.labels[rows]
    order = np.lexsort((fit.uncertainty[rows], fit.tree.leaves[rows], labels))
    counts = np.ceil(fit.sizes * min(len(rows), _MOST_ROWS) / len(fit.ids)).astype(int)
    members = [order[labels[order] == k] for k in range(fit.n_clusters)]
    kept = [own[spaced(len(own), n)] for own, n in zip(members, counts, strict=True) if len(own)]
    return np.concatenate(kept)


def _standardised(fit: Answer, places: Array, drawn: Array) -> Array:
    """(columns, rows)."""
    values = np.array([column.values for column in clustered_columns(fit, places, drawn)])
    cells = np.ma.masked_invalid(values)
    deviations = cells - cells.mean(axis=1, keepdims=True)
    spreads = cells.std(axis=1, keepdims=True).filled(0)
    return (deviations / np.where(spreads > 0, spreads, 1)).filled(np.nan)


def _of_levels(trait: Column, skipped: int) -> tuple[Array, _key.Scale]:
    """(rows, 4) colours, and their key. Earlier tracks have the ``skipped`` colours."""
    names = trait.answers or []
    inks = np.resize(np.roll(OF_CATEGORIES, -skipped), len(names)).tolist()
    places = np.nan_to_num(trait.values, nan=len(names)).astype(int)
    strip = mpl.colors.to_rgba_array([*inks, _GAP])[places]
    if not names:
        return strip, _key.remark(plain(trait.name), "no values")
    if len(names) > len(OF_CATEGORIES):
        return strip, _key.remark(plain(trait.name), f"{len(names):,} levels;\ncolours repeat")
    return strip, _key.swatches(plain(trait.name), names, inks)


def _of_numbers(trait: Column, ramp_name: str) -> tuple[Array, _key.Scale]:
    ramp = colour_map(ramp_name).with_extremes(bad=_GAP)
    low, high = np.nanmin(trait.values), np.nanmax(trait.values)
    ends = [f"{end:,.0f}" if 1e3 <= abs(end) < 1e6 else f"{end:.3g}" for end in (low, high)]
    return ramp((trait.values - low) / (high - low)), _key.ramp(plain(trait.name), ramp, *ends)


def _tracks(traits: Sequence[Column]) -> list[tuple[Array, _key.Scale]]:
    """Numbers that take two values at most are drawn as levels."""
    tracks = []
    n_levels = n_ramps = 0
    for trait in traits:
        distinct = np.unique(trait.values[~np.isnan(trait.values)])
        if trait.answers is None and len(distinct) > 2:
            tracks.append(_of_numbers(trait, _RAMPS[n_ramps % len(_RAMPS)]))
            n_ramps += 1
            continue
        names = [trait.answers[int(v)] if trait.answers else f"{v:g}" for v in distinct]
        places = np.where(np.isnan(trait.values), np.nan, np.searchsorted(distinct, trait.values))
        tracks.append(_of_levels(attrs.evolve(trait, values=places, answers=names), n_levels))
        n_levels += len(names)
    return tracks


def _name_columns(
    axes: Axes, fit: Answer, groups: list[tuple[str, Array]], ticks: dict[float, str], size: float
) -> None:
    """``ticks`` are those of the tracks. Of very many columns, only some are named."""
    places = np.concatenate([each for _, each in groups])
    names = fit.columns
    ticks = ticks | {i: names[places[i]] for i in spaced(len(places), _MOST_LABELS).tolist()}
    axes.set_yticks(list(ticks), list(map(plain, ticks.values())), fontsize=size)
    sizes = np.array([len(each) for _, each in groups])
    ends = np.cumsum(sizes) - 0.5
    for end in ends[:-1]:
        axes.axhline(end, color="white", linewidth=1)
    if any(heading for heading, _ in groups):
        side = axes.secondary_yaxis("right")
        side.set_ticks(ends - sizes / 2, [plain(heading, 22) for heading, _ in groups], size=size)
        side.tick_params(length=0, pad=2)
        side.spines["right"].set_visible(False)


def heatmap(
    fit: Answer,
    groups: list[tuple[str, Array]],
    traits: Sequence[Column],
    colours: Colours,
    cmap: str | None,
    ax: Axes | None,
) -> Figure:
    drawn = _drawn(fit)
    rows = Workings(fit).rows[drawn]
    labels = fit.labels[rows]
    places = np.concatenate([each for _, each in groups])
    cells = _standardised(fit, places, drawn)
    traits = [trait.at(rows) for trait in traits]
    inks = palette(fit, colours)
    ramp = colour_map(cmap).with_extremes(bad=_GAP)
    of_clusters = mpl.colors.to_rgba_array(inks)[labels], _key.swatches("cluster", fit.names, inks)
    strips, scales = zip(of_clusters, *_tracks(traits), strict=True)
    is_count = Workings(fit).coding.each("uses_depth")[places]
    unit = "standard deviations" + "\nof log count" * bool(is_count.all())
    scales += (_key.ramp(unit, ramp, f"\N{MINUS SIGN}{_REACH}", f"{_REACH}"),)
    if any(np.isnan(values).any() for values in (cells, *(trait.values for trait in traits))):
        scales += (_key.swatches("gaps", ["no value"], [_GAP]),)

    n_lines = int(np.clip(len(places), _FEWEST_LINES, _MOST_LABELS))
    height = max(_PITCH * (n_lines + len(strips) + 0.5), 200)
    n_stacks = np.ceil(sum(scale.height + _PITCH for scale in scales) / height)
    figure, axes = canvas(ax, 6.5 + 1.3 * n_stacks, 0.5 + height / 72)
    height = height if ax is None else room(ax)[1]
    thickness = len(places) / n_lines  # Of a track, in columns.
    bottom = -0.5 - thickness / 2
    top = bottom - thickness * len(strips)
    show = functools.partial(axes.imshow, aspect="auto", interpolation="none")
    across = 0, len(rows)
    extent = *across, len(places) - 0.5, -0.5
    show(cells, cmap=ramp, vmin=-_REACH, vmax=_REACH, extent=extent)
    show(np.array(strips), extent=(*across, bottom, top))
    for line in range(1, len(strips)):
        axes.axhline(top + line * thickness, color="white", linewidth=1)
    for start in np.flatnonzero(np.diff(labels)) + 1:
        axes.vlines(start, -0.5, len(places) - 0.5, color="0.15", linewidth=0.5)

    middles = top + thickness * (np.arange(len(strips)) + 0.5)
    ticks = dict(zip(middles, ["cluster", *(trait.name for trait in traits)], strict=True))
    size = label_size(height / (n_lines + len(strips) + 0.5))
    _name_columns(axes, fit, groups, ticks, size)
    some = shown_of(len(rows), len(fit.ids), "rows") or f"{len(rows):,} rows"
    some_columns = shown_of(len(set(places)), len(fit.columns), "columns")
    axes.set_xlabel("; ".join(filter(None, [f"{some}, by cluster", some_columns])), size=8)
    axes.set(xticks=[], xlim=across, ylim=(len(places) - 0.5, top))
    axes.tick_params(axis="y", length=0)
    axes.spines[:].set_visible(False)
    longest = max(len(plain(heading, 22)) for heading, _ in groups)
    _key.add_key(axes, scales, height, indent=0.65 * size * longest)
    return lettered(figure)
