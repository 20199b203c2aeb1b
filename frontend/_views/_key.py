"""A key to several scales at once, which stands beside its axes and takes no axes of its own."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ._canvas import Axes, mpl, plain

# isort: split
from matplotlib.offsetbox import (
    AnchoredOffsetbox,
    DrawingArea,
    HPacker,
    OffsetBox,
    TextArea,
    VPacker,
)
from matplotlib.patches import Circle, Patch, Rectangle
from matplotlib.text import Text

if TYPE_CHECKING:
    from matplotlib.colors import Colormap

# In points.
_FONT, _LINE, _GAP = 8, 11, 8
_SWATCH, _BAR = 7, 64
_SHADES, _MOST_LINES = 32, 14


@attrs.frozen
class Scale:
    """One part of a key, with roughly its height in points."""

    box: OffsetBox
    height: float


def _text(words: str, weight: str = "normal") -> TextArea:
    return TextArea(words, textprops={"size": _FONT, "weight": weight})


def _titled(title: str, body: OffsetBox, height: float) -> Scale:
    box = VPacker(children=[_text(title, "bold"), body], sep=3, align="left")
    return Scale(box, height + _LINE * (1 + title.count("\n")))


def _listed(title: str, patches: Sequence[Patch], names: Sequence[str], side: float) -> Scale:
    lines: list[OffsetBox] = []
    for patch, name in zip(patches, names, strict=True):
        area = DrawingArea(side, side)
        area.add_artist(patch)
        lines.append(HPacker(children=[area, _text(name)], sep=4, align="center"))
    n_stacks = -(-len(lines) // _MOST_LINES)
    tallest = -(-len(lines) // n_stacks)
    stacks = [
        VPacker(children=list(lines[first : first + tallest]), sep=2, align="left")
        for first in range(0, len(lines), tallest)
    ]
    body = HPacker(children=list(stacks), sep=_GAP, align="top")
    return _titled(title, body, tallest * max(_LINE, side + 2))


def swatches(title: str, names: Sequence[str], colours: Sequence[str]) -> Scale:
    patches = [Rectangle((0, 0), _SWATCH, _SWATCH, fc=fill, ec="0.6", lw=0.3) for fill in colours]
    return _listed(title, patches, [plain(name, 22) for name in names], _SWATCH)


def remark(title: str, words: str) -> Scale:
    return _titled(title, _text(words), _LINE * (1 + words.count("\n")))


def areas(title: str, diameter: float) -> Scale:
    """Of shares, where a dot of this ``diameter`` is all."""
    shares = (0.1, 0.5, 1.0)
    centre = diameter / 2, diameter / 2
    dots = [Circle(centre, np.sqrt(share) * diameter / 2, fc="0.45", lw=0) for share in shares]
    return _listed(title, dots, [f"{share:.0%}" for share in shares], diameter)


def ramp(title: str, cmap: "Colormap", low: str, high: str) -> Scale:
    """``low`` and ``high`` are written under its ends."""
    area = DrawingArea(_BAR, _SWATCH + _LINE)
    step = _BAR / _SHADES
    for shade, colour in enumerate(cmap(np.linspace(0, 1, _SHADES))):
        # Each reaches the end, so that no seam shows.
        left = shade * step
        area.add_artist(Rectangle((left, _LINE), _BAR - left, _SWATCH, fc=colour, lw=0))
    area.add_artist(Text(0, 1, low, size=_FONT, ha="left"))
    area.add_artist(Text(_BAR, 1, high, size=_FONT, ha="right"))
    return _titled(title, area, _SWATCH + _LINE)


def _stacked(scales: Sequence[Scale], height: float) -> list[list[Scale]]:
    """In as few stacks of this height as hold them in order."""
    stacks: list[list[Scale]] = [[]]
    for scale in scales:
        used = sum(each.height + _GAP for each in stacks[-1])
        if stacks[-1] and used + scale.height > height:
            stacks.append([])
        stacks[-1].append(scale)
    return stacks


def add_key(axes: Axes, scales: Sequence[Scale], height: float, indent: float = 0) -> None:
    """At the right of the axes, ``indent`` points further off, and at most ``height`` tall."""
    stacks = [
        VPacker(children=[scale.box for scale in stack], sep=_GAP, align="left")
        for stack in _stacked(scales, height)
    ]
    gap = mpl.transforms.ScaledTranslation((_GAP + indent) / 72, 0, axes.figure.dpi_scale_trans)
    key = AnchoredOffsetbox(
        "upper left",
        child=HPacker(children=list(stacks), sep=_GAP, align="top"),
        pad=0,
        borderpad=0,
        frameon=False,
        bbox_to_anchor=(1, 1),
        bbox_transform=axes.transAxes + gap,
    )
    key.set_clip_on(False)
    axes.add_artist(key)
