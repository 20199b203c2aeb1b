"""A later fit takes the numbers and names of an earlier one."""

import tempfile

import attrs
import numpy as np
import pandas as pd
import pytest

import factormix as fm
from factormix._results import Workings
from factormix._results.clusters._pairing import NONE, Sighting, paired
from factormix._views._changes import sentences

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")

AXES = 12 * np.eye(6)
PLACES = {
    **dict(zip("ABCDEF", AXES, strict=True)),
    "A moved": AXES[0] + 5.5 * np.eye(6)[5],
    "A left": AXES[0] - 1.8 * np.eye(6)[5],
    "A right": AXES[0] + 1.8 * np.eye(6)[5],
    "beyond C": 2.2 * AXES[2],
}
FIRST = {"A": 90, "B": 60, "C": 40}


def table(sizes, seed):
    kinds = np.repeat(list(sizes), list(sizes.values()))
    noise = np.random.default_rng(seed).normal(size=(len(kinds), 6))
    values = noise + [PLACES[kind] for kind in kinds]
    return pd.DataFrame(values * [1, 10, 0.1, 1, 1, 1], columns=list("uvwxyz")), kinds


def fit_to(frame, kinds, **options):
    """Its clusters are the true ones, so that only the matching is tested."""
    changes = {"mixing.components": len({*kinds}), "shrinkage.factors": 0}
    changes |= options.pop("set", {})
    short = {"sweeps": 100, "chains": 1, "jobs": 1, "progress": False}
    return fm.fit(frame, "mfa", set=changes, start=kinds, **short, **options)


def quarter(sizes, seed=1):
    frame, kinds = table(sizes, seed)
    return fit_to(frame, kinds), kinds


def matched(fit, earlier, has_rows=True):
    if has_rows:
        return fit.match(earlier)
    with tempfile.TemporaryDirectory() as folder:
        earlier.save(f"{folder}/model.nc", rows=False)
        return fit.match(fm.load(f"{folder}/model.nc"))


def changes_of(fit):
    return [attrs.astuple(one) for one in Workings(fit).clustering.changes if one.kind != "same"]


def said(fit):
    return " ".join(sentences([attrs.asdict(one) for one in Workings(fit).clustering.changes]))


def names_by_kind(fit, kinds):
    names = pd.Series(np.array(fit.names)[fit.labels])
    return names.groupby(kinds).agg(lambda some: some.mode()[0]).to_dict()


@pytest.fixture(scope="module")
def unnamed():
    return quarter(FIRST, 0)[0]


@pytest.fixture(scope="module")
def first(unnamed):
    return unnamed.rename(list("ABC"))


@pytest.fixture(params=[True, False], ids=["with rows", "without"])
def later(request, first):
    def run(sizes, earlier=first):
        fit, kinds = quarter(sizes)
        found = matched(fit, earlier, request.param)
        assert len({*zip(fit.labels, found.labels, strict=True)}) == fit.n_clusters
        return found, names_by_kind(found, kinds)

    return run


def test_a_fit_matched_to_itself_is_unchanged(unnamed, first):
    for fit in (unnamed, first, first.cut(5)):
        again = matched(fit, fit)
        np.testing.assert_array_equal(again.probabilities, fit.probabilities)
        assert Workings(again).clustering.own_names == Workings(fit).clustering.own_names
        assert changes_of(again) == []
    assert said(again).endswith("None is new or gone.")


def test_clusters_keep_their_numbers_when_their_sizes_change(later):
    fit, names = later({"A": 30, "B": 50, "C": 100})
    assert names == {"A": "A", "B": "B", "C": "C"}
    assert (fit.names, fit.sizes.tolist(), changes_of(fit)) == (list("ABC"), [30, 50, 100], [])


def test_a_cluster_that_has_drifted_is_not_new(later, first):
    sizes = {"A moved": 50, "B": 60, "C": 70}
    assert np.median(first.typicality(table(sizes, 1)[0][:50])) < 0.01
    fit, names = later(sizes)
    assert (names["A moved"], changes_of(fit)) == ("A", [])


def test_nor_are_clusters_that_have_all_moved_one_way(first):
    frame, kinds = table({"A": 40, "B": 60, "C": 80}, 1)
    fit = matched(fit_to(frame.assign(z=frame.z + 4, y=frame.y + 4), kinds), first)
    assert (fit.sizes.tolist(), changes_of(fit)) == ([40, 60, 80], [])


def test_a_new_cluster_gets_no_name_however_sure_the_classifier_is(later, first):
    sizes = FIRST | {"beyond C": 100}
    assert first.predict_proba(table(sizes, 1)[0][-100:])[:, 2].min() > 0.99
    fit, names = later(sizes)
    assert names == {"A": "A", "B": "B", "C": "C", "beyond C": "new 3"}
    assert said(fit) == '"A", "B" and "C" carry on from the earlier fit. "new 3" is new.'


def test_one_that_is_gone_leaves_no_gap_in_the_numbers(later, unnamed):
    fit, _ = later({"B": 60, "C": 80})
    assert fit.names == ["C", "B"]
    assert changes_of(fit) == [("gone", ["A"], []), ("renumbered", ["C"], ["C"])]
    assert '"A" is gone. "C" keeps its name but has a lower number' in said(fit)
    fit, _ = later({"B": 60, "C": 80}, unnamed)
    assert (fit.names, Workings(fit).clustering.own_names) == (["2", "1"], ["2", ""])


def test_a_new_cluster_does_not_take_the_name_of_one_that_is_gone(later):
    fit, names = later({"A": 90, "B": 60, "beyond C": 40})
    assert names["beyond C"] == "new 2"
    assert changes_of(fit) == [("gone", ["C"], []), ("new", [], ["new 2"])]


def test_the_largest_piece_of_a_split_keeps_the_name(later, unnamed):
    sizes = {"A left": 40, "A right": 70, "B": 80, "C": 30}
    fit, names = later(sizes)
    assert (names["A right"], names["A left"]) == ("A", "A 2")
    assert fit.names == ["A", "B", "C", "A 2"]
    assert said(fit).endswith('"A" has split into "A" and "A 2".')
    assert later(sizes, unnamed)[0].names == ["0", "1", "2", "0b"]


def test_a_join_keeps_the_name_of_its_largest_source(first):
    fit = quarter(FIRST)[0].rename({1: "both", 2: "both"})
    for has_rows in (True, False):
        joined = matched(fit, first, has_rows)
        assert (joined.names, joined.sizes.tolist()) == (["A", "B"], [90, 100])
        assert said(joined).endswith('"B" and "C" have joined, as "B".')


def test_a_stray_row_does_not_pass_on_a_name():
    def seen(shared):
        counts = np.array(shared, float)
        return Sighting(
            counts, np.zeros(3), np.eye(3), np.eye(3), counts.sum(axis=0) / counts.sum()
        )

    pairing = paired(seen([[60, 0, 0], [40, 0, 1], [0, 70, 50]]), None)
    assert (pairing.partners.tolist(), pairing.heirs.tolist()) == ([0, NONE, 1], [0, 2, 2])


def test_no_name_is_used_again_over_three_quarters(first, tmp_path):
    second = matched(quarter(FIRST | {"D": 50})[0], first)
    second.save(tmp_path / "second.nc")
    loaded = fm.load(tmp_path / "second.nc")
    assert (loaded.names, said(loaded)) == (["A", "B", "C", "new 3"], said(second))
    np.testing.assert_array_equal(loaded.labels, second.labels)
    replaced = matched(quarter(FIRST | {"E": 50}, 2)[0], loaded)
    assert changes_of(replaced) == [("gone", ["new 3"], []), ("new", [], ["new 4"])]
    without = matched(first, loaded)
    assert matched(quarter(FIRST | {"E": 50}, 2)[0], without).names[3] == "new 4"


def test_a_new_cluster_keeps_a_name_of_its_own(first):
    fit = quarter(FIRST | {"D": 30, "E": 20})[0].rename({3: "D", 4: "A"})
    assert matched(fit, first).names == ["A", "B", "C", "D", "new 4"]


def test_columns_go_by_name_and_must_be_there(first):
    frame, kinds = table({"A": 30, "B": 50, "C": 70}, 1)
    fit = fit_to(frame.iloc[:, ::-1].assign(more=frame.z**2), kinds)
    assert matched(fit, first).sizes.tolist() == [30, 50, 70]
    with pytest.raises(fm.FactormixError, match=r"To be matched.* lack these columns: x, y, z"):
        matched(fit_to(frame[["u", "v", "w"]], kinds), first)


def _survey(sizes, seed, colours, batches):
    frame, kinds = table(sizes, seed)
    rng = np.random.default_rng(seed)
    batch = rng.integers(2, size=len(frame))
    frame["z"] += 3 * batch
    frame["y"] = ["<-1" if value < -1 else f"{value:.3f}" for value in frame.y]
    frame["colour"] = rng.choice(colours, len(frame))
    frame["code"] = rng.integers(len(colours), size=len(frame))
    frame["region"] = rng.choice(colours, len(frame))
    frame["batch"] = np.array(batches)[batch]
    types = {"colour": "categorical", "code": "categorical"}
    return fit_to(frame, kinds, types=types, adjust="batch", predictors="region")


@pytest.mark.slow
def test_unseen_categories_and_batches_do_not_stop_a_match():
    earlier = _survey(FIRST, 0, ["red", "green", "blue"], ["a", "b"])
    fit = _survey({"A": 40, "B": 60, "C": 90}, 1, ["Red", "amber", "Blue", "Green"], ["b", "c"])
    with pytest.warns(fm.FactormixWarning, match="never saw batch=c"):
        found = matched(fit, earlier)
    assert (found.sizes.tolist(), changes_of(found)) == ([40, 60, 90], [])


@pytest.mark.parametrize("reading", [{"log1p": True}, {"total": "total"}], ids=["log1p", "total"])
def test_counts_are_handed_over_as_they_were_recorded(reading):
    def fit_counts(sizes, seed):
        kinds = np.repeat([0, 1, 2], sizes)
        rates = 20 + 200 * np.tile(np.eye(3), 2)[kinds]
        frame = pd.DataFrame(np.random.default_rng(seed).poisson(rates)).add_prefix("gene")
        frame = frame.assign(total=5000) if "total" in reading else frame
        return fit_to(frame, kinds, **reading)

    found = matched(fit_counts([30, 50, 70], 1), fit_counts([70, 50, 30], 0))
    assert (found.sizes.tolist(), changes_of(found)) == ([30, 50, 70], [])


def test_columns_in_other_units_are_refused():
    frame, kinds = table(FIRST, 0)
    fits = [
        fit_to(frame.assign(v=frame.v.abs().map(f"{{:.1f}} {unit}".format)), kinds)
        for unit in ("kg", "lb")
    ]
    with pytest.raises(fm.FactormixError, match="'v' is in kg and in lb"):
        matched(*fits)


@pytest.mark.parametrize(
    "model",
    ["auto", *(pytest.param(name, marks=pytest.mark.slow) for name in ("imifa", "lamb-dl"))],
)
def test_other_models_are_matched_and_matched_to(first, model):
    frame, kinds = table({"A": 40, "B": 60, "C": 90}, 1)
    fit = fm.fit(frame, model, jobs=1, progress=False)
    assert names_by_kind(matched(fit, first), kinds) == {"A": "A", "B": "B", "C": "C"}
    assert matched(first, fit).sizes.tolist() == [40, 60, 90]


@pytest.mark.slow
def test_halves_of_a_table_agree_as_well_as_any_pairing(public_data):
    import matching

    found = matching.halves(public_data, ["wine", "penguins", "zoo"], 0)
    np.testing.assert_allclose(found["same name"], found["best pairing"])
    assert not found[["new", "gone"]].to_numpy().any()


@pytest.mark.slow
def test_dummies_and_sparse_rows_are_handed_over():
    from scipy.sparse import csr_array

    def with_dummies(sizes, seed):
        frame, kinds = table(sizes, seed)
        colours = np.random.default_rng(seed).choice(["red", "green", "blue"], len(frame))
        return fit_to(pd.get_dummies(frame.assign(colour=colours), dtype=int), kinds)

    def of_counts(sizes, seed):
        rates = np.random.default_rng(0).gamma(0.1, 1, (3, 9000))[np.repeat([0, 1, 2], sizes)]
        counts = csr_array(np.random.default_rng(seed).poisson(rates))
        return fm.fit(counts, jobs=1, progress=False).cut(3)

    found = matched(with_dummies({"A": 40, "B": 60, "C": 90}, 1), with_dummies(FIRST, 0))
    assert (found.columns[-1], found.sizes.tolist()) == ("colour", [40, 60, 90])
    found = matched(of_counts([100, 150, 250], 1), of_counts([250, 150, 100], 2))
    assert (found.sizes.tolist(), changes_of(found)) == ([100, 150, 250], [])
