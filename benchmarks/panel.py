"""`auto` on simulations, and on the public sets with no option but ``total`` and text's types.

Each public set is fitted with a rule whose coefficients come from the other folds of data sets, so
its figures are cross-validated. They are medians over seeds, and the last seed also has the columns
in another order. Every fit runs on one thread, as does the k-means search that it is timed against.
"""

import argparse
import functools
import itertools
import tempfile
import time
from pathlib import Path
from unittest import mock

import known_truth
import labelled
import matching
import numpy as np
import pandas as pd
import rule
import teaching
from joblib import Parallel, delayed
from known_truth import quiet_fit
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

from factormix import _choice

PEERS = ["kmeans", "bgm", "leiden", "umap_hdbscan", "mclust"]
BANDS = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.001])
COMPARED_ROWS, SEARCHED_ROWS = 1500, 4000


def timed(job):
    began = time.process_time()
    return job(), time.process_time() - began


def kmeans_search(data, total, seed):
    """K from 2 to 20 by silhouette, on standardised columns or 30 principal components."""
    values = pd.get_dummies(data).astype(float)
    values = values.fillna(values.mean()).to_numpy()
    if total is not None:
        values = np.log1p(values * (np.median(total) / total)[:, None])
    values = np.random.default_rng(seed).permutation(values)[:SEARCHED_ROWS]
    narrow = values.shape[1] <= 40
    points = scale(values) if narrow else PCA(30, random_state=seed).fit_transform(values)
    tried = [KMeans(k, n_init=3, random_state=seed).fit_predict(points) for k in range(2, 21)]
    size = min(len(points), 2000)
    return max(tried, key=lambda z: silhouette_score(points, z, sample_size=size, random_state=0))


def similarity_bands(fit, classes):
    """(3, bands): each one's share of the pairs, times 1, their similarity and their truth."""
    rows = np.random.default_rng(0).permutation(np.flatnonzero(classes >= 0))[:COMPARED_ROWS]
    pairs = np.triu_indices(len(rows), 1)
    said = fit.similarity(rows)[pairs]
    true = (classes[rows, None] == classes[rows])[pairs]
    bands = np.digitize(said, BANDS) - 1
    sums = [np.bincount(bands, weights, len(BANDS) - 1) for weights in (None, said, true)]
    return np.array(sums) / len(said)


def one_run(folder, name, seed, held_out, shuffled=False, adjust=False):
    data, classes, options = labelled.load(folder, name)
    classes = labelled.class_codes(classes)
    if shuffled:
        data = data.sample(frac=1, axis=1, random_state=seed)
    if adjust:
        options["adjust"] = labelled.read(folder, name)["batch"].to_numpy()
    with mock.patch.object(_choice, "fitted_rule", return_value=held_out):
        fit, seconds = timed(lambda: quiet_fit(data, seed=seed, **options))
    known = classes >= 0
    count = len(np.unique(classes[known]))

    def score(k):
        return adjusted_rand_score(classes[known], fit.cut(min(k, fit.tree.most)).labels[known])

    found = {
        "name": name,
        "auto": score(fit.n_clusters),
        "levels": max(map(score, fit.levels)),
        "cut": score(count),
        "clusters": fit.n_clusters,
        "classes": count,
        "separate": float(fit.structure == "separate"),
        "seconds": seconds,
        "posterior": fit.n_clusters_posterior,
        "bands": similarity_bands(fit, classes),
    }
    if seed == 0:
        with threadpool_limits(1):
            found["search_s"] = timed(lambda: kmeans_search(data, options.get("total"), seed))[1]
    return found


@functools.cache
def held_out_rules(folder, cache):
    cases = rule.training_cases(folder, cache)
    rules = rule.held_out_rules(cases)
    rule.report(cases, rules)
    return rules


def runs(arguments, names, adjust=False):
    rules = held_out_rules(arguments.data, arguments.cache)
    last = arguments.seeds - 1
    jobs = (
        delayed(one_run)(
            arguments.data, name, seed, rules[labelled.fold(name)], 0 < seed == last, adjust
        )
        for name in names
        for seed in range(arguments.seeds)
    )
    return pd.DataFrame(Parallel(-1)(jobs))


def medians(found):
    return found.drop(columns=["posterior", "bands"]).groupby("name", sort=False).median()


def show(title, frame, mean=True):
    if mean:
        frame = pd.concat([frame, frame.mean().to_frame("mean").T])
    print(f"\n{title}\n{frame.to_string(float_format='{:.3f}'.format, na_rep='-')}", flush=True)


def show_similarity(found):
    share, said, true = np.mean(list(found.bands), axis=0)
    names = [f"{low:.1f} to {high:.1f}" for low, high in itertools.pairwise(BANDS)]
    table = pd.DataFrame({"pairs": share, "said": said / share, "true": true / share}, names)
    show("Pairs of rows by their similarity; each set counts once", table, mean=False)
    off = (table.said - table.true).abs()
    print(f"Off by {off.mean():.3f} over the bands, and by {off @ table.pairs:.3f} over the pairs")


def show_steadiness(found):
    def foreseen(group):
        pairs = itertools.permutations(group.itertuples(), 2)
        return np.mean([one.posterior.get(other.clusters, 0) >= 0.1 for one, other in pairs])

    shares = pd.Series({name: foreseen(group) for name, group in found.groupby("name")})
    print(
        f"\nOne run's number of clusters has at least 0.1 under another's in {shares.mean():.0%} "
        f"of the pairs of runs, and in every pair for {np.mean(shares == 1):.0%} of the sets. Not:",
        *shares.index[shares < 1],
    )


def panel(arguments):
    peers = labelled.index(arguments.data)
    found = runs(arguments, labelled.scored(arguments.data))
    ours = medians(found).join(peers[["released", *PEERS, "kmeans_told"]])
    ours["best_peer"] = ours[PEERS].max(axis=1)
    show("The panel. levels is the best of fit.levels; cut is at the number of classes", ours)
    by_group = ours.groupby(peers.group)[["auto", "levels", "cut", *PEERS, "best_peer"]].mean()
    show("By kind of data", by_group, mean=False)
    print(f"\nThe mean's standard error over sets is {ours.auto.sem():.3f}")
    print("0.2 below the best peer:", *ours.index[ours.auto <= ours.best_peer - 0.2])
    print(
        f"{ours.seconds.sum() / ours.search_s.sum():.1f} times the k-means search; "
        f"{ours.seconds.idxmax()} takes {ours.seconds.max():.0f} s"
    )
    show_similarity(found)
    if arguments.seeds > 1:
        show_steadiness(found)
    show("One population each", medians(runs(arguments, labelled.continua(arguments.data))))


def papers(arguments):
    show("The papers' sets", medians(runs(arguments, labelled.PAPERS)))


def batches(arguments):
    peers = labelled.index(arguments.data)[["harmony_kmeans", "harmony_leiden"]].dropna()
    show("With adjust='batch'", medians(runs(arguments, peers.index, adjust=True)).join(peers))


def answers(arguments):
    with tempfile.TemporaryDirectory() as scratch:
        cache = Path(arguments.cache or scratch)
        cache.mkdir(exist_ok=True)
        found, constants = teaching.study(arguments.data, arguments.seeds, cache)
    overs = found.filter(like="over")
    show("After answers, and with every fourth row known", found.drop(columns=overs.columns))
    gains = found[["10 answers", "20 answers", "a tenth wrong"]].sub(found.default, axis=0)
    show("Gains on the default", gains.agg(["mean", "sem"]), mean=False)
    errors = pd.DataFrame({"mean": overs.mean(), "mean size": overs.abs().mean()})
    show("What is said of the other rows, less what is true", errors, mean=False)
    print(f"All sets together choose {constants}")


def halves(arguments):
    names = labelled.scored(arguments.data)
    show("Two halves, matched", matching.halves(arguments.data, names, 0, arguments.cache))


def simulations(arguments):
    show("One population; ten new tables each", known_truth.populations(), mean=False)
    show("Three round clusters, cut at three; ten tables each", known_truth.overlaps(), mean=False)
    show("Gaussian mixtures; twenty tables each", known_truth.gaussians(), mean=False)
    show("Clusters of other shapes", known_truth.shapes(arguments.seeds))
    show("An irrelevant category", known_truth.categories(arguments.seeds), mean=False)
    show("A fifth of the cells removed", known_truth.gaps(arguments.seeds), mean=False)


if __name__ == "__main__":
    parts = {job.__name__: job for job in (panel, papers, batches, answers, halves, simulations)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--cache", help="a folder for the training tables' measures, and for fits")
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments)
