"""Time for a sweep, and `imifa`'s effective draws a second, beside the R peers.

All times are CPU seconds on one thread. A sweep is one chain's, with recording on. For a peer that
is not installed, its recorded time for a sweep stands in, in a unit that is measured in this run:
an interpreter loop plus a one-thread matrix product.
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
from peers import Traces, imifa_traces, time_peer
from simulations import answers, overlapping

import factormix as fm
from factormix._fit import Request, first_labels
from factormix._prepare import prepare, types_for
from factormix._results.run._convergence import convergence
from factormix.core.engine import Chain, Schedule, generator, one_blas_thread
from factormix.registry.engine import assemble, build_part

sys.path.append(str(Path(__file__).parents[1] / "examples"))
from papers_data import cusp_simulation, lamb_simulation, read

# name: preset, changes, our sweeps, the peer's two run lengths, its recorded units, must, goal
WORKLOADS = {
    "imifa": ("imifa", {}, 10_000, (500, 2500), 0.55, 85, 100),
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
    "lamb": ("lamb-dl", {"shrinkage.factors": 20}, 250, (20, 80), 10.2, 11, 15),
}
PUBLIC = {"imifa": "olive", "mfa": "usps", "fabmix": "wave1500"}
R_SWEEPS = 5000  # As many as ours. Its default of 25,000 would take 20 minutes on olive.


def best_time(job):
    return min(timeit.repeat(job, timer=time.process_time, number=1, repeat=7))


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
    table = Request(spec).read(data, {})
    spec = spec.set({"types": types_for(table, spec)})
    model, rng = assemble(spec, prepare(table, spec, 0).problem(table)), generator(0)
    chain = Chain(model, Schedule(burn_in=sweeps, thin=5), rng)
    chain.start(first_labels(build_part("start", fm.Part(spec.start)), 0, model, rng))
    chain.advance(sweeps + 10)
    return chain


def sweep_seconds(chain, sweeps):
    """The median over five stretches, which resists a busy neighbour."""
    times = []
    for _ in range(5):
        began = time.process_time()
        chain.advance(sweeps // 5)
        times.append((time.process_time() - began) / (sweeps // 5))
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
            "clusters": np.median(trace[:, 1]),
            "factors": trace[:, 2].mean(),
            "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
            / (2**20 if sys.platform == "darwin" else 2**10),
        }


def ordinal_cost():
    """The same model and answers, read as measurements and as ordered levels."""
    data = answers(np.random.default_rng(0), 1000, 25, 5, 3)[0]
    for placement in ("mfa", "lamb"):
        spec = fm.ModelSpec(
            placement=placement,
            shrinkage=fm.Part("gaussian", factors=4),
            mixing=fm.Part("dirichlet", components=3),
        )
        with one_blas_thread():
            plain, ordinal = (
                sweep_seconds(warm_chain(spec.set({"types": kind}), data, 200), 1000)
                for kind in ("continuous", "ordinal")
            )
        print(
            f"{placement}, 1,000 x 25: an ordinal sweep takes {ordinal / plain:.1f} times as long"
        )


def our_traces(data):
    """A whole fit of `imifa` with its defaults, after a short one that compiles."""
    fm.fit(data, "imifa", sweeps=200, jobs=1, progress=False)
    began = time.process_time()
    draws = fm.fit(data, "imifa", jobs=1, progress=False).draws
    seconds = time.process_time() - began
    log_likelihood = draws.by_chain(draws.trace["log_likelihood"])
    n_clusters = draws.by_chain(draws.trace["n_clusters"])
    return Traces(log_likelihood, n_clusters, seconds)


def effective_rate(chains, seconds):
    """Effective draws a second, and in all. Chains stuck at different values get about one each."""
    if np.ptp(chains) == 0:  # `convergence` would count every draw of a constant.
        return "never moved"
    effective = convergence(chains)[1]
    rate = f"{effective / seconds:.3g} ({effective:,.0f})"
    has_moved = np.ptp(chains, axis=1).any()
    return rate if has_moved else f"{rate}, never moved within a chain"


def clusters_held(chain):
    fewest, most = int(chain.min()), int(chain.max())
    return f"{fewest}" if fewest == most else f"{fewest} to {most}"


def print_draws_row(title, program, traces):
    if traces is None:
        print(f"| {title} | {program} | not run | - | - | - | - |", flush=True)
        return
    chains, draws = traces.n_clusters.shape
    of_likelihood = effective_rate(traces.log_likelihood, traces.seconds)
    of_clusters = effective_rate(traces.n_clusters, traces.seconds)
    held = ", ".join(clusters_held(chain) for chain in traces.n_clusters)
    print(
        f"| {title} | {program} | {chains} x {draws:,} | {traces.seconds:.1f} | "
        f"{of_likelihood} | {of_clusters} | {held} |",
        flush=True,
    )


def effective_draws(folder, run_peer):
    """On olive, and on clusters that overlap enough for their number to move."""
    tables = {}
    if (folder / "olive.csv.gz").exists():
        tables["olive"] = workload_data("imifa", folder)
    tables["overlapping"] = overlapping(np.random.default_rng(0), gap=3, n=300, p=3)[0]
    print(f"\nEffective draws a CPU second (and in all). R's chains have {R_SWEEPS:,} sweeps.\n")
    print(
        "| data | program | draws kept | CPU seconds | log likelihood | number of clusters "
        "| clusters in each chain |"
    )
    print("|---" * 7 + "|")
    for title, data in tables.items():
        ours = our_traces(data)
        print_draws_row(title, "factormix", ours)
        chains = len(ours.n_clusters)
        theirs = imifa_traces(data, chains, R_SWEEPS) if run_peer else None
        print_draws_row(title, "R IMIFA", theirs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    parser.add_argument("--only", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--recorded", action="store_true", help="run no peer")
    arguments = parser.parse_args()
    print(
        "| workload | clusters | factors | ms a sweep | / its products | peak MB "
        "| peer, ms (clusters) | ratio | ratio to recorded | must | goal |"
    )
    print("|---" * 11 + "|")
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
            f"{ours['seconds'] / ours['products']:.1f} | {ours['megabytes']:.0f} | "
            f"{beside} | {units * ours['unit'] / ours['seconds']:,.1f} | {must} | {goal} |",
            flush=True,
        )
    ordinal_cost()
    if "imifa" in arguments.only:
        effective_draws(arguments.data, run_peer=not arguments.recorded)


if __name__ == "__main__":
    main()
