"""Handing a fit to other libraries."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from factormix._input import texts
from factormix._results import Answer, Workings
from factormix.core import Array, FactormixError
from factormix.core.engine import listed, unknown

from ._summary import Summary
from ._tables import cluster_index

if TYPE_CHECKING:
    import xarray as xr

_MOST_NUMBERS = 10_000_000
_DIMS = {
    "weights": ["cluster"],
    "means": ["cluster", "column"],
    "loadings": ["cluster", "column", "factor"],
}


def _relabelled(fit: Answer, name: str) -> Array:
    """(draws, clusters, ...).

    A draw whose parameters were not stored repeats the last that were.
    """
    by_cluster = []
    workings = Workings(fit)
    for k in range(fit.n_clusters):
        stored = workings.posterior.by_chains.draw_numbers(name, k)
        drawn = workings.posterior.by_chains.draws(name, k)
        if name == "loadings":
            drawn = np.pad(drawn, ((0, 0), (0, 0), (0, max(fit.n_factors) - drawn.shape[2])))
        by_cluster.append(
            drawn[
                np.maximum(
                    np.searchsorted(stored, range(len(workings.draws.labels)), "right") - 1, 0
                )
            ]
        )
    return np.stack(by_cluster, axis=1)


def _log_likelihood(fit: Answer, posterior: "xr.Dataset") -> "xr.Dataset":
    """Only of draws whose parameters were stored, under the numbers that the posterior gives them.

    To repeat those, as the posterior does, would spoil the tails that `arviz.loo` fits.
    """
    import xarray as xr

    workings = Workings(fit)
    pointwise = workings.pointwise
    values = workings.draws.by_chain(pointwise.log_likelihood).copy()
    coords = {
        "chain": posterior["chain"].values,
        "draw": posterior["draw"].values[pointwise.places],
        "row": fit.ids[workings.rows],
    }
    return xr.Dataset({"rows": (list(coords), values)}, coords)


def to_arviz(fit: Answer, parameters: Sequence[str] | None) -> Any:
    from ._canvas import mpl  # noqa: F401  # ArviZ imports matplotlib too, and less carefully.

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # ArviZ announces its next version.
        import arviz

    Workings(fit).run.require_chains()
    draws = Workings(fit).draws
    if parameters is None:
        each = len(draws.labels) * fit.n_clusters * len(fit.columns)
        sizes = {
            "weights": fit.n_clusters - 1,
            "means": each,
            "loadings": each * max(fit.n_factors),
        }
        parameters = [name for name, size in sizes.items() if 0 < size <= _MOST_NUMBERS]
    for name in {*parameters} - _DIMS.keys():
        raise unknown("parameter", name, _DIMS)
    traces = {name: draws.by_chain(values) for name, values in draws.trace.items()}
    # ArviZ keeps the name log_likelihood for pointwise values.
    posterior = {"total_log_likelihood": traces.pop("log_likelihood")}
    # A constant has no R-hat and no density to plot.
    posterior |= {n: v for n, v in traces.items() if np.ptp(v) and n != "n_parameters"}
    posterior |= {name: draws.by_chain(_relabelled(fit, name)) for name in parameters}
    coords = {"column": fit.columns, "cluster": cluster_index(fit).tolist()}
    names = {"dims": {name: _DIMS[name] for name in parameters}, "coords": coords}
    if arviz.__version__.startswith("0."):
        data = arviz.from_dict(posterior=posterior, **names)
        data.add_groups(log_likelihood=_log_likelihood(fit, data.posterior))
    else:
        data = arviz.from_dict({"posterior": posterior}, **names)
        data["log_likelihood"] = _log_likelihood(fit, data.posterior)
    return data


def _rows_of(fit: Answer, adata: Any) -> Array:
    """The fit's row for each of the AnnData's: by name, unless one side only counts its rows."""
    import pandas as pd

    names = list(map(str, adata.obs_names))
    ids = pd.Index(fit.ids)
    n = len(fit.ids)
    workings = Workings(fit)
    column = adata.obs.get(workings.table.reading.id)
    for keys in [names] if column is None else [texts(column).tolist(), names]:
        if keys == ids.tolist():
            return np.arange(n)
        if ids.is_unique and set(keys) <= set(ids):
            return ids.get_indexer(keys)
    counted = [str(i) for i in range(n + 1)]
    if len(names) == n and (
        ids.tolist() == counted[1:] or (workings.table.reading.id and names == counted[:-1])
    ):
        return np.arange(n)
    raise FactormixError(
        "This AnnData's rows are not those of the fit. Use fit.predict for other rows."
    )


def to_anndata(fit: Answer, adata: Any, key: str, overwrite: bool) -> None:
    import pandas as pd

    rows = _rows_of(fit, adata)
    written = {
        ("obs", key): pd.Categorical.from_codes(fit.labels[rows], fit.names),
        ("obs", f"{key}_probability"): 1 - fit.uncertainty[rows],
        ("obsm", f"{key}_probabilities"): fit.probabilities[rows],
        ("uns", key): {"spec": fit.spec.to_toml(), "summary": Summary.of(fit).to_json()},
    }
    if Workings(fit).table.values is not None:
        written["obsm", f"{key}_scores"] = fit.scores[rows]
        written["obsm", f"X_{key}"] = fit.embedding[rows]
        written["obsm", f"X_{key}_map"] = fit.map[rows]
    taken = [f"{slot}[{name!r}]" for slot, name in written if name in getattr(adata, slot)]
    if taken and not overwrite:
        raise FactormixError(
            f"This AnnData already has {listed(taken)}. Pass another key, or overwrite=True."
        )
    for (slot, name), value in written.items():
        getattr(adata, slot)[name] = value
