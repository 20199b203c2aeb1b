"""Handing a fit to other libraries."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from factormix.core import FactormixError
from factormix.core._errors import listed

if TYPE_CHECKING:
    from ._fit import Fit


def to_arviz(fit: "Fit") -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", FutureWarning
        )  # ArviZ announces its next version on import.
        import arviz

    draws = fit.draws
    traces = {name: draws.by_chain(values) for name, values in draws.trace.items()}
    # ArviZ keeps the name log_likelihood for pointwise values.
    posterior = {"total_log_likelihood": traces.pop("log_likelihood")}
    # A constant has no R-hat and no density to plot.
    posterior |= {n: v for n, v in traces.items() if np.ptp(v) and n != "n_parameters"}
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=posterior)
    return arviz.from_dict({"posterior": posterior})


def to_anndata(fit: "Fit", adata: Any, key: str, overwrite: bool) -> None:
    import pandas as pd

    counted = [str(i + 1) for i in range(len(fit.ids))]
    names, ids = list(map(str, adata.obs_names)), fit.ids.tolist()
    if names == ids or (len(names) == len(ids) and (ids == counted or fit._table.reading.id)):
        rows = np.arange(len(ids))
    elif len(set(ids)) == len(ids) and set(names) <= set(ids):
        rows = pd.Index(ids).get_indexer(names)
    else:
        raise FactormixError(
            "This AnnData's rows are not those of the fit. Use fit.predict for other rows."
        )
    written = {
        ("obs", key): pd.Categorical.from_codes(fit.labels[rows], fit.names),
        ("obs", f"{key}_probability"): 1 - fit.uncertainty[rows],
        ("obsm", f"{key}_probabilities"): fit.probabilities[rows],
        ("obsm", f"{key}_scores"): fit.scores[rows],
        ("uns", key): {"spec": fit.spec.to_toml(), "summary": fit.summary().to_json()},
    }
    taken = [f"{slot}[{name!r}]" for slot, name in written if name in getattr(adata, slot)]
    if taken and not overwrite:
        raise FactormixError(
            f"This AnnData already has {listed(taken)}. Pass another key, or overwrite=True."
        )
    for (slot, name), value in written.items():
        getattr(adata, slot)[name] = value
