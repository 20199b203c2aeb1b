"""What information criteria are worked out from."""

import math

import numpy as np

from factormix.core import Array, Evidence, Snapshot, log_densities
from factormix.core.engine import log_priors
from factormix.core.partitions import spaced
from factormix.registry.engine import registry

from ._predict import shortfall
from ._run import Run

_SNAPSHOTS, _ROWS, _EXACT_ROWS = 24, 1000, 300


def _fits(run: Run, snapshots: list[Snapshot], count: int) -> Array:
    """(snapshots, rows): log densities of so many of the sampled rows."""
    from scipy.special import logsumexp

    prepared = run._prepared
    sample = prepared.sample.some(spaced(len(prepared.rows), count))
    limits = prepared.limits(sample)
    covariates = prepared.design.matrix(sample.covariates)
    predictors = prepared.predictors.centred(sample.predictors)
    fits = []
    for snapshot in snapshots:
        densities = log_densities(snapshot, *limits, covariates, rough=True)
        fits.append(logsumexp(densities + log_priors(snapshot, predictors), axis=1))
    few = sample.some(spaced(len(sample), _EXACT_ROWS))
    lacking = shortfall(snapshots, prepared.limits(few), prepared.design.matrix(few.covariates))
    return np.array(fits) + lacking.mean()


def _unidentified(snapshot: Snapshot, scale_free: Array) -> int:
    """The noise variances that no record can tell. Tied ones are equal, and count once."""
    return len(np.setdiff1d(snapshot.noise[:, scale_free], snapshot.noise[:, ~scale_free]))


def _evidence(run: Run) -> Evidence:
    """Where cells are latent, the trace is of the working cells, so the records' is worked out."""
    from scipy.special import logsumexp

    draws = run._draws
    n = len(run._prepared.rows)
    latent = draws.imputed.size > 0
    used = spaced(len(draws.snapshots), _SNAPSHOTS)
    snapshots = [draws.snapshots[s] for s in used]
    fits = _fits(run, snapshots, n if latent else _ROWS)
    trace = {name: draws.trace[name] for name in ("log_likelihood", "n_parameters", "n_clusters")}
    if latent:
        trace = {name: values[draws.snapshot_draws[used]] for name, values in trace.items()}
        trace["log_likelihood"] = fits.sum(axis=1)
        scale_free = run._problem.scale_free
        trace["n_parameters"] += run._prepared.coding.n_free_cuts
        trace["n_parameters"] -= [_unidentified(snapshot, scale_free) for snapshot in snapshots]
    trace["n_parameters"] = trace["n_parameters"] + run._effects[0].size
    gain = np.mean(logsumexp(fits, axis=0) - math.log(len(fits)) - fits.mean(axis=0))
    return Evidence(trace, n, float(trace["log_likelihood"].mean() + n * gain))


def criteria(run: Run) -> dict[str, float]:
    evidence = _evidence(run)
    known = registry().parts["criterion"].items()
    return {name: float(criterion().value(evidence)) for name, criterion in known}
