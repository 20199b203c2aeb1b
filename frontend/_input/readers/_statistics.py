"""Statistics packages' files, which say what their codes mean: SPSS, Stata and SAS."""

import re
import tempfile
from pathlib import Path
from typing import Any

import attrs

from factormix.core import FactormixError

from .._reading import Reading
from .._source import Source
from ._objects import from_frame
from ._packing import File

_KINDS = {
    "sav": rb"\$FL[23]@",
    "por": rb"(?s).{0,60}SPSS PORT FILE.*\n0{20}",
    "dta": rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\0",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}
_MOST_CATEGORIES = 100


def recognise(head: bytes) -> str | None:
    return next((kind for kind, magic in _KINDS.items() if re.match(magic, head)), None)


def read(file: File, kind: str, reading: Reading) -> Source:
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
    for name in labels.keys() & {*frame}:
        meanings = {float(k): str(v) for k, v in labels[name].items() if not isinstance(k, str)}
        if not meanings:
            continue
        frame[name] = frame[name].astype(float)  # Stata's whole numbers with a gap come as objects.
        numbered[name] = meanings
        seen = set(frame[name].dropna())
        if about.variable_measure.get(name) == "nominal" and 2 < len(seen) <= _MOST_CATEGORIES:
            types[name] = "categorical"
        elif seen <= meanings.keys() and len(seen) > 1:
            types[name] = "ordinal"
    return attrs.evolve(from_frame(frame, reading), labels=numbered, types=types)
