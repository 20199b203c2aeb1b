"""Time to an answer on simulated single cells, from the file to the report, beside scanpy.

Counts of 2,000 genes, about 10% non-zero, with depths that vary tenfold, in 20 clusters of which
the smallest holds 0.2%. Each run is a process of its own. scanpy is run if it can be imported, by
this Python or by the one that FACTORMIX_SCANPY names.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from molecules import GENES, dealt, urns
from sklearn.metrics import adjusted_rand_score

CLUSTERS, BLOCK = 20, 20_000
CAP = 2_500_000_000
TURNS = 5

SCANPY = """
import sys, numpy, scanpy
cells = scanpy.read_h5ad(sys.argv[1])
scanpy.pp.normalize_total(cells)
scanpy.pp.log1p(cells)
scanpy.pp.pca(cells, 50)
scanpy.pp.neighbors(cells, transformer="sklearn")
scanpy.tl.leiden(cells, flavor="igraph", n_iterations=2)
numpy.save(sys.argv[2], cells.obs.leiden.cat.codes)
"""


def write_cells(path, n):
    """A cluster raises a twentieth of the genes, by a factor of about seven."""
    rng = np.random.default_rng(0)
    shares = np.geomspace(1, 10, CLUSTERS - 1)
    labels = rng.choice(CLUSTERS, n, p=[0.002, *(0.998 * shares / shares.sum())])
    raised = (rng.random((CLUSTERS, GENES)) < 0.05) * rng.normal(2, 0.5, (CLUSTERS, GENES))
    rates = np.exp(rng.normal(0, 1, GENES) + raised)
    profiles = urns(rates, rng)
    obs = pd.DataFrame(index=np.char.add("cell", np.arange(n).astype(str)))
    var = pd.DataFrame(index=[f"gene{j}" for j in range(GENES)])
    anndata.AnnData(obs=obs, var=var).write_h5ad(path)
    blocks = Parallel(-1, prefer="threads", return_as="generator")(
        delayed(dealt)(profiles, labels[first : first + BLOCK], np.random.default_rng([1, first]))
        for first in range(0, n, BLOCK)
    )
    with h5py.File(path, "a") as file:
        file.pop("X", None)
        first = next(blocks)
        first.indptr = first.indptr.astype(np.int64 if n > 100_000 else np.int32)
        anndata.io.write_elem(file, "X", first)
        stored = anndata.io.sparse_dataset(file["X"])
        for block in blocks:
            stored.append(block)
        filled = file["X/data"].size
    print(f"{n:,} cells, {filled / n / GENES:.0%} non-zero, {8 * filled / 1e9:.1f} GB as CSR")
    return labels


def run(words, cap=None):
    """Seconds and peak GB, or None if it fails."""
    limit = cap and (lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap)))
    began = time.perf_counter()
    child = subprocess.Popen(words, preexec_fn=limit, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    peak = usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return None if status else (time.perf_counter() - began, peak)


def tell(name, cost, labels, found):
    smallest = labels == 0
    home = found == np.bincount(found[smallest]).argmax()
    print(
        f"  {name}: {cost[0]:.0f} s, {cost[1]:.1f} GB, {len(set(found))} clusters, ARI "
        f"{adjusted_rand_score(labels, found):.3f}; the smallest is found with a Jaccard index of "
        f"{np.sum(home & smallest) / np.sum(home | smallest):.2f}",
        flush=True,
    )


def our_words(folder):
    command = [sys.executable, "-m", "factormix", "fit", folder / "cells.h5ad"]
    return [*command, "--out", folder / "out", "--quiet"]


def our_labels(folder):
    return pd.read_csv(folder / "out" / "clusters.csv", usecols=["cluster"]).cluster.to_numpy()


def alone(n, cap=None):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        labels = write_cells(folder / "cells.h5ad", n)
        cost = run(our_words(folder), cap)
        if not cost:
            raise SystemExit("The fit failed.")
        title = f"factormix under {cap / 1e9} GB" if cap else "factormix"
        tell(title, cost, labels, our_labels(folder))
    return cost[0]


def beside_scanpy(n):
    """Medians of several turns. Both programs compile at first, so one turn is not counted."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        labels = write_cells(folder / "cells.h5ad", n)
        python = os.environ.get("FACTORMIX_SCANPY", sys.executable)
        ours = our_words(folder)
        theirs = [python, "-c", SCANPY, folder / "cells.h5ad", folder / "leiden.npy"]
        if not run(ours):
            raise SystemExit("The fit failed.")
        commands = [ours, theirs] if run(theirs) else [ours]
        turns = []
        for _ in range(TURNS):
            shutil.rmtree(folder / "out")
            turns.append([run(words) for words in commands])
        cost, *peer = np.median(turns, axis=0)
        tell("factormix", cost, labels, our_labels(folder))
        if peer:
            tell("scanpy", peer[0], labels, np.load(folder / "leiden.npy"))
            print(f"  factormix takes {cost[0] / peer[0][0]:.3f} of scanpy's time")
    return cost[0]


if __name__ == "__main__":
    runs = {
        "small": lambda: beside_scanpy(100_000),
        "million": lambda: alone(1_000_000),
        "capped": lambda: alone(3_200_000, cap=CAP),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=runs, default=list(runs))
    seconds = {name: runs[name]() for name in parser.parse_args().only}
    if {"small", "million"} <= seconds.keys():
        print(f"Ten times the rows took {seconds['million'] / seconds['small']:.1f} times as long.")
