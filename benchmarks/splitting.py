"""How well `split` parts the classes in a cluster that holds several.

Three ways are scored by their ARI among the cluster's rows, and by what they add to the whole ARI:

- tree: the tree's next split, or plain 2-means where it has none;
- afresh: always a fresh look at the cluster's rows;
- split: what `Fit.split` chooses.

A fit's own clusters have a depth of 0. Users split again, so the tree's next two depths count too.
"""

import argparse
from pathlib import Path

import labelled
import numpy as np
import pandas as pd
from known_truth import quiet_fit

from factormix._results import Workings
from factormix._results.clusters import _split
from factormix.core.partitions import adjusted_rand

WAYS = ["tree", "afresh", "split"]
LEAST_SHARE, FEWEST_ROWS = 0.15, 15  # Of a cluster's second class.
DEEPEST = 2
TRIED_SHARES = (0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)


def is_mixed(classes):
    sizes = np.sort(np.bincount(classes[classes >= 0], minlength=2))
    return sizes[-2] >= max(FEWEST_ROWS, LEAST_SHARE * sizes.sum())


def score(classes, labels, rows=True):
    scored = rows & (classes >= 0)
    return adjusted_rand(classes[scored], labels[scored])


def of_cluster(clustering, k, classes, depth):
    """Its figures, and those of the parts that the tree divides it into."""
    inside = clustering.labels == k
    if not is_mixed(classes[inside]):
        return []
    in_tree = _split.by_tree(clustering, k)
    cells = clustering.run.working()[_split.members(clustering, k)]
    plain = in_tree or _split.by_two_means(clustering, k, cells)
    fresh = _split.afresh(clustering, k)
    if not (plain and fresh):
        return []
    finer = {
        "tree": _split.bisected(clustering, k, plain),
        "afresh": _split.bisected(clustering, k, fresh),
        "split": _split.split(clustering, k),
    }
    figures = {
        "depth": depth,
        "rows": int(inside.sum()),
        "tree_share": in_tree.share if in_tree else 0.0,
        "afresh_share": fresh.share,
    }
    before = score(classes, clustering.labels)
    for way in WAYS:
        figures[way] = score(classes, finer[way].labels, inside)
        figures[f"{way}_whole"] = score(classes, finer[way].labels) - before
    found = [figures]
    if in_tree and depth < DEEPEST:
        for part in np.unique(finer["tree"].labels[inside]):
            found += of_cluster(finer["tree"], part, classes, depth + 1)
    return found


def of_fit(fit, classes):
    """A dict for each cluster that holds several of the (rows,) classes, which are -1 for none."""
    clustering = Workings(fit).clustering
    return [one for k in range(fit.n_clusters) for one in of_cluster(clustering, k, classes, 0)]


def cross_validated(found):
    """(sets,): each one's ARI at the least share that the other folds choose; and that share."""
    is_more_even = found.afresh_share > found.tree_share
    by_share = pd.DataFrame(
        {
            share: found.afresh.where(is_more_even & (found.tree_share <= share), found.tree)
            for share in TRIED_SHARES
        }
    )
    by_set = by_share.groupby(found.name).mean()
    folds = by_set.index.map(labelled.fold)
    shares = pd.Series([by_set[folds != fold].mean().idxmax() for fold in folds], by_set.index)
    scores = [by_set.loc[name, share] for name, share in shares.items()]
    return pd.Series(scores, by_set.index), shares


def summary(found):
    """Each set counts once."""
    by_set = found.groupby("name").mean()
    gains = by_set[WAYS].sub(by_set.tree, axis=0)
    wholes = {way: by_set[f"{way}_whole"].mean() for way in WAYS}
    columns = {"ari": by_set[WAYS].mean(), "gain": gains.mean(), "se": gains.sem(), "whole": wholes}
    return pd.DataFrame(columns)


def report(found):
    """Of a frame of `of_fit`'s dicts, each with its set's ``name``."""
    parts = {
        "The fits' own clusters": found[found.depth == 0],
        "With their parts": found,
        "Where split leaves the tree": found[found.split != found.tree],
    }
    for title, some in parts.items():
        print(f"\n{title}: {len(some)} clusters of {some.name.nunique()} sets")
        print(summary(some).to_string(float_format="{:.3f}".format))
    scores, shares = cross_validated(found)
    gains = scores - found.groupby("name").tree.mean()
    print(
        f"\nWith the least share cross-validated, split gains {gains.mean():.3f} "
        f"(standard error {gains.sem():.3f}). The folds choose {sorted(set(shares))}."
    )


def of_set(folder, name):
    data, classes, options = labelled.load(folder, name)
    fit = quiet_fit(data, seed=0, **options)
    return [{"name": name, **figures} for figures in of_fit(fit, labelled.class_codes(classes))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    folder = parser.parse_args().data
    report(pd.DataFrame([one for name in labelled.scored(folder) for one in of_set(folder, name)]))
