"""What the engine relies on, beyond the right distribution."""

import copy
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from factormix.core import Array, Draws, Model, PostProcessor, Problem, Snapshot, State, Step
from factormix.core.engine import Chain, Schedule, combine, pack_snapshots, prefixed
from factormix.core.partitions import kmeans
from factormix.registry import ModelSpec, Part
from factormix.registry.engine import assemble, order_post, run_post

from ._cases import Case, CheckError

_SWEEPS = 30


def _differs(first: Array, second: Array) -> bool:
    rows = min(len(first), len(second)) if first.ndim else ...
    return not np.array_equal(first[:rows], second[:rows], equal_nan=first.dtype.kind == "f")


def _watched_step(case: Case, state: State, step: Step) -> None:
    before = {name: array.copy() for name, array in state.arrays.items()}
    step(state)
    # Renumbering the clusters moves every part's arrays, and is no part's own write.
    counts = bool({"live", "n_clusters"} & {*step.writes})
    renumbers = "labels" in step.writes and (counts or not step.exact)
    for name, array in before.items():
        if name not in step.writes and not renumbers and _differs(array, state[name]):
            raise case.failure(
                "check_contract", f"{step.name} changes {name!r} but does not declare it."
            )
        if name in step.writes and np.isnan(state[name]).any():
            raise case.failure("check_contract", f"{step.name} writes NaN into {name!r}.")
        if (
            name in step.writes
            and state.variables[name].role == "parameter"
            and np.isinf(state[name]).any()
        ):
            raise case.failure("check_contract", f"{step.name} writes an infinity into {name!r}.")


def _check_counts(case: Case, model: Model, state: State) -> None:
    """Every other part finds the clusters and their matrices by these."""
    sizes = np.bincount(state.labels)
    name = model.placement.name
    matrices = 1 if model.constraint.shared_loadings else len(sizes)
    if (
        state.n_clusters[0] != len(sizes)
        or not np.array_equal(state.sizes[: len(sizes)], sizes)
        or not sizes.all()
        or (model.has_loadings and state.live[1] != matrices)
    ):
        raise case.failure(
            "check_contract",
            f"After a sweep of {name!r}, 'n_clusters', 'sizes' or 'live' do not match the labels. "
            "Follow each step that moves labels with factormix.core.labels.closing_step.",
        )


def _started(case: Case, model: Model) -> Chain:
    chain = Chain(model, Schedule(burn_in=4, thin=1), np.random.default_rng(case.seed))
    labels = np.arange(case.rows) % min(model.mixing.most_clusters() or 2, 2)
    if case.known:
        labels[:3] = 0, 0, 1
    chain.start(labels)
    return chain


def _first_difference(first: Mapping[str, Array], second: Mapping[str, Array]) -> str | None:
    names = [n for n in first if n not in second or not np.array_equal(first[n], second[n])]
    return next(
        (n.split(".")[-1] for n in names if n.startswith("state")), names[0] if names else None
    )


def check_contract(case: Case) -> None:
    """Steps write only what they declare and stay finite; a seed and a checkpoint repeat a run.

    Adaptation runs here, as it does for users.
    """
    model = case.model()
    chain = _started(case, model)
    state = chain.states[0]
    for name, variable in state.variables.items():
        if variable.role == "parameter" and not np.isfinite(state[name]).all():
            reason = f"{name!r}{_writers(model, name)} is not finite once the chain has started."
            raise case.failure("check_contract", reason)
    for sweep in range(_SWEEPS):
        state.sweep[0] = 100 * sweep  # Far enough on for late-starting adaptation.
        for step in model.steps:
            try:
                _watched_step(case, state, step)
            except CheckError:
                raise
            except Exception as error:
                reason = f"{step.name}, which writes {step.writes}, raised {error!r}."
                raise case.failure("check_contract", reason) from error
        _check_counts(case, model, state)
    whole, again, broken = (_started(case, model) for _ in range(3))
    whole.advance(_SWEEPS)
    again.advance(_SWEEPS)
    broken.advance(_SWEEPS // 2)
    resumed = Chain(case.model(), whole.schedule, np.random.default_rng())
    resumed.restore(broken.export())
    resumed.advance(_SWEEPS - _SWEEPS // 2)
    for other, reason in (
        (again, "Two runs from one seed differ in {}. Draw only from rngs[0]."),
        (resumed, "A resumed run differs in {}. Keep all state in variables that are not scratch."),
    ):
        if differing := _first_difference(whole.export(), other.export()):
            raise case.failure(
                "check_contract", reason.format(repr(differing) + _writers(model, differing))
            )


def _writers(model: Model, name: str) -> str:
    writers = [step.name for step in model.steps if name in step.writes]
    return f" (written by {', '.join(writers)})" if writers else ""


def example_draws(
    seed: int = 0, clusters: int = 3, factors: int = 2, columns: int = 4
) -> tuple[Draws, Problem]:
    """Two short chains on overlapping clusters, for testing post-processors."""
    rng = np.random.default_rng(seed)
    labels = np.arange(45) % clusters
    data = rng.standard_normal((45, columns)) + 2 * rng.standard_normal((clusters, columns))[labels]
    spec = ModelSpec(
        placement=Part("mfa", mean_precision=0.5),
        shrinkage=Part("gaussian", factors=factors),
        mixing=Part("dirichlet", components=clusters + (clusters > 1)),
    )
    model = assemble(spec, Problem((data - data.mean(axis=0)) / data.std(axis=0)))
    exports = []
    for _ in range(2):
        chain = Chain(model, Schedule(burn_in=20, thin=2), rng)
        chain.start(labels)
        chain.advance(80)
        exports.append(chain.export())
    rivals = np.array([kmeans(data, 2 + r % 3, rng) for r in range(6)], np.int16)
    return combine(exports), attrs.evolve(model.problem, rivals=rivals)


def scramble(draws: Draws, seed: int) -> Draws:
    """The same posterior draws, each with its clusters renumbered and its loadings rotated.

    Sparse loadings are not rotated, since that would make another draw of them.
    """
    rng = np.random.default_rng(seed)
    orders = [rng.permutation(count) for count in draws.n_clusters]
    labels = [np.argsort(order)[line] for order, line in zip(orders, draws.labels, strict=True)]

    def turned(matrices: Array) -> Array:
        count, q = matrices.shape[:2]
        return (
            np.linalg.qr(rng.standard_normal((count, q, q)))[0] @ matrices
            if matrices.size
            else matrices
        )

    def changed(snapshot: Snapshot, order: Array) -> Snapshot:
        shuffled = snapshot.reordered(order)
        if snapshot.is_sparse and not len(snapshot.roots):
            return shuffled
        rotated = "roots" if len(snapshot.roots) else "loadings"
        changes: dict[str, Any] = {rotated: turned(getattr(shuffled, rotated))}
        return attrs.evolve(shuffled, **changes)

    snapshots = [
        changed(s, orders[t]) for s, t in zip(draws.snapshots, draws.snapshot_draws, strict=True)
    ]
    return attrs.evolve(draws, labels=np.array(labels, draws.labels.dtype), snapshots=snapshots)


def _contents(draws: Draws, problem: Problem, results: Mapping[str, Array]) -> dict[str, Array]:
    fields = prefixed(pack_snapshots(draws.snapshots), "snapshots.")
    return copy.deepcopy(
        {"labels": draws.labels, "data": problem.data, **draws.trace, **fields, **results}
    )


def check_post(
    part: Part, *, seed: int = 0, clusters: int = 3, factors: int = 2, columns: int = 4
) -> None:
    """It changes no argument, repeats itself, and ignores the draws' labels and rotations."""
    chain: list[PostProcessor] = order_post([part])
    place = [link.name for link in chain].index(part.name)
    post = chain[place]
    draws, problem = example_draws(seed, clusters, factors, columns)

    def fail(reason: str) -> CheckError:
        call = f"check_post({part!r}, {seed=}, {clusters=}, {factors=}, {columns=})"
        return CheckError(f"{post.name}.run {reason}\nTo repeat it: {call}")

    earlier = run_post(chain[:place], draws, problem)
    before = _contents(draws, problem, earlier)
    post.run(draws, problem, earlier)
    if name := _first_difference(before, _contents(draws, problem, earlier)):
        raise fail(f"changes {name!r}, which it was only lent.")
    first, second, scrambled = (
        run_post(chain[: place + 1], d, problem) for d in (draws, draws, scramble(draws, seed))
    )
    for name in post.gives:
        if not np.isfinite(first[name]).all():
            raise fail(f"gives a {name!r} that is not finite.")
        if not np.array_equal(first[name], second[name]):
            raise fail(f"gives another {name!r} when run again.")
        same = first[name].shape == scrambled[name].shape and np.allclose(
            first[name], scrambled[name], atol=1e-6
        )
        if not same and name not in post.by_draw:
            raise fail(
                f"gives another {name!r} when the draws' clusters are renumbered and their "
                "loadings rotated."
            )
