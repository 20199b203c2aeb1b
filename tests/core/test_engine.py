"""The engine and the spec, with fake steps where a model is not needed."""

import re
from pathlib import Path

import attrs
import numpy as np
import pytest
from commands import run
from marks import quick_only

import factormix as fm
from factormix.core import Problem, Step, Variable, count_lanes
from factormix.core._chain import Chain, Schedule
from factormix.core._record import MOST_SNAPSHOTS, combine
from factormix.core._steps import check_sweep
from factormix.registry._assembly import assemble, order_post

VARIABLES = {
    v.name: v for v in (Variable("a"), Variable("b"), Variable("c"), Variable("sums", follows="b"))
}
COLLAPSED = Step(lambda a: None, "a", integrates_out="b")
REDRAW = Step(lambda a, b, sums: None, ("b", "sums"))
USE = Step(lambda b, c: None, "c")


@pytest.mark.parametrize(
    "steps",
    [
        [COLLAPSED, USE, REDRAW],
        [USE, REDRAW, COLLAPSED],
        [COLLAPSED, Step(lambda sums, c: None, "c"), REDRAW],
        [COLLAPSED, attrs.evolve(REDRAW, warm_up_only=True), USE],
    ],
)
def test_a_stale_read_is_refused(steps):
    check_sweep([COLLAPSED, REDRAW, USE], VARIABLES)
    with pytest.raises(fm.FactormixError, match="integrated it out"):
        check_sweep(steps, VARIABLES)


def test_an_unknown_variable_is_refused():
    with pytest.raises(fm.FactormixError, match="'typo', which is no variable"):
        check_sweep([Step(lambda typo, a: None, "a")], VARIABLES)


def test_burn_in_thinning_and_a_plugins_warm_up_step():
    seen = []

    class Watching(fm.parts()["mixing"]["single"]):
        def steps(self):
            return [Step(lambda sweep: seen.append(int(sweep[0])), (), warm_up_only=True)]

    model = assemble(fm.presets()["fa"], Problem(np.random.default_rng(0).normal(size=(9, 3))))
    chain = Chain(attrs.evolve(model, mixing=Watching()), Schedule(4, 3), np.random.default_rng(0))
    chain.start(np.zeros(9, int))
    seen.clear()
    chain.advance(14)
    assert seen == [0, 1, 2, 3]
    assert combine([chain.export()]).labels.shape == (3, 9)


def test_stored_parameters_stay_within_their_budget(quick, blobs):
    draws = quick(blobs[0], sweeps=700, burn_in=0, thin=1, chains=1).draws
    assert len(draws.labels) == 700
    assert MOST_SNAPSHOTS / 2 < len(draws.snapshots) <= MOST_SNAPSHOTS
    assert [len(s.weights) for s in draws.snapshots] == draws.n_clusters[
        draws.snapshot_draws
    ].tolist()
    wide = np.random.default_rng(0).normal(size=(20, 800))
    draws = quick(wide, set={"shrinkage.factors": 2}, burn_in=0, thin=1, chains=1, memory=1).draws
    assert sum(s.nbytes for s in draws.snapshots) <= 2**20


ON_ANY_CORES = """
import sys, numpy as np, factormix as fm
if __name__ == "__main__":
    run = {"sweeps": 300, "chains": 2, "seed": 3, "progress": False}
    one, two = (fm.fit("data.csv", sys.argv[1], jobs=jobs, **run).draws for jobs in (1, 2))
    np.testing.assert_array_equal(one.labels, two.labels)
    np.testing.assert_array_equal(one.trace["log_likelihood"], two.trace["log_likelihood"])
"""


@pytest.mark.parametrize("preset", quick_only(["imifa", "fabmix"], "fabmix"))
def test_jobs_do_not_change_the_draws(quick, blobs, preset, tmp_path):
    """In a new process, where all kernels come from the cache.

    The runner's other process may have filled that, with code that rounds otherwise than ours.
    """
    one, other = (quick(blobs[0], preset, seed=seed).draws for seed in (3, 4))
    blobs[0].to_csv(tmp_path / "data.csv")
    done = run(["-c", ON_ANY_CORES, preset], tmp_path)
    assert done.returncode == 0, done.stderr
    assert not np.array_equal(one.trace["log_likelihood"], other.trace["log_likelihood"])
    assert not np.array_equal(*one.by_chain(one.trace["log_likelihood"]))


@pytest.mark.parametrize("preset", quick_only(["mfa", "lamb-dl"], "mfa"))
def test_lanes_change_nothing(quick, preset, monkeypatch):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(2100, 400)) + rng.normal(size=(3, 400))[np.arange(2100) % 3]
    assert count_lanes(*data.shape) == 4

    def fits(jobs):
        changes = {"shrinkage.factors": 2, "placement.tails": "student"}
        return quick(data, preset, set=changes, sweeps=6, chains=1, jobs=jobs).draws.trace[
            "log_likelihood"
        ]

    alone = fits(1)
    np.testing.assert_array_equal(alone, fits(3))
    for module in ("mfa", "lamb"):  # One lane is the path that the joint-distribution test proves.
        monkeypatch.setattr(f"factormix.plugins.placements.{module}.count_lanes", lambda *_: 1)
    np.testing.assert_allclose(alone, fits(1), rtol=1e-9)


@pytest.mark.parametrize("name", fm.presets())
def test_presets_round_trip_and_run(name, quick, blobs):
    spec = fm.presets()[name]
    assert fm.ModelSpec.from_toml(spec.to_toml()) == spec
    data = blobs[0] > blobs[0].median() if name == "lca" else blobs[0]
    fit = quick(data, name, sweeps=60, chains=1)
    again = fm.fit(data, fm.ModelSpec.from_toml(fit.spec.to_toml()), progress=False, **fit.settings)
    np.testing.assert_array_equal(
        fit.draws.trace["log_likelihood"], again.draws.trace["log_likelihood"]
    )
    assert hash(again.spec) == hash(fit.spec)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shrinkage": "mpg"}, r"Did you mean 'mgp'.*cusp, dl, gaussian, mgp"),
        ({"mixing.discont": 0.1}, r"Did you mean 'discount'"),
        ({"mixing.discount": 1}, "'discount' must be < 1"),
        ({"shrinkage.factors": 2.5}, "must be a whole number"),
        ({"mixing.slice": "fast"}, "one of 'exchangeable', 'independent'"),
        (
            {"placement": "lamb", "constraint": "UCC"},
            "must share loadings.*nearest valid choice is CCC",
        ),
        ({"scaling": "z"}, "unit, pareto, global, none"),
        ({"post": "ecr,template"}, "both give 'probabilities'"),
        ({"colour": "red"}, "Unknown setting"),
    ],
)
def test_a_bad_spec_is_refused_with_the_choices(quick, blobs, changes, message):
    with pytest.raises(fm.FactormixError, match=message):
        quick(blobs[0], "imifa", set=changes)


def test_a_newer_spec_is_refused():
    with pytest.raises(fm.FactormixError, match="Upgrade"):
        fm.ModelSpec.from_toml("format = 99")


def test_post_processors_are_ordered_by_their_needs():
    names = [part.name for part in order_post(fm.ModelSpec(post="varimax,fuse,binder").post)]
    assert names == ["binder", "ecr", "fuse", "procrustes", "varimax"]


def test_the_engine_names_no_part():
    names = [name for kind in fm.parts().values() for name in kind] + list(fm.presets())
    pattern = re.compile(rf"""["']({"|".join(names)})["']""")
    root = Path(__file__).parents[2]
    sources = [*root.glob("core/*.py"), *root.glob("registry/*.py")]
    assert len(sources) > 10
    texts = {path.name: re.sub(r"__all__ = \[[^]]*", "", path.read_text()) for path in sources}
    assert [name for name, text in texts.items() if pattern.search(text)] == []
