"""A `Clustering` as arrays, and as a few entries of the file's document."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from factormix._choice import Votes
from factormix._components import Division, FittedComponents
from factormix.core import Array, Snapshot
from factormix.core.consensus import Branches
from factormix.core.engine import EFFECTS, pack_snapshots, prefixed, section, unpack_snapshots

from ..clusters._chosen import Chosen, Counts
from ..clusters._clustering import Change, Clustering, Cut, Named
from ..clusters._hierarchy import Hierarchy
from ..clusters._lesson import Lesson
from ..run._run import Run

_OF_ALL_ROWS = ("probabilities", "stand_ins", "lesson.stand_ins", "cut.probabilities")
_BESIDE = ("shares", "sharpness", "axes", "parents", "portions")


def as_snapshot(components: FittedComponents, **more: Array) -> Snapshot:
    """With all its fields as kept variables, so that many pack into a few arrays."""
    (snapshot,), (owners,) = components.snapshots, components.owners
    fields = {name: getattr(components, name) for name in _BESIDE}
    arrays = {name: np.atleast_1d(value) for name, value in fields.items() if value is not None}
    return attrs.evolve(snapshot, kept={**snapshot.kept, **arrays, **more, "owners": owners})


def components_of(snapshot: Snapshot) -> FittedComponents:
    kept = snapshot.kept
    mixture = [attrs.evolve(snapshot, kept={EFFECTS: kept[EFFECTS]})], [kept["owners"]]
    optional = kept.get("axes"), kept.get("parents"), kept.get("portions")
    return FittedComponents(*mixture, kept["shares"], kept["sharpness"][0], *optional)


def division_arrays(divisions: Sequence[Division] | None) -> dict[str, Array]:
    if divisions is None:
        return {}
    snapshots = [as_snapshot(one.components, leaves=one.leaves) for one in divisions]
    return {"count": np.array(len(divisions)), **pack_snapshots(snapshots)}


def divisions_of(arrays: Mapping[str, Array]) -> list[Division] | None:
    if not arrays:
        return None
    return [Division(one.kept["leaves"], components_of(one)) for one in unpack_snapshots(arrays)]


def _tree_arrays(hierarchy: Hierarchy) -> dict[str, Array]:
    return {
        "leaves": hierarchy.branches.leaves,
        "parents": hierarchy.branches.parents,
        "support": hierarchy.support,
        "valleys": hierarchy.valleys,
        **prefixed(division_arrays(hierarchy.divisions), "divisions."),
    }


def _hierarchy(arrays: Mapping[str, Array]) -> Hierarchy | None:
    if not arrays:
        return None
    branches = Branches(arrays["leaves"], arrays["parents"])
    divisions = divisions_of(section(arrays, "divisions."))
    return Hierarchy(branches, arrays["support"], arrays["valleys"], divisions)


def zipped(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Those that have no line for each row as one .npz, since netCDF is slow for many arrays."""
    small: dict[str, Any] = {name: arrays[name] for name in arrays if name not in _OF_ALL_ROWS}
    np.savez(archive := io.BytesIO(), **small)
    large = {name: arrays[name] for name in arrays if name in _OF_ALL_ROWS}
    return large | {"model": np.frombuffer(archive.getvalue(), np.uint8)}


def unzipped(arrays: Mapping[str, Array]) -> dict[str, Array]:
    with np.load(io.BytesIO(arrays["model"].tobytes()), allow_pickle=False) as archive:
        return {**arrays, **archive}


def arrays_of(clustering: Clustering) -> dict[str, Array]:
    """A tree that is grown on demand is stored only if a cut goes by it."""
    chosen, cut = clustering.chosen, clustering.cut
    arrays = {"probabilities": chosen.probabilities, "blank": chosen.blank}
    if chosen.stand_ins is not None:
        arrays["stand_ins"] = chosen.stand_ins
    if chosen.fitted:
        arrays |= prefixed(pack_snapshots([as_snapshot(chosen.fitted)]), "components.")
    if chosen.votes:
        arrays |= {"votes.weights": chosen.votes.weights, "votes.records": chosen.votes.records}
    if chosen.grown or (cut and cut.groups is not None):
        arrays |= prefixed(_tree_arrays(chosen.hierarchy), "tree.")
    if clustering.source:
        arrays["source"] = clustering.source.labels
    if chosen.lesson:
        arrays |= {"lesson.first": chosen.lesson.first, "lesson.leaves": chosen.lesson.leaves}
    if chosen.lesson and chosen.lesson.stand_ins is not None:
        arrays["lesson.stand_ins"] = chosen.lesson.stand_ins
    if cut:
        arrays["cut.probabilities"] = cut.probabilities
    if cut and cut.groups is not None:
        arrays["cut.groups"] = cut.groups
        arrays |= prefixed(division_arrays(cut.below), "cut.below.")
    return zipped(arrays)


def _lesson_document(lesson: Lesson | None) -> dict[str, Any] | None:
    if not lesson:
        return None
    names = {"first_names": list(lesson.first_names), "names": list(lesson.names)}
    return {"answers": list(lesson.answers.items()), **names}


def _lesson(arrays: Mapping[str, Array], document: Mapping[str, Any] | None) -> Lesson | None:
    if not document:
        return None
    return Lesson(
        dict(document["answers"]),
        arrays["first"],
        document["first_names"],
        arrays["leaves"],
        arrays.get("stand_ins"),
        document["names"],
    )


def document_of(clustering: Clustering) -> dict[str, Any]:
    counts = clustering.chosen.counts
    entries = attrs.asdict(counts) | {"chances": list(counts.chances.items())}
    return {
        "counts": entries,
        "are_drawn": clustering.chosen.are_drawn,
        "lesson": _lesson_document(clustering.chosen.lesson),
        "is_merged": clustering.is_merged,
        "names": list(clustering.given_names),
        "source": list(clustering.source.names) if clustering.source else [],
        "changes": [attrs.asdict(change) for change in clustering.changes],
    }


def _cut(arrays: Mapping[str, Array], is_merged: bool) -> Cut | None:
    if not arrays:
        return None
    below = divisions_of(section(arrays, "below.")) or ()
    return Cut(arrays["probabilities"], arrays.get("groups"), below, is_merged)


def stored(run: Run, arrays: Mapping[str, Array], document: Mapping[str, Any]) -> Clustering:
    """Undo `arrays_of` and `document_of`."""
    arrays = unzipped(arrays)
    components, votes = section(arrays, "components."), section(arrays, "votes.")
    chosen = Chosen(
        run=run,
        probabilities=arrays["probabilities"],
        counts=Counts(**document["counts"] | {"chances": dict(document["counts"]["chances"])}),
        are_drawn=document["are_drawn"],
        fitted=components_of(unpack_snapshots(components)[0]) if components else None,
        grown=_hierarchy(section(arrays, "tree.")),
        votes=Votes(run.rivals, **votes) if votes else None,
        stand_ins=arrays.get("stand_ins"),
        blank=arrays["blank"],
        lesson=_lesson(section(arrays, "lesson."), document.get("lesson")),
    )
    changes = [Change(**change) for change in document.get("changes", ())]
    cut = _cut(section(arrays, "cut."), document.get("is_merged", False))
    source = Named(arrays["source"], document["source"]) if "source" in arrays else None
    return Clustering(chosen, cut, document.get("names", ()), changes, source)
