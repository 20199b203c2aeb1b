"""The script's data, deflated and in base64, so that no text of a user's is ever markup.

A parcel is four bytes for the length of a JSON document, the document, and then its arrays.
"""

import base64
import json
import zlib
from typing import Any

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.engine import printable

from .._colours import OF_CATEGORIES, RAMP
from .._headline import SURE
from . import _technical
from ._columns import Column
from ._content import Content

_EFFORT = 4  # Of zlib's nine. More takes twice as long, and saves little.


def _packed(raw: bytes) -> str:
    return base64.b64encode(zlib.compress(raw, _EFFORT)).decode()


class _Arrays:
    def __init__(self) -> None:
        self.raw = bytearray()

    def add(self, values: Array, dtype: str) -> dict[str, Any]:
        """What stands for it in the document."""
        entry = {"array": dtype, "start": len(self.raw), "length": values.size}
        self.raw += np.ascontiguousarray(values, np.dtype(dtype).newbyteorder("<")).tobytes()
        self.raw += bytes(-len(self.raw) % 4)
        return entry

    def add_whole(self, values: Array) -> dict[str, Any]:
        return self.add(values, np.min_scalar_type(int(values.max())).name)


def _column(column: Column, arrays: _Arrays) -> dict[str, Any]:
    values, centre, scale = column.standardised()
    return {
        "name": printable(column.name),
        "title": printable(column.title),
        "group": column.group,
        "answers": None if column.answers is None else list(map(printable, column.answers)),
        "ordered": bool(column.ordered),
        "decimals": column.decimals,
        "bins": attrs.asdict(column.bins),
        "centre": centre,
        "scale": scale,
        "values": arrays.add(values, "float32"),
    }


def data_parcel(content: Content) -> str:
    arrays = _Arrays()
    fit = content.fit
    levels = [
        {
            "groups": level.groups.tolist(),
            "clusters": content.clusters(place),
            "split": content.last_split(place),
            "doubts": arrays.add_whole(level.doubts),
            "shades": arrays.add(content.shades(level), "float32"),
        }
        for place, level in enumerate(content.levels.all)
    ]
    document = {
        "levels": levels,
        "own": content.levels.own,
        "sure": round(100 * SURE),
        "pieces": arrays.add_whole(content.levels.pieces),
        "nested": content.levels.nested.tolist(),
        "rows": arrays.add_whole(content.rows),
        "map": None if content.map is None else arrays.add(content.map.T, "float32"),
        "columns": [_column(column, arrays) for column in content.columns],
        "pair": content.pair,
        "lines": content.profile_lines,
        "ramp": RAMP,
        "categories": OF_CATEGORIES,
        "traces": _technical.traces(fit),
        "checks": _technical.checks(fit),
    }
    text = json.dumps(document, separators=(",", ":"), allow_nan=False).encode()
    text += b" " * (-len(text) % 4)
    return _packed(len(text).to_bytes(4, "little") + text + arrays.raw)


def ids_parcel(ids: Array) -> str:
    """A JSON list, which the page opens only after it has drawn."""
    return _packed(json.dumps(ids.tolist(), separators=(",", ":")).encode())
