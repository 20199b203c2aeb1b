"""Fits to two halves of a public set, the second matched to the first.

Every row of the set is classified by both. No names can agree more often than the best one-to-one
pairing of the clusters does, and that pairing is found with hindsight, from the scored rows.
"""

import warnings
from collections import Counter
from pathlib import Path

import labelled
import numpy as np
import pandas as pd
from known_truth import quiet_fit
from scipy.optimize import linear_sum_assignment

import factormix as fm
from factormix._results import Workings
from factormix.core.partitions import cross_tabulate

FEWEST_ROWS, MOST_ROWS = 60, 4000
KINDS = ["same", "split", "joined", "new", "gone"]


def half_fits(data, options, seed, stem=None):
    """If a ``stem`` is given, they are kept in files whose paths begin with it."""
    order = np.random.default_rng(seed).permutation(len(data))
    for side, half in enumerate(np.array_split(order, 2)):
        path = stem and Path(f"{stem}-{seed}-{side}.nc")
        if path and path.exists():
            yield fm.load(path)
            continue
        rows = np.sort(half[:MOST_ROWS])
        totals = {"total": options["total"][rows]} if "total" in options else {}
        fit = quiet_fit(data.iloc[rows], seed=seed, **options | totals)
        if path:
            fit.save(path)
        yield fit


def without_unseen(data, fit):
    """A category that one half lacks is emptied, since `predict` would refuse it."""
    labels = Workings(fit).table.labels
    words = data.select_dtypes(exclude="number").columns.intersection(labels)
    return data.assign(**{c: data[c].where(data[c].isin(labels[c].values())) for c in words})


def one_set(data, options, seed, stem):
    first, second = half_fits(data, options, seed, stem)
    second = second.match(first)
    total = options.get("total")
    earlier, now = (fit.predict(without_unseen(data, fit), total=total) for fit in (first, second))
    table = cross_tabulate(earlier, now)
    kinds = Counter(change["kind"] for change in second.changes)
    return {
        "same name": np.mean(np.array(first.names)[earlier] == np.array(second.names)[now]),
        "best pairing": table[linear_sum_assignment(table, maximize=True)].sum() / len(data),
        **{kind: kinds[kind] for kind in KINDS},
    }


def halves(folder, names, seed, cache=None):
    """A line for each of these sets that has enough rows. ``cache`` is a folder for the fits."""
    warnings.simplefilter("ignore", fm.FactormixWarning)
    lines = {}
    for name in names:
        data, _, options = labelled.load(folder, name)
        if len(data) >= FEWEST_ROWS:
            lines[name] = one_set(data, options, seed, cache and Path(cache) / name)
    return pd.DataFrame.from_dict(lines, orient="index")
