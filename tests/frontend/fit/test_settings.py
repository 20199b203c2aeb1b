"""A setting acts, or is refused with the reason."""

import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

import factormix as fm
from factormix._fit import _conflicts, _sample

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")

SHORT = {"sweeps": 40, "chains": 1, "jobs": 1, "progress": False}
DESCRIBING = "shape only the factor model"
HALVES = np.arange(100) % 2


def fit(data, model="auto", changes=None, **options):
    return fm.fit(data, model, set=changes, **SHORT | options)


def sentence(result, words):
    return "".join(reason for reason in result.reasons if words in reason)


@pytest.fixture(scope="module")
def data(blobs):
    return blobs[0]


@pytest.fixture(scope="module")
def default(data):
    return fit(data)


@pytest.fixture(params=["auto", "its saved spec"])
def model(request, default):
    return "auto" if request.param == "auto" else default.spec


@pytest.fixture
def starts(monkeypatch):
    """Each chain's first labels."""
    seen, first_labels = [], _sample.first_labels

    def recorded(*arguments):
        seen.append(first_labels(*arguments))
        return seen[-1]

    monkeypatch.setattr(_sample, "first_labels", recorded)
    return seen


@pytest.mark.parametrize("saved", [False, True])
def test_the_concentration_steers_the_clusters(saved):
    flowers = load_iris().data
    default = fit(flowers)
    model = default.spec if saved else "auto"
    few, many = (fit(flowers, model, {"mixing.alpha": a}, sweeps=600) for a in (0.001, 500))
    assert (default.spec.choice, many.spec.choice) == ("splits", "guided")
    assert few.n_clusters <= default.n_clusters < many.n_clusters
    assert "mixing.alpha" in sentence(many, "set by hand")
    assert not sentence(many, DESCRIBING)


@pytest.mark.parametrize("count", [2, 40])
def test_start_clusters_steers_even_beyond_the_tree(data, model, default, starts, count):
    result = fit(data, model, {"start_clusters": count}, sweeps=2)
    assert len(np.unique(starts[0])) == count
    assert result.n_clusters != default.n_clusters


def test_labels_to_start_from_steer(data, blobs, model):
    result = fit(data, model, start=np.minimum(blobs[1], 1), sweeps=2)
    assert (result.spec.choice, result.n_clusters) == ("guided", 2)


def test_a_saved_spec_takes_a_number_of_clusters_below_its_own(data, default):
    changes = {"mixing": "dirichlet", "mixing.components": 2}
    assert fit(data, default.spec, changes).n_clusters == 2


def test_a_move_of_the_labels_steers(data, default):
    result = fit(data, "auto", {"moves": "regroup"})
    assert result.spec.choice == "guided"
    assert result.n_clusters_posterior != default.n_clusters_posterior


def test_what_only_describes_is_reported_so(data, model, default):
    changes = {"shrinkage.factors": 3, "scaling": "pareto", "post": "binder", "rivals": 45}
    result = fit(data, model, changes)
    np.testing.assert_array_equal(result.labels, default.labels)
    assert result.loadings(0).shape == (5, 3)
    assert ": shrinkage.factors, scaling, post." in sentence(result, DESCRIBING)
    assert sentence(result, "set by hand").endswith(": rivals.")


def test_the_tree_can_be_told_to_choose_all_the_same(data, default):
    result = fit(data, "auto", {"choice": "splits", "mixing.alpha": 50}, start=HALVES)
    np.testing.assert_array_equal(result.labels, default.labels)
    assert "mixing.alpha" in sentence(result, DESCRIBING)
    assert fit(data, result.spec, start=HALVES).spec == result.spec


def test_a_named_model_that_is_guided_starts_from_the_tree(data, default, starts):
    fit(data, "imfa", {"choice": "guided", "rivals": 45}, sweeps=2)
    assert adjusted_rand_score(starts[0], default.labels) == 1


def test_a_start_by_name_overrules_the_labels_of_a_spec_file(data, tmp_path, starts):
    path = tmp_path / "spec.toml"
    path.write_text('shrinkage = "gaussian"\nmixing = "dirichlet"\n[data]\nstart = "half"\n')
    fit(data.assign(half=HALVES), path, sweeps=2)
    fit(data.assign(half=HALVES), path, start="kmeans", ignore="half", sweeps=2)
    assert [len(np.unique(labels)) for labels in starts] == [2, 3]


@pytest.mark.parametrize("name", ["auto", "imfa"])
@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"start_clusters": 5}, {"start": HALVES}, "labels have 2 clusters.*Leave out"),
        ({"start": "random"}, {"start": HALVES}, "both from your labels.*Leave one out"),
        ({"start": "random"}, {"start": "kmeans"}, "named twice.*Keep one"),
        ({"start": "islands", "start_clusters": 2}, {}, "its own number.*start=kmeans"),
        (
            {"start": "consensus", "start_clusters": 60, "choice": "guided", "rivals": 9},
            {},
            "tree has at most.*start=kmeans",
        ),
        ({"choice": "splits", "rivals": 9, "post": "fuse"}, {}, "follow fuse.*choice=guided"),
        ({"membership": None}, {"predictors": np.arange(100.0)}, "membership part.*relate"),
        ({"mixing.alpha": 1, "mixing.alpha_rate": 9}, {}, "alpha_rate does nothing.*leave out"),
        ({"mixing": "overfitted", "mixing.rung_step": 2}, {}, "rungs is 1.*mixing.rungs=4"),
        ({}, {"skip_rows": 2}, "lines of a file.*Drop"),
    ],
)
def test_what_cannot_act_is_refused(data, name, changes, options, message):
    with pytest.raises(fm.FactormixError, match=message):
        fit(data, name, changes, **options)


def test_settings_that_agree_or_ask_for_nothing_pass(data):
    changes = {"start_clusters": 2, "mixing.alpha": 1, "mixing.alpha_rate": 4}
    plain = fit(data, "imfa", {"mixing.alpha": 1}, start=HALVES)
    with pytest.warns(fm.FactormixWarning, match="sep is for reading a file"):
        same = fit(data, "imfa", changes, start=HALVES, sep=";", n_clusters=None)
    np.testing.assert_array_equal(same.draws.labels, plain.draws.labels)


@pytest.mark.parametrize(
    ("name", "key"),
    [("mfa", "shrinkage.rate"), ("imfa", "mixing.decay"), ("saved", "placement.mean_spread")],
)
def test_an_option_turns_on_what_it_needs(data, default, name, key):
    model = default.spec if name == "saved" else name
    one, other = (fit(data, model, {key: value}).draws.trace for value in (0.3, 0.6))
    assert not np.array_equal(one["log_likelihood"], other["log_likelihood"])


@pytest.mark.parametrize("switch", _conflicts._SWITCHES, ids=lambda switch: switch.key)
def test_each_switch_is_turned_on_or_else_refused(switch):
    off = 0.25 if switch.off is _conflicts._GIVEN else switch.off
    for part in switch.parts:
        for option in switch.dependents:
            changes = {f"{switch.kind}.{option}": 0.35}
            spec = fm.ModelSpec().set({switch.kind: part, switch.key: off} | changes)
            with pytest.raises(fm.FactormixError, match=f"{option} does nothing"):
                _conflicts.check_options(spec, changes)
            on = spec if switch.is_required else spec.set({switch.key: switch.on})
            assert _conflicts.switched_on(spec, changes) == on
            assert _conflicts.switched_on(spec, changes | {switch.key: off}) == spec


def test_a_grid_and_explain_turn_it_on_too(data, cli):
    found = fm.select(data, "mfa", {"shrinkage.rate": [0.3, 0.6]}, **SHORT)
    assert found.table.bic.nunique() == 2
    assert (
        "learn_variances = true" in cli("explain", "mfa", "--set", "shrinkage.rate=2", "--toml")[1]
    )


def test_a_steered_run_resumes_as_it_was_asked_for(data, default, tmp_path):
    changes = {"mixing.alpha": 50, "placement.mean_spread": 2}
    fit(data, default.spec, changes, checkpoint=tmp_path, burn_in=20)
    longer = fit(data, default.spec, changes, checkpoint=tmp_path, resume=True, sweeps=60)
    whole = fit(data, default.spec, changes, burn_in=20, sweeps=60)
    np.testing.assert_array_equal(longer.draws.labels, whole.draws.labels)
