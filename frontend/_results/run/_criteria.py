"""What information criteria are worked out from."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from factormix.core import Array, Evidence, RowCriterion, Snapshot
from factormix.core.engine import POINTS, warn
from factormix.core.partitions import spaced
from factormix.registry.engine import registry

from ._pointwise import Pointwise, predictive, rough_fits, shortfall
from ._run import Run

_SNAPSHOTS, _ROWS, _EXACT_ROWS = 24, 1000, 300
_LEAVING_OUT = ("loo", "waic")


def _fits(run: Run, snapshots: list[Snapshot], count: int) -> Array:
    """(snapshots, rows): log densities of so many of the sampled rows."""
    cells = run.cells.some(spaced(len(run.cells), count))
    few = cells.some(spaced(len(cells), _EXACT_ROWS))
    return rough_fits(snapshots, cells) + shortfall(snapshots, few).mean()


def _unidentified(snapshot: Snapshot, scale_free: Array) -> int:
    """The noise variances that no record can tell. Tied ones are equal, and count once."""
    return len(np.setdiff1d(snapshot.noise[:, scale_free], snapshot.noise[:, ~scale_free]))


def _n_with_values(run: Run) -> int:
    """The n of every criterion. A row with no values adds nothing to the likelihood."""
    return int(np.count_nonzero(~run.cells.blank))


def _evidence(rows: Pointwise) -> Evidence:
    """Where cells or rows' priors are latent, the trace is given those, and not the records'."""
    run = rows.run
    draws = run.draws
    n = len(run.prepared.rows)
    latent = draws.imputed.size > 0 or POINTS in draws.snapshots[0].kept
    used = spaced(len(draws.snapshots), _SNAPSHOTS)
    snapshots = [draws.snapshots[s] for s in used]
    fits = _fits(run, snapshots, n if latent else _ROWS)
    trace = {name: draws.trace[name] for name in ("log_likelihood", "n_parameters", "n_clusters")}
    if latent:
        trace = {name: values[draws.snapshot_draws[used]] for name, values in trace.items()}
        trace["log_likelihood"] = fits.sum(axis=1)
        scale_free = run.problem.scale_free
        trace["n_parameters"] += run.prepared.coding.n_free_cuts
        trace["n_parameters"] -= [_unidentified(snapshot, scale_free) for snapshot in snapshots]
    n_occasions = len(run.table.visits.occasions) if run.table.visits else 1  # They share effects.
    trace["n_parameters"] = trace["n_parameters"] + run.effects[0].size // n_occasions
    gain = np.mean(predictive(fits) - fits.mean(axis=0))
    central = float(trace["log_likelihood"].mean() + n * gain)
    return Evidence(trace, _n_with_values(run), central, rows)


def is_by_rows(name: str) -> bool:
    """Whether a criterion is a sum over rows."""
    return issubclass(registry().find("criterion", name), RowCriterion)


def values(rows: Pointwise, *, by_rows: bool) -> dict[str, float]:
    """The criteria that are sums over rows, or else the others, which are quicker.

    A maximum has only the BIC of its table, since the others are of a posterior.
    """
    run = rows.run
    known = registry().parts["criterion"]
    names = [name for name in known if is_by_rows(name) == by_rows]
    if run.is_maximum:
        trace = run.draws.trace
        penalty = trace["n_parameters"][0] * math.log(_n_with_values(run))
        bic = float(2 * trace["log_likelihood"][0] - penalty)
        return {name: bic if name == "bic" else math.nan for name in names}
    evidence = _evidence(rows)
    return {name: float(known[name]().value(evidence)) for name in names}


class Criteria(dict[str, float]):
    """Looking up ``loo`` or ``waic`` warns of any doubt about them. The others are not in doubt."""

    def __init__(self, scores: Mapping[str, float], doubts: Sequence[str] = ()) -> None:
        super().__init__(scores)
        self._doubts = doubts

    def __getitem__(self, name: str) -> float:
        if name in _LEAVING_OUT:
            for doubt in self._doubts:
                warn(doubt)
        return super().__getitem__(name)


def _doubts(rows: Pointwise) -> list[str]:
    prepared = rows.run.prepared
    doubts = []
    if rows.n_unreliable:
        doubts.append(
            f"Pareto k is too high for {rows.n_unreliable:,} of the {len(prepared.rows):,} rows, "
            "so loo may be too high, and waic is unreliable too. If those are more than a few, "
            "hold some rows out of the fit and use score_samples."
        )
    has_other_cells = not prepared.coding.all_measurements or prepared.sample.sides
    if prepared.reduction and (has_other_cells or rows.run.table.n_missing):
        doubts.append(
            "Under reduce, loo and waic are of the table with its gaps filled, and with counts and "
            "answers taken for measurements. Compare them only between fits with the same reduce."
        )
    return doubts


def criteria(rows: Pointwise, quick: Mapping[str, float]) -> Criteria:
    """The ``quick`` ones, and those that are sums over rows."""
    doubts = [] if rows.run.is_maximum else _doubts(rows)
    return Criteria({**quick, **values(rows, by_rows=True)}, doubts)
