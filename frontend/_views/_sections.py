"""The comparisons that a fit can make from the columns that it holds, and how each is shown."""

import base64
import io
import weakref

from factormix._results import Answer

from . import _classification, _composition, _contrast, _marker_section, _survival
from ._section import Section
from ._terminal import text_table, wrapped

_SOURCES = (_classification, _contrast, _composition, _survival, _marker_section)
_DOTS_AN_INCH = 150

_sections: weakref.WeakKeyDictionary[Answer, list[Section]] = weakref.WeakKeyDictionary()


def sections(fit: Answer) -> list[Section]:
    if fit not in _sections:
        _sections[fit] = [section for source in _SOURCES for section in source.sections(fit)]
    return _sections[fit]


def as_text(section: Section) -> str:
    """For a terminal."""
    table = text_table(section.rows) if section.rows else []
    return "\n".join([*wrapped([f"{section.title}:"]), *table, *wrapped(section.notes, "Note: ")])


def picture(section: Section) -> str:
    """Its figure as a data URL for a page, or the empty text."""
    if section.figure is None:
        return ""
    section.figure().savefig(png := io.BytesIO(), format="png", dpi=_DOTS_AN_INCH)
    return f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}"
