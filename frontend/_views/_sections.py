"""The comparisons that a fit can make from the columns that it holds, and how each is shown."""

import base64
import io
import weakref
from typing import NamedTuple

from factormix._results import Answer

from . import (
    _classification,
    _composition,
    _contrast,
    _factor_tables,
    _marker_section,
    _pseudobulk,
    _survival,
    _trajectories,
)
from ._section import Section
from ._terminal import folded_table, wrapped

_SOURCES = (
    _trajectories,
    _classification,
    _factor_tables,
    _contrast,
    _composition,
    _survival,
    _marker_section,
    _pseudobulk,
)
_DOTS_AN_INCH = 150
_CSS_PIXELS_AN_INCH = 96

_sections: weakref.WeakKeyDictionary[Answer, list[Section]] = weakref.WeakKeyDictionary()


def sections(fit: Answer) -> list[Section]:
    if fit not in _sections:
        _sections[fit] = [section for source in _SOURCES for section in source.sections(fit)]
    return _sections[fit]


def as_text(section: Section) -> str:
    """For a terminal."""
    table = folded_table(section.rows) if section.rows else []
    return "\n".join([*wrapped([f"{section.title}:"]), *table, *wrapped(section.notes, "Note: ")])


class Picture(NamedTuple):
    """A figure for a page: its data URL, and its natural width in the page's pixels."""

    url: str
    width: int


def picture(section: Section) -> Picture | None:
    if section.figure is None:
        return None
    figure = section.figure()
    figure.savefig(png := io.BytesIO(), format="png", dpi=_DOTS_AN_INCH)
    url = f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
    return Picture(url, round(figure.get_figwidth() * _CSS_PIXELS_AN_INCH))
