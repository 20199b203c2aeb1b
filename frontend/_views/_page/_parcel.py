"""The script's data, deflated and in base64, so that no text of a user's is ever markup.

A parcel is four bytes for the length of a JSON document, the document, and then its arrays.
"""

import base64
import json
import zlib
from typing import Any

import attrs
import numpy as np

from factormix._results import Workings
from factormix.core import Array
from factormix.core.engine import printable

from .._colours import OF_CATEGORIES, RAMP
from .._headline import SURE, chance, is_judged
from .._summary import Summary
from . import _technical
from ._columns import Column
from ._content import Content
from ._tallies import Tally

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


def _tally(tally: Tally, arrays: _Arrays) -> dict[str, Any]:
    """Each piece's mean goes as a shade, which float32 can hold whatever the unit."""
    return {
        "column": tally.column,
        "answer": None if tally.answer is None else printable(tally.answer),
        "decimals": tally.decimals,
        "centre": tally.centre,
        "scale": tally.scale,
        "seen": arrays.add(tally.seen, "float32"),
        "shades": arrays.add(tally.shades(np.arange(len(tally.seen))), "float32"),
    }


def data_parcel(content: Content, summary: Summary) -> str:
    arrays = _Arrays()
    fit = content.fit
    levels = [
        {
            "groups": level.groups.tolist(),
            "clusters": content.clusters(place),
            "chance": chance(summary, len(level)) if is_judged(summary) else "",
            "split": content.last_split(place),
            "doubts": arrays.add_whole(level.doubts),
            "sureShares": level.sure.tolist(),
            "blankChances": None if level.blank_chances is None else level.blank_chances.tolist(),
        }
        for place, level in enumerate(content.levels.all)
    ]
    document = {
        "fingerprint": Workings(fit).fingerprint,
        "levels": levels,
        "own": content.levels.own,
        "sure": round(100 * SURE),
        "pieces": arrays.add_whole(content.levels.pieces),
        "nested": content.levels.nested.tolist(),
        "blank": content.levels.blank.tolist(),
        "asked": content.asked.tolist(),
        "rows": arrays.add_whole(content.rows),
        "map": None if content.map is None else arrays.add(content.map.T, "float32"),
        "columns": [_column(column, arrays) for column in content.columns],
        "pair": content.pair,
        "clustered": len(content.places),
        "profiled": content.n_profiled,
        "tabled": content.tabled,
        "tallies": [_tally(tally, arrays) for tally in content.tallies],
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
