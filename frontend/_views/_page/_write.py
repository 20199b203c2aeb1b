"""The page's parts, put together."""

import base64
import contextlib
import functools
import hashlib
import html
import importlib.util
import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from factormix._results import Answer, Workings
from factormix._work import crew
from factormix.core import FactormixError
from factormix.core.engine import percent, printable, whole_file

from .. import _beside, _headline, _numbers, _sections
from .._section import Section
from .._summary import Summary, without_criteria
from . import _stills, _technical
from ._columns import Column
from ._content import Content
from ._parcel import data_parcel, ids_parcel

_SCRIPTS = (
    *("parcel", "words", "work", "grouping", "figures", "state", "chooser", "zoom", "plots"),
    *("explore", "clusters", "profiles", "find", "questions", "downloads", "keeping", "layout"),
    *("checks", "main"),
)
_MOST_DATA_BYTES = 12_500_000  # With the library and the rest, a page stays under 15 MB.


def _own_file(name: str) -> str:
    return (resources.files(__package__) / name).read_text(encoding="utf-8")


def _library() -> str:
    """BokehJS, read from its Python package, which would take a second to import."""
    package = importlib.util.find_spec("bokeh")
    if package is None or package.origin is None:
        raise FactormixError("The report needs Bokeh. Run: pip install 'bokeh<4'")
    folder = Path(package.origin).parent / "server" / "static" / "js"
    bundles = (folder / name for name in ("bokeh.min.js", "bokeh-api.min.js"))
    return "\n".join(path.read_text(encoding="utf-8") for path in bundles)


def _permit(script: str) -> str:
    """The page's policy lets only these very scripts run."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


def _placeholder(section: Section) -> str:
    """For its figure. No text of a user's can make a comment."""
    return f"<!--figure {section.name}-->"


@functools.cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_own_file),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": _numbers.number,
        "percent": percent,
        "placeholder": _placeholder,
        "counted": _numbers.counted,
        "text": printable,
    }
    return environment


@functools.cache
def load_templates() -> None:
    for file in resources.files(__package__).iterdir():
        if file.name.endswith(".html"):
            _environment().get_template(file.name)


def _pictures(content: Content) -> dict[str, Any]:
    labels = content.fit.labels[content.rows]
    across, up = (content.columns[place] for place in content.pair)
    pictures = {"map": None, "pair": _stills.histogram(across, labels)}
    if across is not up:
        pictures["pair"] = _stills.scatter(across, up, labels, with_axes=True)
    if content.map is not None:
        x, y = (Column("", "", values) for values in content.map.T)
        pictures["map"] = _stills.scatter(x, y, labels, with_axes=False)
    return pictures


def _ids(content: Content, room: int) -> tuple[str, bool]:
    """All rows' names if there is room, or else the drawn rows'; and whether it is all."""
    every = ids_parcel(content.fit.ids)
    if len(every) <= room:
        return every, True
    return ids_parcel(content.fit.ids[content.rows]), False


@contextlib.contextmanager
def page_begun(fit: Answer) -> Iterator[None]:
    """Meanwhile, if there is a core for it, lay out the map and simulate the checks' rows."""
    workings = Workings(fit)
    embedding = workings.embedding
    with ThreadPoolExecutor(1) as helper:
        if crew().workers() > 1:
            helper.submit(lambda: embedding.anchor_map)
            helper.submit(lambda: _technical.can_simulate(fit) and workings.histograms)
        yield


def page_without_figures(
    fit: Answer, summary: Summary | None = None, columns: Sequence[str] | None = None
) -> str:
    with page_begun(fit):
        summary = summary or without_criteria(fit)
        content = Content(fit, () if columns is None else columns)
    data = data_parcel(content, summary)
    ids, has_all_ids = _ids(content, _MOST_DATA_BYTES - len(data))
    library = _library()
    script = "\n".join(_own_file(f"{name}.js") for name in _SCRIPTS)
    template = _environment().get_template("page.html")
    return template.render(
        summary=summary,
        content=content,
        clusters=content.clusters(content.levels.own),
        pictures=_pictures(content),
        headline=_headline,
        beside=_beside,
        sections=_sections.sections(fit),
        technical=_technical,
        ppre=float(np.median(fit.ppre)) if _technical.can_simulate(fit) else None,
        style=_own_file("page.css"),
        library=library,
        script=script,
        permits=f"{_permit(library)} {_permit(script)}",
        data=data,
        ids=ids,
        has_all_ids=has_all_ids,
    )


def figures(fit: Answer) -> dict[str, str]:
    """The sections' figures, by their placeholders. A fork may write the rest meanwhile."""
    drawn = {}
    for section in _sections.sections(fit):
        if picture := _sections.picture(section):
            title = html.escape(printable(section.title))
            tag = f'<img class="drawn" src="{picture.url}" width="{picture.width}" alt="{title}">'
            drawn[_placeholder(section)] = tag
    return drawn


def with_figures(text: str, drawn: Mapping[str, str]) -> str:
    for placeholder, tag in drawn.items():
        text = text.replace(placeholder, tag)
    return text


def page(fit: Answer, summary: Summary | None = None, columns: Sequence[str] | None = None) -> str:
    """It holds the ``columns``, clustered or related, and its first table starts with them."""
    return with_figures(page_without_figures(fit, summary, columns), figures(fit))


def write_report(
    fit: Answer, path: str | os.PathLike[str], overwrite: bool, columns: Sequence[str] | None = None
) -> None:
    with whole_file(path, overwrite=overwrite) as partial:
        partial.write_bytes(page(fit, columns=columns).encode())


def in_notebook(fit: Answer) -> str:
    """The page in a frame of its own. The text is for a notebook that allows no frames."""
    summary = without_criteria(fit)
    return (
        '<iframe title="factormix report" sandbox="allow-scripts allow-downloads allow-modals" '
        f'style="width:100%;height:50rem;border:0" srcdoc="{html.escape(page(fit, summary))}">'
        f"</iframe><details><summary>As text</summary>{summary._repr_html_()}</details>"
    )
