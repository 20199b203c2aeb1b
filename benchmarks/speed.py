"""Time for a sweep of one chain on one thread, with recording on, beside the R peers.

A peer that is not installed is stood in for by its recorded time, in a unit that is measured in
this run: an interpreter loop plus a one-thread matrix product.
"""

import argparse
import resource
import sys
import time
import timeit
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats
from peers import time_peer

import factormix as fm
from factormix._auto import STARTS
from factormix._fit import read_data
from factormix.core._chain import Chain, Schedule
from factormix.core._kernel import generator
from factormix.core._run import one_blas_thread
from factormix.registry._assembly import assemble

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from papers_data import cusp_simulation, lamb_simulation, read

# name: preset, changes, our sweeps, the peer's two run lengths, its recorded units, must, goal
WORKLOADS = {
    "imifa": ("imifa", {}, 10_000, (500, 2500), 0.55, 60, 100),
    "mfa": ("mfa", {"mixing.components": 20, "shrinkage.factors": 10}, 150, (2, 4), 440, 150, 300),
    "fabmix": (
        "fabmix",
        {"mixing.rungs": 1, "shrinkage.factors": 2},
        5000,
        (20, 100),
        15.8,
        300,
        1000,
    ),
    "cusp": ("cusp", {"scaling": "none"}, 10_000, (100, 600), 2.2, 150, 400),
    "lamb": ("lamb-dl", {"shrinkage.factors": 20}, 250, (20, 80), 10.2, 8, 15),
}
PUBLIC = {"imifa": "olive", "mfa": "usps", "fabmix": "wave1500"}


def best_time(job):
    return min(timeit.repeat(job, number=1, repeat=7))


def unit_seconds():
    def loop():
        total = 0
        for i in range(200_000):
            total += i * i

    matrix = np.random.default_rng(0).standard_normal((600, 600))
    return best_time(loop) + best_time(lambda: matrix @ matrix)


def workload_data(name, folder):
    rng = np.random.default_rng(0)
    if name in PUBLIC:
        return read(folder, PUBLIC[name])[0].to_numpy(float)
    return cusp_simulation(rng, 100, 15)[0] if name == "cusp" else lamb_simulation(rng, 10)[0]


def warm_chain(spec, data, sweeps):
    model, rng = assemble(spec, read_data(data, {}).problem(spec.scaling)), generator(0)
    chain = Chain(model, Schedule(burn_in=sweeps, thin=5), rng)
    chain.start(STARTS[spec.start](model, rng))
    chain.advance(sweeps + 10)
    return chain


def sweep_seconds(chain, sweeps):
    """The median over five stretches, which resists a busy neighbour."""
    times = []
    for _ in range(5):
        began = time.perf_counter()
        chain.advance(sweeps // 5)
        times.append((time.perf_counter() - began) / (sweeps // 5))
    return float(np.median(times))


def product_seconds(chain):
    """The products that no sweep can avoid: the likelihoods, and the scores' statistics."""
    state, rng = chain.states[0], np.random.default_rng(0)
    data, factors, count = state.data, state.n_factors[: state.live[1]], state.n_clusters[0]
    apart = chain.model.placement.name == "mfa" and count > 1
    stacked = rng.normal(size=(factors.sum() + apart * 2 * count, data.shape[1]))
    scores = rng.normal(size=(len(data), round(factors.mean())))
    return best_time(lambda: stacked @ data.T) + best_time(lambda: scores.T @ data)


def measure(name, folder):
    preset, changes, sweeps = WORKLOADS[name][:3]
    with one_blas_thread():
        chain = warm_chain(fm.presets()[preset].set(changes), workload_data(name, folder), sweeps)
        seconds, trace = sweep_seconds(chain, sweeps), np.array(chain.record.trace)
        return {
            "seconds": seconds,
            "unit": unit_seconds(),
            "products": product_seconds(chain),
            "ess": float(array_stats.ess(trace[None, :, 0])) / (seconds * sweeps),
            "clusters": np.median(trace[:, 1]),
            "factors": trace[:, 2].mean(),
            "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            / (2**20 if sys.platform == "darwin" else 2**10),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--recorded", action="store_true", help="run no peer")
    arguments = parser.parse_args()
    print(
        "| workload | clusters | factors | ms a sweep | / its products | ESS a second | peak MB "
        "| peer, ms (clusters) | ratio | ratio to recorded | must | goal |"
    )
    print("|---" * 12 + "|")
    for name in arguments.only:
        if name in PUBLIC and not (arguments.data / f"{PUBLIC[name]}.csv.gz").exists():
            print(f"| {name} | skipped: no {PUBLIC[name]} data |")
            continue
        lengths, units, must, goal = WORKLOADS[name][3:]
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:  # For its own peak memory.
            ours = fresh.submit(measure, name, arguments.data).result()
        peer = (
            None
            if arguments.recorded
            else time_peer(name, workload_data(name, arguments.data), lengths)
        )
        beside = (
            f"{1e3 * peer[0]:,.0f} ({peer[1]}) | {peer[0] / ours['seconds']:,.0f}"
            if peer
            else "not run | -"
        )
        print(
            f"| {name} on {PUBLIC.get(name, 'a simulation')} | {ours['clusters']:.0f} | "
            f"{ours['factors']:.1f} | {1e3 * ours['seconds']:.3g} | "
            f"{ours['seconds'] / ours['products']:.1f} | {ours['ess']:.3g} | "
            f"{ours['megabytes']:.0f} | "
            f"{beside} | {units * ours['unit'] / ours['seconds']:,.1f} | {must} | {goal} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
