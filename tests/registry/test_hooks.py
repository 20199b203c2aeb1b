"""What a stranger can add: placements, moves, starts, presets, criteria and kept variables."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from marks import quick_only
from scipy.special import logsumexp

import factormix as fm
from factormix.core import Criterion, Mixing, Move, Placement, Preset, Start, Step
from factormix.testing import check_part

EXAMPLES = Path(__file__).parents[2] / "examples"


def example_file(name):
    return next(EXAMPLES.glob(f"factormix-{name}/factormix_*.py"))


NAMES = ["diagonal", "rounded", "flip", "spike-slab", "potts", "noise", "skewed"]


@pytest.mark.parametrize("name", quick_only(NAMES, "flip", "potts"))
def test_an_example_passes_the_kit_from_its_file(cli, own_parts, name):
    status, out, error = cli("check", example_file(name))
    assert (status, f"{name} passed" in out) == (0, True), out + error
    assert "._" not in example_file(name).read_text()


def test_a_placement_takes_at_most_sixty_lines():
    assert len(example_file("diagonal").read_text().splitlines()) <= 60


def test_kept_variables_reach_the_fit_and_its_file(example, quick, tmp_path):
    example("spike-slab")
    rng, labels = np.random.default_rng(0), np.repeat([0, 1], [300, 200])
    loaded = np.arange(8) // 4 == labels[:, None]
    values = rng.normal(size=(500, 1)) * 2 * loaded + rng.normal(size=(500, 8))
    values[:, ::2] += 8 * labels[:, None]
    changes = {"shrinkage": "spike-slab", "shrinkage.factors": 1, "mixing.components": 2}
    fit = quick(values, set=changes | {"scaling": "none"}, chains=4)
    np.testing.assert_array_equal(fit.kept["included"][:, 0] > 0.5, loaded[[0, -1]])
    fit.save(tmp_path / "fit.nc")
    again = fm.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(again.kept["included"], fit.kept["included"])


def test_starts_presets_and_criteria(own_parts, blobs):
    @fm.register
    class Halves(Start):
        name = "halves"

        def labels(self, model, rng, count):
            return (model.problem.data[:, 0] > 0).astype(int)

    @fm.register
    class Mine(Preset):
        name = "mine"

        def spec(self):
            return fm.presets()["mfa"].set({"start": "halves", "shrinkage.factors": 1})

    @fm.register
    class Fewest(Criterion):
        name = "fewest"

        def value(self, evidence):
            return -evidence.trace["n_parameters"].mean()

    grid, options = {"mixing.components": [3, 2]}, {"sweeps": 60, "jobs": 1, "progress": False}
    best = fm.select(blobs[0], "mine", grid, criterion="fewest", **options).best
    assert (best.n_clusters, best.spec.start) == (2, "halves")


def test_a_step_that_writes_the_data_has_its_own_copy(own_parts, blobs, quick, tmp_path):
    def jitter(rngs, data):
        data += rngs[0].normal(0, 0.01, data.shape)

    @fm.register
    class Jitter(Move):
        name, point = "jitter", "start"

        def steps(self, partners):
            return [Step(jitter, "data", reads="data", exact=False)]

    options = {"set": {"moves": ["jitter"]}, "burn_in": 20, "thin": 1}
    quick(blobs[0], sweeps=40, checkpoint=tmp_path, **options)
    longer = quick(blobs[0], sweeps=60, checkpoint=tmp_path, resume=True, **options)
    whole = quick(blobs[0], sweeps=60, **options)
    np.testing.assert_array_equal(longer.means, whole.means)


def test_a_half_written_placement_is_told_what_it_lacks(own_parts, blobs, quick):
    class Half(Placement):
        name = "half"

    with pytest.raises(fm.FactormixError, match="draw_data"):
        fm.register(Half)
        quick(blobs[0], fm.ModelSpec(placement="half"))


class Geometric(Mixing):
    """Three fixed weights that halve. A cluster's chance depends on the others' sizes."""

    name = "geometric"
    logs = np.log(np.array([4, 2, 1]) / 7)
    orders = np.array(list(itertools.permutations(range(3))))

    def most_clusters(self):
        return 3

    def prior_steps(self):
        def draw_labels(rngs, labels):
            drawn = rngs[0].choice(3, len(labels), p=np.exp(self.logs))
            labels[:] = np.unique(drawn, return_inverse=True)[1]

        return [Step(draw_labels, "labels")]

    def weights_step(self):
        def draw_weights(rngs, sizes, n_clusters, log_weights, n_offered):
            odds = self.logs[self.orders[:, : n_clusters[0]]] @ sizes[: n_clusters[0]]
            order = self.orders[np.argmax(odds + rngs[0].gumbel(size=6))]
            log_weights[:3], n_offered[0] = self.logs[order], 3

        return Step(draw_weights, ("log_weights", "n_offered"))

    def log_partition(self, state, sizes):
        if len(sizes) > 3:
            return -math.inf
        total = logsumexp(self.logs[self.orders[:, : len(sizes)]] @ sizes)
        return total - math.lgamma(4 - len(sizes))


def test_a_prior_that_is_not_of_gibbs_type(own_parts, blobs, quick):
    check_part(Geometric, examples=1, chains=60)
    with pytest.raises(fm.FactormixError, match="Gibbs type"):
        quick(blobs[0], "lamb-dl", set={"mixing": "geometric"})


@pytest.mark.slow
def test_an_error_in_the_noise_example_is_caught(cli, own_parts, tmp_path):
    """Its clusters would learn from the noisy rows too."""
    source = example_file("noise").read_text()
    assert source.count("(labels == k) & ~noisy") == 1
    (tmp_path / "wrong.py").write_text(source.replace("(labels == k) & ~noisy", "labels == k"))
    status, out, _ = cli("check", "wrong.py")
    assert (status, "noise.update_clusters has the wrong" in out) == (1, True), out
