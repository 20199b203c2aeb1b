"""A fit as a netCDF file: numeric arrays, and one JSON document for all text."""

import contextlib
import json
import os
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from factormix._input import Table
from factormix._prepare import Prepared
from factormix._settings import Settings
from factormix.core import Array, Draws, FactormixError
from factormix.core.engine import pack_snapshots, prefixed, section, unpack_snapshots, whole_file
from factormix.registry import ModelSpec

from ..clusters._clustering import Clustering
from ..run._run import Chains, Doubt, Run
from . import _clusterings, _netcdf, _tables

# Fits with and without rows take their versions from one series, so the next of either is 6.
FORMAT = 4
_PACKED = 30_000_000
_DEFLATED_IF_LARGE = ("document", "clusters.probabilities", "clusters.cut.probabilities")
_DIMS = {
    "data": ("row", "column"),
    "labels": ("draw", "sampled_row"),
    "post.probabilities": ("sampled_row", "component"),
}


def _draws_arrays(draws: Draws) -> dict[str, Array]:
    return {
        "labels": draws.labels,
        "snapshot_draws": draws.snapshot_draws,
        "imputed": draws.imputed,
        **prefixed(draws.trace, "trace."),
        **prefixed(pack_snapshots(draws.snapshots), "snapshots."),
    }


def _draws(arrays: dict[str, Array], n_chains: int, acceptance: dict[str, float]) -> Draws:
    return Draws(
        n_chains,
        arrays["labels"],
        section(arrays, "trace."),
        unpack_snapshots(section(arrays, "snapshots.")),
        arrays["snapshot_draws"],
        arrays["imputed"],
        acceptance,
    )


@attrs.frozen(eq=False)
class Contents:
    """All that makes a fit."""

    clustering: Clustering
    doubts: Sequence[Doubt]
    reasons: Sequence[str]


def _document(contents: Contents, post_names: list[str]) -> dict[str, Any]:
    run = contents.clustering.run
    return {
        "spec": run.spec.to_dict(),
        "settings": run.settings.given(),
        **_tables.document_of(run.table, run.prepared),
        "acceptance": dict((run.chains or run).draws.acceptance),
        "is_maximum": run.is_maximum,
        "extra_results": post_names,
        "diagnostics": run.diagnostics,
        "clusters": _clusterings.document_of(contents.clustering),
        "doubts": [attrs.asdict(doubt) for doubt in contents.doubts],
        "reasons": contents.reasons,
    }


def as_array(document: dict[str, Any]) -> Array:
    return np.frombuffer(json.dumps(document).encode(), np.uint8)


def write(content: memoryview, path: str | os.PathLike[str], overwrite: bool) -> None:
    """HDF5 cannot recover from a failed write, so the disk sees only finished bytes."""
    with whole_file(path, overwrite=overwrite) as partial:
        partial.write_bytes(content)


def save(contents: Contents, path: str | os.PathLike[str], overwrite: bool) -> None:
    run = contents.clustering.run
    draws = run.draws
    # A plugin may give a result any name, and netCDF takes only some.
    extra = [name for name in run.post if not (name.isascii() and name.isidentifier())]
    post = {str(extra.index(n)) if n in extra else n: value for n, value in run.post.items()}
    arrays: dict[str, Array] = {
        "document": as_array(_document(contents, extra)),
        **_tables.arrays_of(run.table, run.prepared),
        "rivals": run.rivals,
        **_draws_arrays(draws),
        **prefixed(post, "post."),
        **prefixed(_clusterings.arrays_of(contents.clustering), "clusters."),
    }
    if run.chains:
        arrays |= prefixed(_draws_arrays(run.chains.draws), "chains.")
        arrays |= prefixed(run.chains.post, "chains.post.")
    dims = _DIMS | {f"trace.{name}": ("draw",) for name in draws.trace}
    large = {name for name in _DEFLATED_IF_LARGE if name in arrays and arrays[name].size > _PACKED}
    deflated = {"labels", "chains.labels", *large}
    write(_netcdf.as_bytes(arrays, dims, deflated, FORMAT), path, overwrite)


def _version(path: str | os.PathLike[str]) -> int:
    try:
        with open(path, "rb"):
            pass
    except OSError as error:
        raise FactormixError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    version = _netcdf.version_of(path)
    if version is None:
        raise FactormixError(f"{path} is not a factormix fit. Give a file that fit.save wrote.")
    if version not in range(1, FORMAT + 1):
        raise FactormixError(
            f"{path} has format {version}, newer than the {FORMAT} that this factormix reads. "
            "Upgrade factormix."
        )
    return version


@attrs.frozen(eq=False)
class Stored:
    """A file's arrays and its document. Every format with rows has its `run` in the same form."""

    arrays: dict[str, Array]
    document: dict[str, Any]
    version: int

    @property
    def is_older(self) -> bool:
        return self.version < FORMAT

    @property
    def has_rows(self) -> bool:
        return bool(self.document.get("has_rows", True))

    def spec(self) -> ModelSpec:
        return ModelSpec.from_dict(self.document["spec"])

    def table(self) -> Table:
        return _tables.stored_table(self.arrays, self.document)

    def prepared(self, table: Table) -> Prepared:
        return _tables.stored_prepared(self.arrays, self.document, table)

    def run(self, table: Table, prepared: Prepared) -> Run:
        arrays, document = self.arrays, self.document
        settings = Settings(**document["settings"])
        extra = {str(place): name for place, name in enumerate(document["extra_results"])}
        is_maximum, acceptance = document.get("is_maximum", False), document["acceptance"]
        draws = _draws(arrays, 1 if is_maximum else settings.chains, acceptance)
        chains = None
        if lent := section(arrays, "chains."):
            chains = Chains(_draws(lent, settings.chains, acceptance), section(lent, "post."))
        return Run(
            spec=self.spec(),
            settings=settings,
            table=table,
            prepared=prepared,
            draws=draws,
            post={extra.get(name, name): value for name, value in section(arrays, "post.").items()},
            rivals=arrays.get("rivals", arrays["labels"][:0]),
            diagnostics=document["diagnostics"],
            is_maximum=is_maximum,
            chains=chains,
        )

    def contents(self) -> Contents:
        """Of today's format."""
        document, table = self.document, self.table()
        run = self.run(table, self.prepared(table))
        arrays = section(self.arrays, "clusters.")
        clustering = _clusterings.stored(run, arrays, document["clusters"])
        doubts = [Doubt(**doubt) for doubt in document["doubts"]]
        return Contents(clustering, doubts, document["reasons"])


@contextlib.contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[Stored]:
    """Whatever goes wrong while it is open is put down to the file."""
    if os.path.isdir(path):
        path = os.path.join(path, "fit.nc")
    try:
        version = _version(path)
        arrays = _netcdf.arrays_of(path)
        yield Stored(arrays, json.loads(arrays["document"].tobytes()), version)
    except (FactormixError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage in many ways.
        raise FactormixError(
            f"{path} is cut short, damaged or not a factormix fit. Copy it again, or run the fit "
            "again with --resume."
        ) from error
