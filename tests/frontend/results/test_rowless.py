"""A fit saved without its rows predicts as the whole fit does, and tells nothing of a row."""

import inspect
import io
import lzma
import pickle
import warnings
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import factormix as fm
from factormix._results import Workings
from factormix._results.rowless._pooled import Runs
from factormix._results.rows._ranks import Reference

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")

STORED = Path(__file__).parents[2] / "formats"
NEEDS_ROWS = "saved without its rows.*use the whole fit"
MFA = {"mixing.components": 3, "shrinkage.factors": 1}
MEASURED = list("abcde")
TYPES = {"colour": "categorical", "rating": "ordinal"}


def people(n_rows, seed):
    """Three clusters that overlap, of mixed types and with gaps. No two measurements are alike."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(3, n_rows, p=[0.5, 0.3, 0.2])
    site = rng.integers(2, size=n_rows)
    values = rng.normal(size=(n_rows, 5)) + 4 * np.tile(np.eye(3), 2)[labels, :5] + site[:, None]
    frame = pd.DataFrame(100 + 7 * values, columns=MEASURED).mask(rng.random(values.shape) < 0.05)
    colours = np.where(rng.random(n_rows) < 0.6, labels, rng.integers(3, size=n_rows))
    return frame.assign(
        rating=np.digitize(values[:, 0] + rng.normal(size=n_rows), [0, 2, 4]),
        colour=pd.Categorical.from_codes(colours, ["red", "green", "blue"]),
        site=np.array(["north", "south"])[site],
        age=40 + 5 * labels + 9 * rng.normal(size=n_rows),
    ).set_axis([f"secret-{seed}-{i}" for i in range(n_rows)])


def newcomers():
    """Some are of a new site, and one is blank."""
    frame = people(60, 1)
    frame.loc[frame.index[30:], "site"] = "east"
    frame.loc[frame.index[0], [*MEASURED, "rating", "colour"]] = np.nan
    return frame


def reopened(fit, path):
    fit.save(path, rows=False, overwrite=True)
    return fm.load(path)


def said(call, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments)
    return " ".join(str(warning.message) for warning in caught)


def assert_same_answers(model, fit, new):
    ours, theirs = (Workings(one).new_rows(new, {}) for one in (model, fit))
    np.testing.assert_array_equal(ours[0].ids, theirs[0].ids)
    np.testing.assert_allclose(ours[1], theirs[1], rtol=0, atol=1e-12)
    np.testing.assert_allclose(ours[2:], theirs[2:], rtol=1e-12)
    for name in ("names", "n_clusters", "columns", "types", "spec", "covariates", "predictors"):
        assert getattr(model, name) == getattr(fit, name)
    np.testing.assert_array_equal(model.sizes, fit.sizes)
    np.testing.assert_array_equal(model.weights, fit.weights)


def decoded(path):
    """All the file's text, and all its numbers."""
    with h5py.File(path) as file:
        assert {name for name in file if not name.endswith("_0")} == {"document", "model"}
        document, archive = file["document"][()].tobytes().decode(), file["model"][()].tobytes()
    with np.load(io.BytesIO(archive)) as loaded:
        arrays = dict(loaded)
    words = [str(array.tolist()) for array in arrays.values() if array.dtype.kind == "U"]
    numbers = [array.ravel() for array in arrays.values() if array.dtype.kind == "f"]
    return " ".join([document, *arrays, *words]), np.concatenate(numbers), arrays


def assert_tells_of_no_row(path, fit, secrets, warning=""):
    """But for those of a leaf of one or two, if saving gave a ``warning`` of that."""
    text, numbers, arrays = decoded(path)
    assert "secret" not in text
    secrets = secrets[~np.isnan(secrets)]
    assert not [value for value in secrets.tolist() if repr(value)[:11] in text]
    working = Workings(fit).run.cells.points
    if "one or two rows" in warning:
        leaves = fit.tree.leaves[Workings(fit).rows]
        working = working[np.bincount(leaves)[leaves] > 2]
    is_unique = [len(np.unique(column[~np.isnan(column)])) > 20 for column in working.T]
    for values in (secrets, working[:, is_unique]):
        assert not np.isin(values, numbers).any()
    row_counts = {len(fit.ids), len(Workings(fit).rows)}
    by_row = [name for name, array in arrays.items() if row_counts & {*array.shape}]
    assert all(name.endswith(".knots") and np.all(np.diff(arrays[name]) >= 0) for name in by_row)


@pytest.fixture(scope="module")
def table():
    """With a wild cell, and a column for every role that is given by row."""
    frame = people(157, 0)
    frame.loc[frame.index[3], "a"] = 98765.4321
    rng = np.random.default_rng(2)
    return frame.assign(
        kind=[f"secret kind {i % 3}" for i in range(157)],
        donor=[f"secret donor {i % 9}" for i in range(157)],
        income=rng.lognormal(8, size=157),
        weight=rng.uniform(0.5, 2, 157),
    )


@pytest.fixture(scope="module")
def whole(table, tmp_path_factory):
    sheet = tmp_path_factory.mktemp("whole") / "secret-sheet.csv"
    table[["site", "donor"]].to_csv(sheet, index_label="id")
    roles = {"truth": "kind", "samples": "donor", "row_weights": "weight", "adjust": "site"}
    roles |= {"types": TYPES}
    data = table.drop(columns=["site", "donor"])
    quiet = {"sweeps": 200, "chains": 1, "jobs": 1, "progress": False}
    return fm.fit(data, metadata=sheet, relate=["income", "age"], **roles, **quiet)


@pytest.fixture(scope="module")
def path(whole, tmp_path_factory):
    path = tmp_path_factory.mktemp("rowless") / "model.nc"
    whole.save(path, rows=False)
    return path


@pytest.fixture(scope="module")
def model(path):
    return fm.load(path)


def test_it_predicts_as_the_whole_fit_does(model, whole, tmp_path):
    new = newcomers()
    whole.save(tmp_path / "fit.nc")
    loaded = fm.load(tmp_path / "fit.nc")
    assert isinstance(model, fm.Fit)
    assert_same_answers(model, whole, new)
    for name in ("predict", "predict_proba", "score_samples", "typicality"):
        np.testing.assert_array_equal(getattr(model, name)(new), getattr(loaded, name)(new))
    assert (Workings(model).run.has_rows, Workings(whole).run.has_rows) == (False, True)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(model)).predict(new), whole.predict(new)
    )


def test_so_does_a_named_model(fitted, blobs, tmp_path):
    assert_same_answers(
        reopened(fitted, tmp_path / "model.nc"), fitted, blobs[0].mask(blobs[0] < -2)
    )


def test_so_does_a_fit_that_was_split_and_merged(whole, tmp_path):
    changed = whole.cut(4).split(0).rename({0: "one", 2: "one", 1: "other"})
    model = reopened(changed, tmp_path / "model.nc")
    assert_same_answers(model, changed, newcomers())
    assert Workings(model).clustering.own_names == Workings(changed).clustering.own_names


def test_it_has_the_clusters_figures(model, whole):
    pd.testing.assert_frame_equal(model.profiles(), whole.profiles())
    pd.testing.assert_frame_equal(model.frame("means"), whole.frame("means"))
    summary, full = model.summary(), whole.summary()
    assert all(summary[name] == full[name] for name in summary.keys() - {"warnings"})
    assert f"{len(whole.warnings)} warning(s)" in summary["warnings"][0]
    assert summary["marks"][0][0] in repr(summary)
    assert "without its rows" in repr(model)
    assert "157 rows" in model._repr_html_()


def test_the_file_has_no_rows_name_or_values(path, whole, table):
    assert "secret" in " ".join(whole.warnings)
    assert_tells_of_no_row(path, whole, table[[*MEASURED, "age", "income", "weight"]].to_numpy())
    assert "98765" not in decoded(path)[0]


def test_it_is_renamed_and_saved_again(model, tmp_path):
    named = model.rename({0: "loyal"})
    named.save(tmp_path / "again.nc")
    again = fm.load(tmp_path / "again.nc")
    assert again.names == ["loyal", *model.names[1:]]
    assert_same_answers(again, named, newcomers())
    assert again.rename({"loyal": ""}).names == model.names
    with pytest.raises(fm.FactormixError, match="exists"):
        named.save(tmp_path / "again.nc", rows=False)
    with pytest.raises(fm.FactormixError, match=NEEDS_ROWS):
        named.rename({1: "loyal"})


def test_all_else_is_refused_in_the_same_words(model, tmp_path):
    works = """changes columns covariates means n_clusters names plot predict predict_proba
    predictors profiles rename save score_samples sizes spec summary types typicality warnings
    weights"""
    arguments = {"k": 0, "name": "means", "path": tmp_path / "out", "answers": {"a": "b"}}
    arguments["earlier"] = model
    arguments["adata"] = SimpleNamespace(obs_names=["a"])

    def use(owner, name):
        member = getattr(owner, name)
        parameters = inspect.signature(member).parameters.values()
        named = [one for one in parameters if one.kind is one.POSITIONAL_OR_KEYWORD]
        needed = [one.name for one in named if one.default is one.empty]
        member(*map(arguments.get, needed))

    for owner, spared in ((model, works.split()), (model.plot, [])):
        for name in sorted(name for name in dir(owner) if name[0] != "_" and name not in spared):
            with pytest.raises(fm.FactormixError, match=NEEDS_ROWS):
                use(owner, name)
    with pytest.raises(fm.FactormixError, match=NEEDS_ROWS):
        model.profiles(level=0.5)
    assert not list(tmp_path.iterdir())


def test_the_commands_predict_or_refuse(path, whole, cli, tmp_path):
    whole.save("fit.nc")
    newcomers().to_csv("new.csv", index_label="id")
    status, output, _ = cli("predict", path, "new.csv")
    assert (status, output) == cli("predict", "fit.nc", "new.csv")[:2]
    assert status == 0
    for command, *words in (
        ["report"],
        ["cut"],
        ["cut", 2],
        ["cut", "--split", 0],
        ["relate", "new.csv"],
        ["ask"],
        ["teach", "a=b"],
    ):
        status, _, errors = cli(command, path, *words)
        assert (status, "saved without its rows" in errors) == (2, True)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["fit.nc", "new.csv"]


def test_a_damaged_file_gets_a_clear_error(path, tmp_path):
    content = path.read_bytes()
    middle = len(content) // 2
    for damaged in (content[:middle], content[:middle] + bytes(50) + content[middle + 50 :]):
        (tmp_path / "model.nc").write_bytes(damaged)
        with pytest.raises(fm.FactormixError, match="cut short, damaged"):
            fm.load(tmp_path / "model.nc")


def test_the_stored_example_opens_and_predicts():
    folder = STORED / "4"
    model = fm.load(folder / "model.nc")
    table = pd.read_csv(folder / "clusters.csv")
    assert model.predict(folder / "data.csv").tolist() == table.cluster.tolist()
    assert_same_answers(model, fm.load(folder), folder / "data.csv")


def drawn(n_rows, seed, share=0.5):
    rng = np.random.default_rng(seed)
    far = rng.random(n_rows) < share
    frame = pd.DataFrame(rng.normal(size=(n_rows, 4)) + 2.5 * far[:, None], columns=list("abcd"))
    spent = np.where(rng.random(n_rows) < 0.5, 0.1, rng.lognormal(size=n_rows))
    return frame.assign(skewed=rng.lognormal(far), spent=spent, visits=rng.poisson(20, n_rows))


def test_new_rows_are_still_checked(quick, tmp_path):
    fit = quick(drawn(300, 0), types="continuous", set=MFA | {"mixing.components": 2}, sweeps=60)
    model, new = reopened(fit, tmp_path / "model.nc"), drawn(200, 1)
    for changed, words in [
        ((new - new.mean()) / new.std(), "look standardised"),
        (new.assign(b=new.b * 2.54 + 5), "rows, b lie on another scale"),
        (new.assign(skewed=np.log(new.skewed)), "rows, skewed lie"),
        (new[:1].assign(a=5000), "rows, a lie"),
        (new.assign(visits=new.visits.mask(new.a > 3, 999)), "999 in visits is likely a code"),
        (new.drop(columns="d"), "lack d"),
    ]:
        assert words in said(model.predict, changed)
    for seed in range(1, 21):
        n_rows, share = [3, 12, 60, 400, 1500][seed % 5], [0, 0.1, 0.5, 1][seed % 4]
        assert said(model.predict, drawn(n_rows, seed, share)) == ""


def test_runs_stand_for_their_values_and_for_no_single_one():
    values = np.full((12, 3), np.nan)
    values[:, 0], values[:4, 1], values[2:, 2] = np.arange(12)[::-1], 7, 0.1
    pooled = Runs.of(values, np.zeros(3, bool)).values()
    np.testing.assert_array_equal(pooled[:, 0], np.repeat([2.5, 8.5], 6))
    assert np.isnan(pooled[:, 1]).all()
    np.testing.assert_array_equal(pooled[:, 2], [0.1] * 10 + [np.nan] * 2)


@pytest.mark.parametrize(("count", "error"), [(1, 0), (700, 0), (20_000, 0.001)])
def test_ranks_among_a_thousand_values_are_those_among_all(count, error):
    rng = np.random.default_rng(0)
    values, new = rng.normal(size=count).round(2), rng.normal(size=300).round(2)[:, None]
    exact = (np.sum(values > new, 1) + (np.sum(values == new, 1) + 1) / 2) / (count + 1)
    reference = Reference.of(values)
    assert len(reference.knots) <= 1000
    np.testing.assert_allclose(reference.ranks(new[:, 0]), exact, rtol=0, atol=error)


def test_saving_warns_of_a_cluster_of_one_row_and_hides_its_figures(blobs, quick, tmp_path):
    frame, labels = blobs
    known = np.array(["p", "q", "r"], object)[labels]
    known[0] = "alone"
    fit = quick(frame, known=known, set=MFA | {"mixing.components": 4}, sweeps=60)
    with pytest.warns(fm.FactormixWarning, match="alone have only one or two rows.*fit again"):
        model = reopened(fit, tmp_path / "model.nc")
    assert_same_answers(model, fit, frame)
    assert model.rename({0: ""}).names == fit.rename({0: ""}).names
    assert np.isnan(model.means).all(axis=1).tolist() == [False, False, False, True]
    assert not np.isin(frame.iloc[0], decoded(tmp_path / "model.nc")[1]).any()


def test_saving_warns_only_of_a_floor_that_was_learnt(blobs, quick, tmp_path):
    frame = blobs[0].assign(e=blobs[0].e.clip(0))
    given = fm.Part("censored", floor=0)
    for kind, words in (("censored", "The types of e hold values"), (given, "")):
        fit = quick(frame, types={"e": kind}, set=MFA, sweeps=100)
        assert said(reopened, fit, tmp_path / "model.nc")[:26] == words


def test_what_a_part_keeps_for_each_row_is_left_out(blobs, quick, example, tmp_path):
    example("noise")
    fit = quick(blobs[0], set=MFA | {"placement": "noise"}, sweeps=20)
    assert "noisy" in fit.kept
    assert_same_answers(reopened(fit, tmp_path / "model.nc"), fit, blobs[0])
    assert_tells_of_no_row(tmp_path / "model.nc", fit, blobs[0].to_numpy())


KINDS = {
    "auto": ("auto", {}, {}),
    "auto of some rows": ("auto", {"rows": 113, "reduce": 4}, {"adjust": "site"}),
    "predictors": ("mfa", MFA, {"predictors": ["age"], "adjust": "site"}),
    "some rows": ("mfa", MFA | {"rows": 113}, {}),
    "reduced": ("lamb-dl", {"shrinkage.factors": 2, "reduce": 4}, {"adjust": "site"}),
    "repeats": ("mfa", MFA | {"repeats": "once"}, {}),
    "infinite": ("imifa", {}, {}),
    "known": ("auto", {}, {"known": ["first"] * 3 + [""] * 248}),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_fit_at_every_level(kind, quick, tmp_path):
    name, changes, reading = KINDS[kind]
    frame = pd.concat([people(241, 0), people(241, 0)[:10].rename(index="{} again".format)])
    frame = frame if "adjust" in reading else frame.drop(columns="site")
    fit = quick(frame, name, set=changes, sweeps=200, types=TYPES, **reading)
    for level in (fit, fit.cut(1), fit.cut(5).split(0), fit.cut(4).rename({0: "x", 3: "x"})):
        path = tmp_path / "model.nc"
        warning = said(reopened, level, path)
        assert_same_answers(fm.load(path), level, newcomers())
        assert_tells_of_no_row(path, level, frame[[*MEASURED, "age"]].to_numpy(), warning)


@pytest.mark.slow
def test_sparse_counts_with_their_totals(quick, tmp_path):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(-1, 1, (2, 80))[np.arange(200) % 2])
    totals = counts.sum(axis=1) + 50
    changes = {"reduce": 4, "mixing.components": 2}
    fit = quick(sparse.csr_array(counts), types="counts", total=totals, set=changes)
    model = reopened(fit, tmp_path / "model.nc")
    for name in ("predict_proba", "score_samples", "typicality"):
        ours, theirs = (getattr(one, name)(counts, total=totals) for one in (model, fit))
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)
    assert "raw counts" in said(lambda: model.predict(np.log1p(counts), total=totals))
    with pytest.raises(fm.FactormixError, match="given each row's total"):
        model.predict(counts)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "columns"), [("lpa", MEASURED), ("lca", ["rating", "colour"])])
def test_a_maximum(name, columns, tmp_path):
    quiet = {"sweeps": 200, "chains": 1, "jobs": 1, "progress": False}
    data = people(200, 0)[columns]
    types = {column: TYPES.get(column, "continuous") for column in columns}
    fit = fm.select(data, name, {"mixing.components": 2}, types=types, **quiet).maximum
    model = reopened(fit, tmp_path / "model.nc")
    assert_same_answers(model, fit, newcomers())
    pd.testing.assert_frame_equal(model.profiles(), fit.profiles())


@pytest.mark.slow
@pytest.mark.parametrize(
    "data",
    sorted([*STORED.glob("*/data.csv"), *STORED.glob("*/fits/*/data.csv")]),
    ids=lambda path: str(path.parent.relative_to(STORED)),
)
def test_what_earlier_releases_stored(data, tmp_path):
    stored = data.parent / "fit.nc"
    if not stored.exists():
        stored = tmp_path / "fit.nc"
        stored.write_bytes(lzma.decompress((data.parent / "fit.nc.xz").read_bytes()))
    fit = fm.load(stored)
    assert_same_answers(reopened(fit, tmp_path / "model.nc"), fit, data)


@pytest.mark.slow
def test_the_file_does_not_grow_with_the_rows(quick, tmp_path):
    sizes = []
    for n_rows in (1500, 15_000):
        fit = quick(people(n_rows, 0)[MEASURED], set=MFA, sweeps=100)
        fit.save(tmp_path / f"{n_rows}.nc", rows=False)
        sizes.append((tmp_path / f"{n_rows}.nc").stat().st_size)
    assert sizes[1] < 1.03 * sizes[0]
