"""The files of single-cell work: h5ad, zarr, 10x Genomics and Matrix Market."""

import csv
import io
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from factormix.core import FactormixError
from factormix.core.engine import listed, require_memory

from .._reading import Reading
from .._source import Source
from ._annotations import read_element, require_anndata
from ._objects import annotated, choose_layer, from_matrix, from_object
from ._packing import File, unpacked
from ._stored import Store

_TEN_X = re.compile(r"(.*?)(matrix\.mtx|barcodes\.tsv|features\.tsv|genes\.tsv)(\.gz)?")


def _from_old_store(store: Store, reading: Reading) -> Source:
    anndata = require_anndata()
    place: Any = io.BytesIO(store.place) if isinstance(store.place, bytes) else store.place
    if store.kind == "hdf5":
        with store.open() as root:
            sizes: list[int] = []
            root.visititems(lambda _, node: sizes.append(getattr(node, "nbytes", 0)))
        require_memory(
            3 * sum(sizes), "An h5ad file of the old layout", "Save it again with anndata."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About the layout, which is no concern of the user's here.
        data = anndata.read_h5ad(place) if store.kind == "hdf5" else anndata.read_zarr(place)
    return from_object(data, reading)


def _from_store(store: Store, reading: Reading) -> Source:
    with store.open() as root:
        is_old = hasattr(root.get("obs"), "dtype")  # Before anndata 0.7, obs was one array.
    if is_old:
        return _from_old_store(store, reading)
    with store.open() as root:
        layers = list(root["layers"]) if "layers" in root else []
        has_raw = "raw" in root and not hasattr(root["raw"], "dtype")
        place = choose_layer(reading, layers, has_raw, "X" in root)
        keys = ("obs", "raw/var" if place == "raw/X" else "var")
        with ThreadPoolExecutor(1) as helper:  # The tables first wait for pandas to load.
            matrix = helper.submit(store.matrix, place)
            rows, columns = (read_element(root[key]) for key in keys)
    return attrs.evolve(annotated(matrix.result(), rows, columns, reading), layered=True)


def from_zarr(folder: Path, reading: Reading) -> Source:
    store = Store(str(folder), "zarr")
    with store.open() as root:
        bare = hasattr(root, "dtype")
    return from_matrix(store.matrix(""), reading) if bare else _from_store(store, reading)


def from_hdf5(store: Store, name: str, reading: Reading) -> Source:
    with store.open() as root:
        keys = list(root)
        genomes = [
            key for key in keys if not hasattr(root[key], "dtype") and "barcodes" in root[key]
        ]
    if "obs" in keys and "mod" not in keys:
        return _from_store(store, reading)
    if len(genomes) > 1:
        raise FactormixError(f"{name} holds several genomes ({listed(genomes)}). Save one.")
    if genomes:
        return _from_10x_store(store, genomes[0], reading)
    marks = {"row_attrs": "a loom", "mod": "a MuData", "assays": "a Seurat", "document": "a fit's"}
    what = next((what for key, what in marks.items() if key in keys), "an HDF5")
    raise FactormixError(
        f"{name} is {what} file, and neither h5ad nor a 10x Genomics matrix. Save it as h5ad."
    )


def _ten_x(matrix: Any, cells: Any, names: Any, kinds: Any, reading: Reading) -> Source:
    """Cells are the rows."""
    import pandas as pd

    features = pd.DataFrame({"feature_types": kinds} if len(kinds) == len(names) else {}, names)
    source = annotated(matrix, pd.DataFrame(index=cells), features, reading)
    return attrs.evolve(source, types={"*": "counts"})


def _from_10x_store(store: Store, key: str, reading: Reading) -> Source:
    with store.open() as root:
        group = root[key]

        def texts(name: str) -> list[str]:
            return [cell.decode() for cell in group[name][:]] if name in group else []

        names = texts("features/name") or texts("gene_names")
        cells = texts("barcodes")
        kinds = texts("features/feature_type")
    return _ten_x(store.by_rows(key, (len(cells), len(names))), cells, names, kinds, reading)


def may_be_10x(name: str) -> bool:
    return bool(_TEN_X.fullmatch(name))


def find_10x(files: list[File]) -> dict[str, File] | None:
    """The matrix, barcodes and features among some files, if they are one set."""
    sets: dict[str, dict[str, File]] = {}
    for file in files:
        if match := _TEN_X.fullmatch(file.name):
            sets.setdefault(match[1], {})[match[2].replace("genes", "features")[:-4]] = file
    whole = {prefix: trio for prefix, trio in sets.items() if len(trio) == 3}
    if len(whole) > 1:
        raise FactormixError(
            f"There are several 10x Genomics matrices ({listed(whole)}). Give a folder that has "
            "one."
        )
    if sets and not whole and any("matrix" in files and len(files) > 1 for files in sets.values()):
        raise FactormixError(
            "A 10x Genomics matrix needs matrix.mtx, barcodes.tsv and features.tsv. Add the third."
        )
    return next(iter(whole.values()), None)


def _market(file: File) -> Any:
    import scipy.io

    def stream() -> Any:
        return (
            str(file.path) if file.path and file.path.suffix == ".mtx" else io.BytesIO(file.read())
        )

    rows, columns, entries, *_ = scipy.io.mminfo(stream())
    require_memory(32 * entries + 80 * (rows + columns), "This matrix", "Save it as h5ad.")
    return scipy.io.mmread(stream())


def from_matrix_market(file: File, reading: Reading) -> Source:
    source = from_matrix(_market(file), reading)
    if file.path and any(
        may_be_10x(p.name) and ".tsv" in p.name for p in file.path.parent.iterdir()
    ):
        source.notes.append(
            "This looks like part of a 10x Genomics folder. Name the folder to cluster its cells."
        )
    return source


def from_10x_files(trio: dict[str, File], reading: Reading) -> Source:
    def lines(name: str) -> list[list[str]]:
        text = unpacked(trio[name]).read().decode("utf-8-sig")
        return [row for row in csv.reader(text.splitlines(), delimiter="\t") if row]

    cells = [row[0] for row in lines("barcodes")]
    features = lines("features")
    matrix = _market(unpacked(trio["matrix"])).T
    if matrix.shape != (len(cells), len(features)):
        raise FactormixError(
            f"The matrix has {matrix.shape[1]:,} features and {matrix.shape[0]:,} barcodes, but "
            f"their lists have {len(features):,} and {len(cells):,}. Use the files of one run."
        )
    names = [row[:2][-1] for row in features]
    kinds = [row[2] for row in features if row[2:]]
    return _ten_x(matrix.astype(np.float32), cells, names, kinds, reading)
