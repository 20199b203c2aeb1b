"""`auto` with no option but ``total``, beside its peers. Each figure is the median over seeds.

Every fit runs on one thread, and so does the k-means search that it is timed against.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import known_truth
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score, silhouette_score
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

import factormix as fm

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from papers_data import read

FIRST = "olive coffee wine27 wave1500 yeast pbmc68k_reduced zeisel srbct usps"
PEERS = ["kmeans", "bgm", "leiden", "mclust"]


def load(folder, name):
    """(columns to cluster, classes, each row's total or None, its batch or None)."""
    data, classes = read(folder if name in FIRST.split() else folder / "panel", name)
    total, batch = data.get("total"), data.get("batch")
    return data.drop(columns=["total", "batch"], errors="ignore"), classes, total, batch


def quiet_fit(data, **options):
    warnings.simplefilter("ignore")
    return fm.fit(data, jobs=1, progress=False, **options)


def timed(job):
    began = time.process_time()
    return job(), time.process_time() - began


def kmeans_search(data, total, seed):
    """K from 2 to 20 by silhouette, on standardised columns or 30 principal components."""
    data = data.to_numpy(float)
    if total is not None:
        data = np.log1p(data * (total.median() / total.to_numpy())[:, None])
    points = scale(data) if data.shape[1] <= 40 else PCA(30, random_state=seed).fit_transform(data)
    tried = [KMeans(k, n_init=3, random_state=seed).fit_predict(points) for k in range(2, 21)]
    size = min(len(points), 2000)
    return max(tried, key=lambda z: silhouette_score(points, z, sample_size=size, random_state=0))


def staying(fit, data, total, seed):
    """Of the sure rows, the share that keep their cluster when 80% of the rows are refitted."""
    rows = np.sort(np.random.default_rng(seed).permutation(len(data))[: round(0.8 * len(data))])
    part = None if total is None else total.iloc[rows]
    again = quiet_fit(data.iloc[rows], total=part, seed=seed + 100).labels
    before, sure = fit.labels[rows], fit.uncertainty[rows] <= 0.1
    table = np.zeros((fit.n_clusters, again.max() + 1))
    np.add.at(table, (before, again), 1)
    paired, (ours, theirs) = np.full(len(table), -1), linear_sum_assignment(-table)
    paired[ours] = theirs
    return np.mean(paired[before[sure]] == again[sure]) if sure.any() else 1.0


def one_run(folder, name, seed, extras):
    data, classes, total, batch = load(folder, name)
    adjust = batch if "adjust" in extras else None
    fit, seconds = timed(lambda: quiet_fit(data, total=total, adjust=adjust, seed=seed))
    cut = fit.cut(min(classes.nunique(), fit.tree.most))
    found = {
        "auto": adjusted_rand_score(classes, fit.labels),
        "cut": adjusted_rand_score(classes, cut.labels),
        "clusters": fit.n_clusters,
        "classes": classes.nunique(),
        "sure": np.mean(fit.uncertainty <= 0.1),
        "seconds": seconds,
    }
    if "time" in extras:
        with threadpool_limits(1):
            found["search_s"] = timed(lambda: kmeans_search(data, total, seed))[1]
    if "stay" in extras:
        found["stay"] = staying(fit, data, total, seed)
    if "unreduced" in extras:
        whole = quiet_fit(data, total=total, seed=seed, set={"reduce": 0})
        found["unreduced"] = adjusted_rand_score(classes, whole.labels)
    return {"name": name} | found


def table(arguments, names, *extras):
    runs = [(name, seed) for name in names for seed in range(arguments.seeds)]
    found = Parallel(-1)(delayed(one_run)(arguments.data, *run, extras) for run in runs)
    return pd.DataFrame(found).groupby("name", sort=False).median()


def show(title, frame):
    frame = pd.concat([frame, frame.mean().to_frame("mean").T])
    print(f"\n{title}\n{frame.to_string(float_format='{:.3f}'.format, na_rep='-')}", flush=True)


def index(arguments):
    """The peers' recorded figures, from one seed each."""
    return pd.read_csv(arguments.data / "panel" / "index.tsv", sep="\t", index_col="name")


def wide_panel(arguments):
    peers = index(arguments).query("group != 'mixed'")
    ours = table(arguments, peers.index, "time", "stay").join(peers[[*PEERS, "kmeans_told"]])
    ours["best_peer"] = ours[PEERS].max(axis=1)
    show("The wide panel", ours)
    print(ours.groupby(peers.group)[["auto", "cut", *PEERS, "best_peer"]].mean().round(3))
    print("0.2 below the best peer:", *ours.index[ours.auto <= ours.best_peer - 0.2])
    print("Under 90% of the sure rows stay:", *ours.index[ours.stay < 0.9])
    print(
        f"{ours.seconds.sum() / ours.search_s.sum():.1f} times the k-means search; "
        f"{ours.seconds.idxmax()} takes {ours.seconds.max() / ours.seconds.sum():.0%} of it"
    )


def first_nine(arguments):
    show("The first nine sets", table(arguments, FIRST.split()))


def mixed(arguments):
    peers = index(arguments).query("group == 'mixed'")
    show("Scores and categories", table(arguments, peers.index).join(peers.stepmix))


def batches(arguments):
    peers = index(arguments)[["harmony_kmeans", "harmony_leiden"]].dropna()
    show("With adjust='batch'", table(arguments, peers.index, "adjust").join(peers))


def reducing(arguments):
    names = index(arguments).query("group in ['wide', 'counts']").index
    show("With and without principal components", table(arguments, names, "unreduced"))


def simulations(arguments):
    show("Simulations", known_truth.shapes(arguments.seeds))
    show("One rounded population in ten data sets, and three in four", known_truth.rounded())
    show("Three overlapping clusters; ten data sets each", known_truth.calibration())


if __name__ == "__main__":
    usual = (wide_panel, first_nine, mixed, batches, simulations)
    parts = {job.__name__: job for job in (*usual, reducing)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=parts, default=[j.__name__ for j in usual])
    arguments = parser.parse_args()
    for name in arguments.only:
        parts[name](arguments)
