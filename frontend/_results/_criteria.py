"""What information criteria are worked out from."""

import math

import numpy as np

from factormix._input import Rows
from factormix.core import Array, Evidence, log_densities
from factormix.core.partitions import spaced
from factormix.registry.engine import registry

from ._run import Run

_SNAPSHOTS, _ROWS = 24, 1000


def _evidence(run: Run) -> Evidence:
    """Where cells are latent, the trace is of the working cells, so the records' is worked out."""
    from scipy.special import logsumexp

    draws, prepared = run._draws, run._prepared
    n, latent, used = (
        len(prepared.rows),
        draws.imputed.size > 0,
        spaced(len(draws.snapshots), _SNAPSHOTS),
    )
    rows = spaced(n, n if latent else _ROWS)
    own = prepared.sample
    sides = {j: marks[rows] for j, marks in own.sides.items()}
    own = Rows(
        own.values[rows],
        own.covariates[rows],
        None if own.totals is None else own.totals[rows],
        sides,
    )
    limits, covariates = prepared.limits(own), prepared.design.matrix(own.covariates)
    fits: Array = np.array(
        [
            logsumexp(log_densities(snapshot, *limits, covariates), axis=1, b=snapshot.weights)
            for snapshot in (draws.snapshots[s] for s in used)
        ]
    )
    trace = {name: draws.trace[name] for name in ("log_likelihood", "n_parameters", "n_clusters")}
    if latent:
        trace = {name: values[draws.snapshot_draws[used]] for name, values in trace.items()}
        trace["log_likelihood"] = fits.sum(axis=1)
    trace["n_parameters"] = trace["n_parameters"] + run._effects[0].size
    gain = np.mean(logsumexp(fits, axis=0) - math.log(len(fits)) - fits.mean(axis=0))
    return Evidence(trace, n, float(trace["log_likelihood"].mean() + n * gain))


def criteria(run: Run) -> dict[str, float]:
    evidence = _evidence(run)
    found = registry().parts["criterion"].items()
    return {name: float(criterion().value(evidence)) for name, criterion in found}
