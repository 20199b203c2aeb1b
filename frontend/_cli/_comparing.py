"""The commands that compare a stored fit's clusters."""

import sys
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from factormix import _views
from factormix._fit import load
from factormix._input import Reading
from factormix._views import Columns, Section, as_text, write_frame, write_rows
from factormix.core import FactormixError
from factormix.core.engine import printable, require_replaceable

from ._edits import cluster_of
from ._plotting import check_figure, write_figure
from ._values import given_flags


def _paths(arguments: Namespace, *endings: str) -> list[Path]:
    """``--out``, and for each further table its name with that ending. None is in the way."""
    if arguments.out is None:
        return []
    out = Path(arguments.out)
    paths = [out, *(out.with_name(f"{out.stem}-{ending}{out.suffix}") for ending in endings)]
    for path in paths:
        if getattr(arguments, "data", None) and path.resolve() == Path(arguments.data).resolve():
            raise FactormixError(f"That would replace the data, {path}. Choose another --out.")
        require_replaceable(path, overwrite=arguments.overwrite)
    return paths


def _write(paths: Iterable[Path], tables: Iterable[Columns], overwrite: bool) -> None:
    for path, table in zip(paths, tables, strict=False):
        write_frame(path, table, overwrite)
        print(f"Wrote {path}")


def _show(sections: Sequence[Section], paths: Sequence[Path], arguments: Namespace) -> None:
    print("\n\n".join(map(as_text, sections)), end="\n\n" if paths else "\n")
    _write(paths, (section.table for section in sections), arguments.overwrite)
    draw = sections[0].figure
    if draw and getattr(arguments, "figure", None):
        write_figure(draw(), arguments.figure, arguments.overwrite)


def _options(arguments: Namespace, *names: str) -> Mapping[str, object]:
    return given_flags(arguments, Reading) | {name: getattr(arguments, name) for name in names}


def contrast(arguments: Namespace) -> None:
    paths = _paths(arguments)
    fit = load(arguments.fit)
    _show(_views.contrast_sections(fit, arguments.data, _options(arguments)), paths, arguments)


def regress(arguments: Namespace) -> None:
    paths = _paths(arguments)
    fit, reference = load(arguments.fit), cluster_of(arguments.reference)
    sections = _views.regress_sections(fit, arguments.data, _options(arguments), reference)
    _show(sections, paths, arguments)


def composition(arguments: Namespace) -> None:
    paths = _paths(arguments, "samples")
    check_figure(arguments.figure, arguments.overwrite)
    options = _options(arguments, "pairs")
    _show(
        _views.composition.sections_of(load(arguments.fit), arguments.data, options),
        paths,
        arguments,
    )


def survival(arguments: Namespace) -> None:
    paths = _paths(arguments, "ratios")
    check_figure(arguments.figure, arguments.overwrite)
    options = {**_options(arguments, "time", "event"), "reference": cluster_of(arguments.reference)}
    _show(
        _views.survival.sections_of(load(arguments.fit), arguments.data, options), paths, arguments
    )


def pseudobulk(arguments: Namespace) -> None:
    paths = _paths(arguments, "sheet")
    sums = _views.pseudobulk.pseudobulk_of(load(arguments.fit), arguments.data, _options(arguments))
    for note in sums.notes:
        print(f"Note: {printable(note)}", file=sys.stderr)
    _write(paths, [sums.table, sums.sheet], arguments.overwrite)


def markers(arguments: Namespace) -> None:
    paths = _paths(arguments)
    cluster, against = (
        words and list(map(cluster_of, words)) for words in (arguments.cluster, arguments.against)
    )
    sides = {"cluster": cluster, "against": against}
    table = _views.markers(load(arguments.fit), arguments.top, **sides, columns=arguments.columns)
    if not paths:
        write_rows(sys.stdout, list(table), list(table.values()))
    _write(paths, [table], arguments.overwrite)
