"""The kit must fail a variable that the sweep leaves where it was."""

import attrs
import pytest

import factormix as fm
import factormix.testing
from factormix import Part
from factormix.core import Move, Step, Variable
from factormix.testing import Case, CheckError, check_part, check_redraws, tiny_spec

PARTS = fm.parts()


@pytest.mark.parametrize(
    ("kind", "name", "variable"),
    [
        ("shrinkage", "dl", "scales"),
        pytest.param("mixing", "dp", "concentration", marks=pytest.mark.slow),
        pytest.param("means", "sparse", "relevance", marks=pytest.mark.slow),
        pytest.param("membership", "logistic", "class_coefficients", marks=pytest.mark.slow),
    ],
)
def test_a_part_with_no_steps_fails(kind, name, variable, monkeypatch):
    monkeypatch.setattr(PARTS[kind][name], "steps", lambda *_: [])
    with pytest.raises(CheckError, match=f"Nothing redraws '{variable}'.*role=\"fixed\"") as first:
        check_part(name)
    with pytest.raises(CheckError) as second:
        eval(str(first.value).rpartition("To repeat it: ")[2], vars(factormix.testing).copy())
    assert str(first.value) == str(second.value)


def test_a_move_with_no_steps_fails(own_parts):
    class Idle(Move):
        name = "idle"

        def steps(self, partners):
            return []

    with pytest.raises(CheckError, match="'idle' adds no step"):
        check_part(Idle)


def test_a_new_clusters_draw_is_no_update(monkeypatch):
    mfa = PARTS["placement"]["mfa"]
    sweep = mfa.sweep

    def without_noise(self, partners):
        return [s for s in sweep(self, partners) if s.function.__name__ != "update_noise"]

    monkeypatch.setattr(mfa, "sweep", without_noise)
    monkeypatch.setattr("factormix.testing._redraws._ROUNDS", 3)
    with pytest.raises(CheckError, match=r"'noise_precision'.*it never changed"):
        check_redraws(Case(tiny_spec(mixing="dp")), owner="mfa")


def rebinds(rngs, included):
    included = rngs[0].random(included.shape) < 0.3


def skips_a_column(rngs, included):
    included[..., :-1] = rngs[0].random(included[..., :-1].shape) < 0.3


def skips_later_clusters(rngs, included):
    included[0] = rngs[0].random(included[0].shape) < 0.3


def redraws(rngs, included):
    included[:] = rngs[0].random(included.shape) < 0.3


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (Step(rebinds, "included"), "rebinds should change 'included'.*it never changed"),
        (Step(skips_a_column, "included"), r"'included'.*such as \[0, 0, 2\]"),
        (Step(skips_later_clusters, "included"), r"'included'.*such as \[1, 0, 0\]"),
        (Step(redraws, "included", warm_up_only=True), "'included' exactly after warm-up"),
        (Step(redraws, "included", exact=False), "'included' exactly after warm-up"),
    ],
)
def test_a_step_that_falls_short_fails(step, message, example, monkeypatch):
    monkeypatch.setattr(example("spike-slab"), "steps", lambda _: [step])
    monkeypatch.setattr("factormix.testing._redraws._ROUNDS", 3)
    with pytest.raises(CheckError, match=message):
        check_redraws(Case(tiny_spec(shrinkage="spike-slab")), owner="spike-slab")


def test_one_continuous_entry_that_stays_fails(monkeypatch):
    def all_but_one(rngs, scales, mixers):
        held = scales[0, 1, 2]
        scales[:], mixers[:] = rngs[0].gamma(2, size=(2, *scales.shape))
        scales[0, 1, 2] = held

    step = Step(all_but_one, ("scales", "mixers"))
    monkeypatch.setattr(PARTS["shrinkage"]["dl"], "steps", lambda _: [step])
    monkeypatch.setattr("factormix.testing._redraws._ROUNDS", 3)
    with pytest.raises(CheckError, match=r"'scales'.*1 of its entries, such as \[0, 1, 2\]"):
        check_redraws(Case(tiny_spec(shrinkage="dl")), owner="dl")


def test_a_variable_that_nothing_ever_sets_fails(monkeypatch):
    dirichlet = PARTS["mixing"]["dirichlet"]
    monkeypatch.setattr(dirichlet, "variables", lambda _: [Variable("unset", fill=2)])
    monkeypatch.setattr(dirichlet, "steps", lambda _: [Step(lambda unset: None, "unset")])
    monkeypatch.setattr("factormix.testing._redraws._ROUNDS", 1)
    with pytest.raises(CheckError, match=r"'unset'.*it never changed"):
        check_redraws(Case(tiny_spec()))


def test_a_fixed_variable_passes_only_while_no_step_writes_it(example, monkeypatch):
    part = example("spike-slab")
    fixed = [attrs.evolve(variable, role="fixed") for variable in part().variables()]
    monkeypatch.setattr(part, "variables", lambda _: fixed)
    case = Case(tiny_spec(shrinkage="spike-slab"))
    with pytest.raises(CheckError, match="'included' is declared fixed"):
        check_redraws(case)
    monkeypatch.setattr(part, "steps", lambda _: [])
    check_redraws(case)


@pytest.mark.parametrize(
    "shrinkage",
    [
        Part("mgp", cluster_shrinkage=False),
        Part("gaussian", triangular=True),
        Part("cusp", factors=0),
        Part("dl", factors=0),
    ],
    ids=repr,
)
def test_what_the_prior_holds_constant_raises_no_alarm(shrinkage):
    check_redraws(Case(tiny_spec(shrinkage=shrinkage)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_an_indicator_that_seldom_moves_raises_no_alarm(seed, example):
    example("noise")
    check_redraws(Case(tiny_spec("noise", mixing="dp"), seed=seed), owner="noise")
