"""A fit as a netCDF file: numeric arrays, and one JSON document for all text."""

import contextlib
import json
import os
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from factormix._input import Reading, Table
from factormix._settings import Settings
from factormix.core import Array, Draws, FactormixError
from factormix.core._draws import pack_snapshots, unpack_snapshots
from factormix.core._files import whole_file
from factormix.core._record import prefixed, section
from factormix.registry import ModelSpec

if TYPE_CHECKING:
    from ._fit import Fit

FORMAT = 1
_TEXT_FIELDS = ("ids", "truth", "known")
_DIMS = {
    "data": ("row", "column"),
    "labels": ("draw", "row"),
    "post.probabilities": ("row", "component"),
}


def _document(fit: "Fit", post_names: list[str]) -> dict[str, Any]:
    table = fit._table
    texts = {name: getattr(table, name) for name in _TEXT_FIELDS}
    return {
        "spec": fit.spec.to_dict(),
        "settings": fit.settings,
        "reading": table.reading.given(),
        "table": {name: None if v is None else v.tolist() for name, v in texts.items()}
        | {"columns": table.columns, "offered": table.offered, "notes": table.notes},
        "acceptance": dict(fit.draws.acceptance),
        "extra_results": post_names,
        "diagnostics": fit.diagnostics,
        "warnings": fit.warnings,
        "reasons": fit.reasons,
    }


def _without_dask() -> contextlib.AbstractContextManager[Any]:
    """Beside a Dask client, xarray would ask the cluster to lock our own buffer."""
    dask = sys.modules.get("dask")
    return dask.config.set(scheduler="synchronous") if dask else contextlib.nullcontext()


def save(fit: "Fit", path: str | os.PathLike[str], overwrite: bool) -> None:
    import xarray as xr

    draws = fit.draws
    # A plugin may give a result any name, and netCDF takes only some.
    extra = [name for name in fit.post if not (name.isascii() and name.isidentifier())]
    post = {str(extra.index(n)) if n in extra else n: value for n, value in fit.post.items()}
    arrays: dict[str, Array] = {
        "document": np.frombuffer(json.dumps(_document(fit, extra)).encode(), np.uint8),
        "data": fit._table.values,
        "labels": draws.labels,
        "snapshot_draws": draws.snapshot_draws,
        "imputed": draws.imputed,
        **prefixed(draws.trace, "trace."),
        **prefixed(pack_snapshots(draws.snapshots), "snapshots."),
        **prefixed(post, "post."),
    }
    dims = _DIMS | {f"trace.{name}": ("draw",) for name in draws.trace}
    dataset = xr.Dataset(
        {n: (dims.get(n, [f"{n}_{d}" for d in range(a.ndim)]), a) for n, a in arrays.items()},
        attrs={"factormix_format": FORMAT},
    )
    encoding = {n: {"fletcher32": True} for n, a in arrays.items() if a.ndim and a.size}
    encoding["labels"] |= {"zlib": True, "complevel": 1}  # type: ignore[dict-item]
    with whole_file(path, overwrite=overwrite) as partial, _without_dask():
        # HDF5 cannot recover from a failed write, so the disk sees only finished bytes.
        partial.write_bytes(dataset.to_netcdf(engine="h5netcdf", encoding=encoding))


def _arrays(path: str | os.PathLike[str]) -> dict[str, Array]:
    import xarray as xr

    try:
        with open(path, "rb"):
            pass
    except OSError as error:
        raise FactormixError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    with xr.open_dataset(path, engine="h5netcdf", phony_dims="sort") as dataset:
        version = dataset.attrs.get("factormix_format")
        if version is None:
            raise FactormixError(f"{path} is not a factormix fit. Give a file that fit.save wrote.")
        if version != FORMAT:
            raise FactormixError(
                f"{path} has format {version}, newer than the {FORMAT} that this factormix reads. "
                "Upgrade factormix."
            )
        return {str(name): variable.values for name, variable in dataset.variables.items()}


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of a `Fit`."""
    if os.path.isdir(path):
        path = os.path.join(path, "fit.nc")
    try:
        return _fields(_arrays(path))
    except (FactormixError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage in many ways.
        raise FactormixError(
            f"{path} is cut short, damaged or not a factormix fit. Copy it again, or run the fit "
            "again with --resume."
        ) from error


def _fields(arrays: dict[str, Array]) -> dict[str, Any]:
    document = json.loads(arrays["document"].tobytes())
    table, settings = document["table"], Settings(**document["settings"])
    for name in _TEXT_FIELDS:
        table[name] = None if table[name] is None else np.array(table[name], object)
    extra = dict(
        zip(map(str, range(len(document["extra_results"]))), document["extra_results"], strict=True)
    )
    return {
        "spec": ModelSpec.from_dict(document["spec"]),
        "settings": settings,
        "table": Table(arrays["data"], reading=Reading(**document["reading"]), **table),
        "draws": Draws(
            settings.chains,
            arrays["labels"],
            section(arrays, "trace."),
            unpack_snapshots(section(arrays, "snapshots.")),
            arrays["snapshot_draws"],
            arrays["imputed"],
            document["acceptance"],
        ),
        "post": {extra.get(name, name): value for name, value in section(arrays, "post.").items()},
        **{key: document[key] for key in ("diagnostics", "warnings", "reasons")},
    }
