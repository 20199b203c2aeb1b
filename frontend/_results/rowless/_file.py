"""A fit without rows as a netCDF file: one archive of arrays, and one JSON document."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from factormix._components import Classifier, Components, FittedComponents, Grouping
from factormix.core import Array, Snapshot
from factormix.core.engine import pack_snapshots, prefixed, section, unpack_snapshots

from ..clusters._clustering import Change
from ..files import _netcdf, _tables
from ..files._clusterings import (
    as_snapshot,
    components_of,
    division_arrays,
    divisions_of,
    unzipped,
    zipped,
)
from ..files._store import FORMAT, Stored, as_array, write
from ..rows._ranks import Reference
from ..rows._yardstick import Cores, Norms, Yardstick
from ._clustering import RowlessClustering
from ._kept import Figures, Kept
from ._pooled import Pooled, Runs

_Arrays = Mapping[str, Array]
_OWNERS = "owners"
_FIGURES = ("sizes", "weights", "means")


def _fields(record: Norms | Reference | Runs) -> dict[str, Array]:
    fields = attrs.asdict(record, recurse=False)
    return {name: np.asarray(value) for name, value in fields.items() if value is not None}


def _numbered(records: Sequence[Runs]) -> dict[str, Array]:
    arrays = {"count": np.array(len(records))}
    for place, record in enumerate(records):
        arrays |= prefixed(_fields(record), f"{place}.")
    return arrays


def _each(arrays: _Arrays) -> list[dict[str, Array]]:
    return [section(arrays, f"{place}.") for place in range(arrays["count"])]


def _owned_arrays(owned: Iterable[tuple[Snapshot, Array]]) -> dict[str, Array]:
    return pack_snapshots(
        [attrs.evolve(one, kept={**one.kept, _OWNERS: owners}) for one, owners in owned]
    )


def _owned(arrays: _Arrays) -> Cores:
    return [(snapshot, snapshot.kept[_OWNERS]) for snapshot in unpack_snapshots(arrays)]


def _component_arrays(components: Components) -> dict[str, Array]:
    if isinstance(components, FittedComponents):
        return prefixed(pack_snapshots([as_snapshot(components)]), "fitted.")
    drawn = _owned_arrays(zip(components.snapshots, components.owners, strict=True))
    beside = {"shares": components.shares, "rough": np.array(components.rough)}
    return prefixed(drawn, "drawn.") | beside


def _stored_components(arrays: _Arrays) -> Components:
    if fitted := section(arrays, "fitted."):
        return components_of(unpack_snapshots(fitted)[0])
    snapshots, owners = zip(*_owned(section(arrays, "drawn.")), strict=True)
    return Components(snapshots, owners, arrays["shares"], rough=bool(arrays["rough"]))


def _classifier_arrays(classifier: Classifier) -> dict[str, Array]:
    arrays = prefixed(_component_arrays(classifier.components), "components.")
    if grouping := classifier.grouping:
        arrays |= {"homes": grouping.homes, "groups": grouping.groups}
        arrays |= prefixed(division_arrays(grouping.divisions), "divisions.")
    if classifier.shares is not None:
        arrays["shares"] = classifier.shares
    return arrays


def _classifier(arrays: _Arrays) -> Classifier:
    components = _stored_components(section(arrays, "components."))
    if "groups" not in arrays:
        return Classifier(components)
    divisions = divisions_of(section(arrays, "divisions.")) or ()
    grouping = Grouping(arrays["homes"], arrays["groups"], divisions)
    return Classifier(components, grouping, arrays.get("shares"))


def _yardstick_arrays(yardstick: Yardstick) -> dict[str, Array]:
    return {
        **prefixed(_owned_arrays(yardstick.cores), "cores."),
        **prefixed(_fields(yardstick.norms), "norms."),
        **prefixed(_fields(yardstick.reference), "reference."),
        "spreads": yardstick.spreads,
    }


def _yardstick(arrays: _Arrays) -> Yardstick:
    cores, norms = _owned(section(arrays, "cores.")), Norms(**section(arrays, "norms."))
    return Yardstick(cores, norms, arrays["spreads"], Reference(**section(arrays, "reference.")))


def _figure_arrays(figures: Figures) -> dict[str, Array]:
    """An archive that runs no code can hold text, but not objects."""
    profiles = {
        name: column.astype(str) if column.dtype == object else column
        for name, column in figures.profiles.items()
    }
    return {name: getattr(figures, name) for name in _FIGURES} | prefixed(profiles, "profiles.")


def _figures(arrays: _Arrays, document: Mapping[str, Any]) -> Figures:
    profiles = {
        name: column.astype(object) if column.dtype.kind == "U" else column
        for name, column in section(arrays, "profiles.").items()
    }
    sizes, weights, means = (arrays[name] for name in _FIGURES)
    return Figures(sizes, weights, means, profiles, document["marks"], document["n_warnings"])


def _arrays(kept: Kept) -> dict[str, Array]:
    return {
        **prefixed(_tables.arrays_of(kept.like, kept.prepared), "table."),
        "effects": kept.effects,
        **prefixed(pack_snapshots([kept.snapshot]), "snapshot."),
        **prefixed(_classifier_arrays(kept.classifier), "classifier."),
        **prefixed(pack_snapshots(kept.averaged), "averaged."),
        **prefixed(_yardstick_arrays(kept.yardstick), "yardstick."),
        **prefixed(_numbered(kept.pooled.clusters), "pooled."),
        "limits": kept.pooled.limits,
        **prefixed(_figure_arrays(kept.figures), "figures."),
    }


def _document(clustering: RowlessClustering) -> dict[str, Any]:
    kept = clustering.kept
    return {
        "has_rows": False,
        "spec": kept.spec.to_dict(),
        **_tables.document_of(kept.like, kept.prepared),
        "names": clustering.own_names,
        "changes": [attrs.asdict(change) for change in clustering.changes],
        "has_classes": kept.has_classes,
        "marks": kept.figures.marks,
        "n_warnings": kept.figures.n_warnings,
    }


def save_rowless(
    clustering: RowlessClustering, path: str | os.PathLike[str], overwrite: bool
) -> None:
    arrays = {"document": as_array(_document(clustering)), **zipped(_arrays(clustering.kept))}
    write(_netcdf.as_bytes(arrays, {}, arrays.keys(), FORMAT), path, overwrite)


def stored_rowless(stored: Stored) -> RowlessClustering:
    """Undo `save_rowless`."""
    arrays, document = unzipped(stored.arrays), stored.document
    of_table = section(arrays, "table.")
    like = _tables.stored_table(of_table, document)
    runs = [Runs(**fields) for fields in _each(section(arrays, "pooled."))]
    kept = Kept(
        spec=stored.spec(),
        like=like,
        prepared=_tables.stored_prepared(of_table, document, like),
        effects=arrays["effects"],
        snapshot=unpack_snapshots(section(arrays, "snapshot."))[0],
        classifier=_classifier(section(arrays, "classifier.")),
        averaged=unpack_snapshots(section(arrays, "averaged.")),
        yardstick=_yardstick(section(arrays, "yardstick.")),
        pooled=Pooled(runs, arrays["limits"]),
        figures=_figures(section(arrays, "figures."), document),
        has_classes=document["has_classes"],
    )
    changes = [Change(**change) for change in document["changes"]]
    return RowlessClustering.of(kept, document["names"], changes)
