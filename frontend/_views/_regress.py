"""What predicts the clusters of a finished fit, as a table and in words."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import attrs
import numpy as np

from factormix import _results
from factormix._results import Answer, Workings
from factormix.core import FactormixError

from ._beside import against, outcomes_of, wide, with_warnings
from ._numbers import title
from ._section import Section
from ._tables import Columns, records, with_classes

if TYPE_CHECKING:
    import pandas as pd

_NAME = "regress"
_ALL_TOGETHER = (
    "All these columns are taken as predictors, each at equal values of the rest. To leave out "
    "one that is an outcome of the clusters, name the others to regress."
)


def _regressed(
    fit: Answer, data: object, options: Mapping[str, object], reference: int, level: float
) -> tuple[Columns, list[str]]:
    outcomes = outcomes_of(fit, data, options, "predictors")
    if outcomes.covariates.names:
        raise FactormixError("Each predictor is adjusted for the rest. Name those as columns too.")
    names, numbers, notes = _results.regress(Workings(fit).clustering, outcomes, reference, level)
    table = against(names, numbers, reference)
    with np.errstate(over="ignore"):
        table["odds_ratio"] = np.exp(table["estimate"])
    return with_classes(fit, table), notes


def regress(
    fit: Answer,
    frame: object = None,
    columns: str | Sequence[str] | None = None,
    *,
    reference: int | str = 0,
    samples: object = None,
    level: float = 0.95,
    **reading: object,
) -> "pd.DataFrame":
    options = {"relate": columns, "samples": samples, **reading}
    k = Workings(fit).clustering.number_of(reference)
    return with_warnings(*_regressed(fit, frame, options, k, level))


def regress_sections(
    fit: Answer,
    data: object,
    options: Mapping[str, object],
    reference: int | str = 0,
    level: float = 0.95,
) -> list[Section]:
    """``options`` are those of reading, with ``relate`` for the columns."""
    k = Workings(fit).clustering.number_of(reference)
    table, notes = _regressed(fit, data, options, k, level)
    heading = (
        "What one unit of each predictor adds to the log odds against cluster "
        f"{title(k, fit.names[k])}, allowing for doubtful rows ({level:.0%} range)"
    )
    return [Section(_NAME, table, heading, wide(records(table)), notes)]


def as_predictors(fit: Answer, columns: Sequence[str]) -> Section:
    """For the report, of columns that the fit holds."""
    try:
        (section,) = regress_sections(fit, None, {"relate": columns})
    except FactormixError as error:
        return Section.lacking(_NAME, "The related columns have no log odds as predictors", error)
    notes = [*[_ALL_TOGETHER] * (len(columns) > 1), *section.notes]
    return attrs.evolve(section, notes=notes, is_printed=False)
