"""A `Table` and its `Prepared`, as arrays and as entries of a file's document."""

from typing import Any

import attrs
import numpy as np

from factormix._input import (
    Blocks,
    Covariates,
    Dummies,
    Key,
    Reading,
    Rows,
    Table,
    dense,
    is_sparse,
)
from factormix._prepare import Code, Coding, Design, Fences, Prepared, Reduction
from factormix.core import Array, Visits
from factormix.core.engine import prefixed, section
from factormix.registry import Part

_MOST_STORED = 20_000_000  # Non-zero cells of a sparse table; beyond that, only its sampled rows.
_REDUCTION = ("chosen", "centre", "scale", "spread", "axes")
_OF_REDUCTION = ("unit", "left", "blank_at_origin")
_TEXT_FIELDS = ("ids", "truth", "known", "start", "samples")
_BESIDE = ("covariates", "predictors", "outcomes", "survival")
_OF_VISITS = ("lengths", "times", "values", "covariates", "occasions")
_TABLE_FIELDS = ("columns", "offered", "notes", "worded", "n_missing", "units", "blanks", "ticked")


def _design_document(design: Design) -> dict[str, Any]:
    return attrs.asdict(design) | {"centre": design.centre.tolist(), "scale": design.scale.tolist()}


def _prepared_document(prepared: Prepared) -> dict[str, Any]:
    def code(entry: Code) -> dict[str, Any]:
        part = {"name": entry.part.name, "options": dict(entry.part.options)}
        return attrs.asdict(entry, recurse=False) | {
            "part": part,
            "constants": entry.constants.tolist(),
        }

    reduction = prepared.reduction
    return {
        "codes": list(map(code, prepared.coding.codes)),
        "depth": prepared.coding.depth,
        "design": _design_document(prepared.design),
        "predictors": _design_document(prepared.predictors),
        "reduction": reduction and {name: getattr(reduction, name) for name in _OF_REDUCTION},
    }


def _matrix_arrays(name: str, values: Any) -> dict[str, Array]:
    if not is_sparse(values):
        return {name: values}
    return prefixed(
        {field: getattr(values, field) for field in ("data", "indices", "indptr")}, f"{name}."
    )


def _matrix(arrays: dict[str, Array], name: str, width: int) -> Any:
    if not (pieces := section(arrays, f"{name}.")):
        return arrays.get(name)
    import scipy.sparse

    shape = len(pieces["indptr"]) - 1, width
    matrix = scipy.sparse.csr_array((pieces["data"], pieces["indices"], pieces["indptr"]), shape)
    matrix.check_format()
    return matrix


def arrays_of(table: Table, prepared: Prepared) -> dict[str, Array]:
    values, sample = table.values, prepared.sample.values
    if isinstance(values, Blocks):
        cells = sample.nnz * len(table.ids) / sample.shape[0] if is_sparse(sample) else values.size
        values = None if values.on_disk or cells > _MOST_STORED else values.held()
    arrays = {
        **{name: getattr(table, name).values for name in _BESIDE},
        "row_weights": table.row_weights,
        "totals": table.totals,
        **{f"visits.{name}": getattr(table.visits, name, None) for name in _OF_VISITS},
        **{f"sides.{j}": marks for j, marks in table.sides.items()},
        **prefixed({"which": prepared.coding.which}, "prepared."),
        **{f"prepared.{name}": getattr(prepared, name) for name in ("centre", "scale", "rows")},
        "prepared.multiples": prepared.sampling_weights,
        **{f"fences.{name}": getattr(prepared.fences, name, None) for name in ("low", "high")},
        **{f"reduction.{name}": getattr(prepared.reduction, name, None) for name in _REDUCTION},
        **(_matrix_arrays("sample", sample) if values is None else _matrix_arrays("data", values)),
    }
    return {name: array for name, array in arrays.items() if array is not None}


def document_of(table: Table, prepared: Prepared) -> dict[str, Any]:
    texts = {name: getattr(table, name) for name in _TEXT_FIELDS}
    beside = {name: getattr(table, name) for name in _BESIDE}
    return {
        "reading": table.reading.given(),
        "table": {name: None if v is None else v.tolist() for name, v in texts.items()}
        | {name: getattr(table, name) for name in _TABLE_FIELDS},
        "keys": [key.document(table.ids) for key in table.keys],
        "dummies": [attrs.asdict(dummies) for dummies in table.dummies],
        "labels": {name: list(spellings.items()) for name, spellings in table.labels.items()},
        **{name: {"names": side.names, "levels": side.levels} for name, side in beside.items()},
        "prepared": _prepared_document(prepared),
        **({"visit_outcomes": table.visits.outcomes} if table.visits else {}),
    }


def stored_table(arrays: dict[str, Array], document: dict[str, Any]) -> Table:
    fields = document["table"]
    for name in _TEXT_FIELDS:
        fields[name] = None if fields.get(name) is None else np.array(fields[name], object)
    values = _matrix(arrays, "data", len(fields["columns"]))
    fields["labels"] = {name: dict(pairs) for name, pairs in document["labels"].items()}
    for name in document.keys() & _BESIDE:
        fields[name] = Covariates(arrays[name], **document[name])
    fields["keys"] = [Key.from_document(key, fields["ids"]) for key in document.get("keys", ())]
    fields["dummies"] = [Dummies(**dummies) for dummies in document.get("dummies", ())]
    if visits := section(arrays, "visits."):
        fields["visits"] = Visits(**visits, outcomes=tuple(document["visit_outcomes"]))
    fields["row_weights"] = arrays.get("row_weights")
    fields["sides"] = {int(j): marks for j, marks in section(arrays, "sides.").items()}
    values = Blocks.of(values) if is_sparse(values) else values
    return Table(
        values, reading=Reading.of(document["reading"]), totals=arrays.get("totals"), **fields
    )


def stored_prepared(arrays: dict[str, Array], document: dict[str, Any], table: Table) -> Prepared:
    about = document["prepared"]
    stored_arrays = section(arrays, "prepared.")
    codes = [
        Code(**code | {"part": Part(code["part"]["name"], **code["part"]["options"])})
        for code in about["codes"]
    ]
    coding = Coding(table.columns, codes, stored_arrays["which"], about["depth"])
    rows = stored_arrays["rows"]
    reduction = about["reduction"] and Reduction(
        coding, **about["reduction"] | section(arrays, "reduction.")
    )
    stored = _matrix(arrays, "sample", len(table.columns))
    sample: Rows = table.take(rows) if stored is None else table.around(rows, stored)
    if not reduction:
        sample = attrs.evolve(sample, values=dense(sample.values).astype(float, copy=False))
    given = about.get("predictors")
    predictors = Design(**given) if given else Design.learn(table.predictors)
    return Prepared(
        coding,
        Design(**about["design"]),
        predictors,
        stored_arrays["centre"],
        stored_arrays["scale"],
        reduction,
        rows,
        sample,
        stored_arrays.get("multiples"),
        fences=Fences(**fences) if (fences := section(arrays, "fences.")) else None,
    )
