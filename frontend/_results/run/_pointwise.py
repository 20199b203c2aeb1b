"""Each row's log likelihood under each draw, in the data's own units.

`score_samples`, the criteria, their plugins and `to_arviz` all read it from here.
"""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from factormix._components import Cells, Prior, usual_priors
from factormix._input import Rows
from factormix._prepare import Prepared
from factormix.core import Array, Snapshot
from factormix.core.engine import require_memory
from factormix.core.partitions import spaced

from ._importance import leave_out, reliable_shape
from ._run import Run, read_only

_EXACT_SNAPSHOTS = 3
_FEWEST_DRAWS = 100
_MOST_WORK = 200_000_000  # Draws times cells, before fewer draws are used.
_ROW_WORK, _LATENT_WORK = 10, 10  # A row costs so many cells more, and latent cells so many times.
_FOLDS, _FOLD_SNAPSHOTS = 10, 24


def shortfall(snapshots: Sequence[Snapshot], cells: Cells) -> Array:
    """(rows,): what rough log densities lack. It varies little between draws, so few will do."""
    from scipy.special import logsumexp

    if cells.high is None or not snapshots[0].loadings.size:
        return np.zeros(len(cells))

    def mixed(snapshot: Snapshot, rough: bool) -> Array:
        each = cells.log_densities(snapshot, rough=rough)
        return logsumexp(each, 1, snapshot.weights)

    some = [snapshots[s] for s in spaced(len(snapshots), _EXACT_SNAPSHOTS)]
    return np.mean([mixed(snapshot, False) - mixed(snapshot, True) for snapshot in some], axis=0)


def rough_fits(snapshots: Sequence[Snapshot], cells: Cells, priors: Sequence[Prior] = ()) -> Array:
    """(snapshots, rows): log densities of the working cells, less their `shortfall`."""
    from scipy.special import logsumexp

    fits = np.empty((len(snapshots), len(cells)))
    priors = priors or usual_priors(snapshots)
    for line, snapshot, prior in zip(fits, snapshots, priors, strict=True):
        densities = cells.log_densities(snapshot, rough=True)
        line[:] = logsumexp(densities + prior(cells.predictors), axis=1)
    return fits


def log_likelihoods(
    prepared: Prepared, snapshots: Sequence[Snapshot], rows: Rows, priors: Sequence[Prior] = ()
) -> Array:
    """(snapshots, rows): of the records, with clusters, scores and missing cells integrated out."""
    cells = Cells.of(prepared, rows)
    with np.errstate(over="ignore", invalid="ignore"):
        fits = rough_fits(snapshots, cells, priors)
    fits += shortfall(snapshots, cells)
    fits += prepared.log_jacobian(rows, (cells.low, cells.high))
    return fits


def predictive(fits: Array) -> Array:
    """(rows,): the log of the mean of (snapshots, rows) densities, which are given as logs."""
    from scipy.special import logsumexp

    with np.errstate(over="ignore", invalid="ignore"):
        return logsumexp(fits, axis=0) - np.log(len(fits))


def _optimism(run: Run, snapshots: Sequence[Snapshot]) -> Array:
    """(rows,): the log density that each gains by having helped to choose the principal axes.

    The axes are in no draw, so no weighting of draws takes a row out of them. Each fold of rows is
    scored on the axes of the others instead. Axes that rest on many more rows than were sampled
    owe those little.
    """
    reduction, sample = run.prepared.reduction, run.prepared.sample
    if reduction is None or run.is_subset:
        return np.zeros(len(run.cells))
    folds = min(_FOLDS, len(run.cells))
    block = reduction.filled(sample)
    # The components' own centres and scales are in the draws, and must not be held out twice.
    points, held_rests = reduction.held_out(block, folds, keeps_scales=True)
    own_rests = block - block @ reduction.axes.T @ reduction.axes
    seen = reduction.seen(sample)
    growth = np.sum(held_rests**2 - own_rests**2, axis=1, dtype=float, where=seen)
    has_rest = seen.sum(axis=1) > len(reduction.axes)
    of_rests = 0.5 * has_rest * growth / reduction.left
    points[reduction.unplaced(sample)] = np.nan
    held = attrs.evolve(run.cells, low=points, points=points)
    some = [snapshots[s] for s in spaced(len(snapshots), _FOLD_SNAPSHOTS)]
    of_points = predictive(rough_fits(some, run.cells)) - predictive(rough_fits(some, held))
    # Half of the gap is the held-out rows' loss, which goes as one over the rows that remain.
    to_all_rows = (2 * folds - 2) / (2 * folds - 1)
    return to_all_rows * (of_rests + of_points)


@attrs.frozen(eq=False, slots=False)
class Pointwise:
    """The sampled rows' `factormix.core.RowEvidence`. Nothing is worked out until it is read."""

    run: Run

    @functools.cached_property
    def places(self) -> Array:
        """The draws that are used, counted within a chain. All chains stored their parameters."""
        draws, cells = self.run.draws, self.run.cells
        stored = np.isin(np.arange(len(draws.labels)), draws.snapshot_draws)
        shared = np.flatnonzero(draws.by_chain(stored).all(axis=0))
        work = cells.points.size + _ROW_WORK * len(cells)
        work *= _LATENT_WORK if draws.imputed.size else 1
        wanted = max(_MOST_WORK // work, _FEWEST_DRAWS)
        return shared[spaced(len(shared), -(-wanted // draws.n_chains))]

    @functools.cached_property
    def log_likelihood(self) -> Array:
        draws, prepared = self.run.draws, self.run.prepared
        numbers = draws.by_chain(np.arange(len(draws.labels)))[:, self.places].ravel()
        snapshots = [draws.snapshots[s] for s in np.searchsorted(draws.snapshot_draws, numbers)]
        require_memory(
            16 * len(snapshots) * len(prepared.rows),
            "Each row's log likelihood",
            "Set rows, to fit a sample of them.",
        )
        fits = log_likelihoods(prepared, snapshots, prepared.sample)
        fits -= _optimism(self.run, snapshots)
        fits[:, self.run.cells.blank] = 0  # Exactly, or ArviZ fits a tail to rounding errors.
        return read_only(fits)

    @functools.cached_property
    def _left_out(self) -> tuple[Array, Array]:
        return leave_out(self.log_likelihood)

    @property
    def loo(self) -> Array:
        return read_only(self._left_out[0])

    @property
    def pareto_k(self) -> Array:
        return read_only(self._left_out[1])

    @property
    def n_unreliable(self) -> int:
        """The rows whose Pareto k is too high."""
        return int(np.sum(self.pareto_k > reliable_shape(len(self.log_likelihood))))
