"""Time the R peers through Rscript, where they are installed. None of their code is here.

CUSP and Lamb are scripts, not packages. To time them, point FACTORMIX_PEERS at an R file of your
own that defines their functions ``cusp_factor_adapt`` and ``DL_mixture``.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

# Each defines go(n), which runs n sweeps on the matrix x and may return the clusters in use.
_CALLS = {
    "imifa": """library(IMIFA)
        go <- function(n) median(mcmc_IMIFA(x, "IMIFA", n.iters = n,
            verbose = FALSE)[[1]][[1]]$G.store)""",
    "mfa": """library(IMIFA)
        go <- function(n) { mcmc_IMIFA(x, "MFA", range.G = 20, range.Q = 10, n.iters = n,
            burnin = 0, thinning = 1,
            verbose = FALSE, mixFA = mixfaControl(z.init = "kmeans")); 20 }""",
    "fabmix": """library(fabMix)
        go <- function(n) { overfittingMFA(scale(x), x, tempfile(), Kmax = 20, m = n, thinning = 5,
            burn = 0, g = 0.5, h = 0.5, alpha_prior = rep(0.05, 20), alpha_sigma = 0.5,
            beta_sigma = 0.5, start_values = FALSE, q = 2, gibbs_z = 1); NA }""",
    "cusp": """source(Sys.getenv("FACTORMIX_PEERS"))
        go <- function(n) { cusp_factor_adapt(x, 1, n, 5, 1, 0.3, 2, 2, 0.05,
            10, 21, -1, -5e-4); 1 }""",
    "lamb": """source(Sys.getenv("FACTORMIX_PEERS"))
        x <- scale(x); axes <- svd(x, 0, 20)$v; eta <- x %*% axes
        start <- kmeans(eta, 20)$cluster - 1
        go <- function(n) { z <- DL_mixture(0.1, 0.1, 20, 1e-3, 70, 1, 0.3, 0.5, n, 0, 1, 5, 0.5,
            axes, eta, x, start, 1); length(unique(z[nrow(z), ])) }""",
}
_PATIENCE = 600
_PREAMBLE = """
    x <- as.matrix(read.csv("x.csv", header = FALSE))
    cpu_seconds <- function(job) sum(system.time(job)[c("user.self", "sys.self")])
"""
_TIMING = """
    spent <- function(n) cpu_seconds(k <<- go(n))
    short <- spent({0}); long <- spent({1})
    cat("\\nRESULT", (long - short) / ({1} - {0}), k, "\\n")
"""
_IMIFA_CHAIN = """library(IMIFA)
    seconds <- cpu_seconds(run <- mcmc_IMIFA(x, "IMIFA", n.iters = {sweeps}, verbose = FALSE))
    chain <- run[[1]][[1]]
    cat("\\nRESULT", seconds, chain$ll.store, chain$G.store, "\\n")
"""


class Traces(NamedTuple):
    """Two (chains, draws) traces, and the CPU seconds of all the chains with their warm-up."""

    log_likelihood: np.ndarray
    n_clusters: np.ndarray
    seconds: float


def _run(name, script, data, seed):
    """The words that the script prints after RESULT, on one thread. None if it gets no result."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "x.csv", data, delimiter=",", fmt="%.7g")
        (Path(folder) / "time.R").write_text(f"set.seed({seed})" + _PREAMBLE + script)
        single = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        try:
            done = subprocess.run(
                ["Rscript", "time.R"],
                cwd=folder,
                env=single,
                capture_output=True,
                text=True,
                timeout=_PATIENCE,
                check=False,
            )
        except subprocess.TimeoutExpired:
            print(f"The peer of {name} did not finish in {_PATIENCE} s.", file=sys.stderr)
            return None
    if "RESULT" not in done.stdout:
        return None
    return done.stdout.split("RESULT")[1].split()


def time_peer(name, data, lengths):
    """CPU seconds a sweep and clusters in use, or None. Two run lengths cancel the start-up."""
    words = _run(name, _CALLS[name] + _TIMING.format(*lengths), data, seed=1)
    if words is None:
        return None
    seconds, clusters = words
    return float(seconds), clusters


def imifa_traces(data, chains, sweeps):
    """Chains of R's IMIFA, with its defaults but for their length, or None."""
    script = _IMIFA_CHAIN.format(sweeps=sweeps)
    results = []
    for seed in range(1, chains + 1):
        words = _run("imifa", script, data, seed)
        if words is None:
            return None
        results.append(words)
    numbers = np.array(results, float)
    log_likelihood, n_clusters = np.hsplit(numbers[:, 1:], 2)
    return Traces(log_likelihood, n_clusters, seconds=numbers[:, 0].sum())


def mclust_labels(data):
    """Its clusters with its defaults, or None if it is not installed."""
    if not shutil.which("Rscript"):
        return None
    script = (
        'library(mclust); cat(Mclust(read.csv("x.csv", FALSE), verbose = FALSE)$classification)'
    )
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "x.csv", data, delimiter=",", fmt="%.7g")
        done = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True)
    return None if done.returncode else np.array(done.stdout.split(), int)
