"""What is wrong or doubtful in a table of visits."""

import numpy as np

from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from ._table import Covariates, Table
from .columns import beside_code_doubts


def follows_time(values: Array, times: Array) -> bool:
    """Whether they are the times in other units."""
    is_given = ~np.isnan(values) & ~np.isnan(times)
    if len(np.unique(values[is_given])) < 2:
        return False
    line = np.column_stack([np.ones(np.count_nonzero(is_given)), times[is_given]])
    line[:, 1] -= line[:, 1].mean()
    residuals = values[is_given] - line @ np.linalg.lstsq(line, values[is_given], rcond=None)[0]
    return bool(residuals.std() < 1e-4 * values[is_given].std())


def counts_visits(values: Array, times: Array, subjects: Array) -> bool:
    """Whether they number each subject's visits in the order of time, from one first number."""
    order = np.lexsort((times, subjects))
    ranks = np.arange(len(order)) - np.searchsorted(subjects[order], subjects[order])
    return bool(np.ptp(values[order] - ranks) == 0)


def refuse_time_as_covariate(table: Table, times: Array) -> None:
    for name, values in zip(table.covariates.names, table.covariates.values.T, strict=True):
        if follows_time(values, times):
            raise FactormixError(
                f"The covariate {name!r} goes exactly with the time, so its effect cannot be told "
                "from the curves. Leave it out of adjust."
            )


def _repeat_doubts(names: Array, times: Array, values: Array, subjects: Array) -> list[str]:
    is_used = ~np.isnan(times) & ~np.isnan(values).all(axis=1)
    lines = np.nan_to_num(np.column_stack([subjects, times, values])[is_used], nan=np.inf)
    distinct, counts = np.unique(lines, axis=0, return_counts=True)
    if not (n_copies := len(lines) - len(distinct)):
        return []
    whose = names[np.unique(distinct[counts > 1, 0]).astype(int)]
    return [
        f"{n_copies:,} visit(s) repeat another's subject, time and values, as for "
        f"{listed(whose, 3)}. Each counts as a new measurement, which makes the noise too small "
        "and the ranges too narrow. If they are copies, drop them."
    ]


def _spelling_doubts(names: Array) -> list[str]:
    firsts: dict[str, str] = {}
    pairs = [
        f"{first!r} and {name!r}"
        for name in map(str, names)
        if (first := firsts.setdefault("".join(name.casefold().split()), name)) != name
    ]
    if not pairs:
        return []
    return [
        f"Subjects whose names differ only in case or spaces are taken as two: {listed(pairs, 3)}. "
        "If they are one, spell them alike."
    ]


def visit_doubts(table: Table, times: Array, names: Array, subjects: Array) -> list[str]:
    """``subjects`` has each line's place among the ``names``."""
    return [
        *beside_code_doubts(Covariates(times[:, None], [str(table.reading.time)])),
        *_repeat_doubts(names, times, table.values, subjects),
        *_spelling_doubts(names),
    ]
