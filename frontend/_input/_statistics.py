"""Statistics packages' files, which say what their codes mean: SPSS, Stata, SAS and ARFF."""

import re
import tempfile
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from factormix.core import FactormixError

from ._objects import from_frame
from ._packing import File
from ._source import Reading, Source
from ._text import decode

_KINDS = {
    "sav": rb"\$FL[23]@",
    "por": rb"(?s).{0,60}SPSS PORT FILE.*\n0{20}",
    "dta": rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\0",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "arff": rb"(?i)(\xef\xbb\xbf)?(\s*%[^\n]*\n)*\s*(@relation\s|%[^\n]*\Z(?<=[\s\S]{4000}))",
}
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ARFF_CELL = re.compile(rf"{_QUOTED}|[^,\s{{}}]+")
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)")


def recognise(head: bytes) -> str | None:
    return next((kind for kind, magic in _KINDS.items() if re.match(magic, head)), None)


def read(file: File, kind: str, reading: Reading) -> Source:
    if kind == "arff":
        return _from_arff(file, reading)
    try:
        import pyreadstat
    except ImportError:
        raise FactormixError(
            "SPSS, Stata and SAS files need pyreadstat. Run: pip install 'factormix[stats]'"
        ) from None
    options: dict[str, Any] = (
        {"encoding": reading.encoding} if reading.encoding and kind != "por" else {}
    )
    catalogue = file.path and file.path.with_suffix(".sas7bcat")
    with tempfile.TemporaryDirectory() as folder:
        if (path := file.path) is None:
            (path := Path(folder) / "table").write_bytes(file.read())
        frame, about = getattr(pyreadstat, f"read_{kind}")(str(path), **options)
    labels = dict(about.variable_value_labels)
    if kind == "sas7bdat" and catalogue and catalogue.exists():
        formats = pyreadstat.read_sas7bcat(str(catalogue))[1].value_labels
        labels = {n: formats[f] for n, f in about.variable_to_label.items() if f in formats}
    numbered, types = {}, {}
    for name, meanings in labels.items():
        if name in frame and frame[name].dtype.kind in "if":
            numbered[name] = {
                float(k): str(v) for k, v in meanings.items() if not isinstance(k, str)
            }
            seen = set(frame[name].dropna())
            if seen <= numbered[name].keys() and len(seen) > 1:
                nominal = about.variable_measure.get(name) == "nominal" and len(seen) > 2
                types[name] = "categorical" if nominal else "ordinal"
    return attrs.evolve(from_frame(frame, reading), labels=numbered, types=types)


def _unquoted(cell: str) -> str:
    return re.sub(r"\\(.)", r"\1", cell[1:-1]) if cell[:1] in "'\"" else cell


def _from_arff(file: File, reading: Reading) -> Source:
    """SciPy's reader takes neither text attributes nor sparse rows."""
    notes: list[str] = []
    names, levels, rows, in_data = [], [], [], False
    for number, line in enumerate(decode(file.read(), reading.encoding, notes).splitlines(), 1):
        if not (line := line.strip()) or line[0] == "%":
            continue
        if not in_data:
            if match := _ATTRIBUTE.match(line):
                names.append(_unquoted(match[1]))
                nominal = match[2].startswith("{")
                levels.append([*map(_unquoted, _ARFF_CELL.findall(match[2]))] if nominal else [])
            in_data = line.lower().startswith("@data")
            continue
        cells = ["" if cell == "?" else _unquoted(cell) for cell in _ARFF_CELL.findall(line)]
        if line[0] == "{":
            given = dict(zip(map(int, cells[::2]), cells[1::2], strict=True))
            cells = [given.get(j, (own or ["0"])[0]) for j, own in enumerate(levels)]
        if len(cells) != len(names):
            raise FactormixError(
                f"Line {number} has {len(cells)} values for {len(names)} attributes. Mend that "
                "line."
            )
        rows.append(cells)
    grid = np.array(rows, object).reshape(len(rows), len(names))
    types = {
        name: "categorical"
        for name, own in zip(names, levels, strict=True)
        if len(own) > 2 and all(level.lstrip("-").isdigit() for level in own)
    }
    return Source(names, len(rows), lambda j: grid[:, j], decimal=".", notes=notes, types=types)
