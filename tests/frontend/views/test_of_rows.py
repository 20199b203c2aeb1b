"""Figures beside a cluster's rows are those that a groupby on its labels gives."""

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import factormix as fm
from factormix._input import _blocks
from factormix._input.readers import _parquet
from factormix._results import Lines, Profiler, Workings
from factormix._views import markers

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")

REGIONS = np.array(["East", "North", "South"])
TYPES = {"region": "categorical", "rating": "ordinal"}
FEW = {"shrinkage.factors": 0}


def grouped(frame, labels, table):
    """What pandas gives for each line of a table of profiles."""
    figures = []
    for column, level, cluster in zip(table.column, table.level, table.cluster, strict=True):
        values = frame[column][labels == cluster].dropna()
        if level:
            values = values == (float(level) if level.isdigit() else level)
        figures.append(values.mean())
    return figures


@pytest.fixture(scope="module")
def people():
    """Three groups that overlap, with gaps, a large offset, and columns for other roles."""
    rng = np.random.default_rng(0)
    groups = rng.choice(3, 400, p=[0.5, 0.3, 0.2])
    frame = pd.DataFrame(
        {
            "income": 1e9 + 2.5 * groups + rng.normal(size=400),
            "age": 40 + 20 * (groups == 1) + 10 * rng.normal(size=400),
            "region": REGIONS[np.where(rng.random(400) < 0.6, groups, rng.choice(3, 400))],
            "rating": 1.0 + rng.binomial(3, 0.2 + 0.3 * groups),
            "spend": groups + rng.normal(size=400),
            "left": np.where(rng.random(400) < 0.2 + 0.3 * groups, "yes", "no"),
        }
    )
    frame = frame.mask(rng.random(frame.shape) < 0.1)
    return frame.assign(site=rng.choice(["u", "v"], 400), weight=rng.uniform(0.2, 3, 400))


def fit_of(quick, people, changes=None, **roles):
    unused = [name for name in ("site", "weight") if name not in roles.values()]
    options = {"types": TYPES, "relate": ["spend", "left"], "sweeps": 60, "chains": 1}
    return quick(people.drop(columns=unused), set=FEW | (changes or {}), **options, **roles)


@pytest.fixture(scope="module")
def fit(quick, people):
    return fit_of(quick, people)


@pytest.mark.parametrize(
    "options",
    [{}, {"changes": {"rows": 150}}, {"adjust": "site"}, {"row_weights": "weight"}],
    ids=["plain", "rows", "adjust", "weights"],
)
def test_profiles_and_related_columns_are_a_groupby(quick, people, tmp_path, options):
    fit = fit_of(quick, people, **options)
    fit.save(tmp_path / "fit.nc")
    for level in (fit, fit.cut(2), fit.cut(6), fit.split(0), fm.load(tmp_path / "fit.nc")):
        for table in (level.profiles(), level.relate()):
            assert list(table)[3:] == ["estimate", "low", "high", "of_rows"]
            expected = grouped(people, level.labels, table)
            np.testing.assert_allclose(table.of_rows, expected, rtol=1e-12)


def test_any_level_comes_from_one_pass(fit, people):
    profiler = Profiler(fit, Lines.of(fit, np.array([1, 0])), fit.tree.leaves)
    for count in (1, 2, 7):
        profile = profiler(fit.tree.groups(count), count)
        columns = people[["age", "income"]]
        clusters = columns.groupby(fit.tree.labels(count))
        np.testing.assert_allclose(profile.values, clusters.mean(), rtol=1e-12)
        np.testing.assert_allclose(profile.overall, columns.mean(), rtol=1e-12)
        within = (columns - clusters.transform("mean")).std(ddof=0)
        np.testing.assert_allclose(profile.spreads, within, rtol=1e-5)


def test_markers_keep_their_estimates_and_gain_the_rows_figure(fit, people):
    table = fit.markers(None)
    lines = table.assign(level=table.answer)
    np.testing.assert_allclose(table.of_rows, grouped(people, fit.labels, lines), rtol=1e-12)
    ages = table.query("column == 'age'")
    np.testing.assert_array_equal(ages["mean"], fit.means[:, 1])
    assert fit.distinguishing(1).of_rows["age"] == ages.of_rows.iloc[1]


def test_markers_say_whether_the_rows_figure_is_a_mean_or_a_share(fit):
    table = fit.markers(None)
    assert table.of_rows_is.tolist() == ["share" if answer else "mean" for answer in table.answer]
    assert set(table.of_rows_is) == {"mean", "share"}
    for k, own in table.groupby("cluster"):
        expected = fit.distinguishing(k, None)
        assert own.column.tolist() == expected.index.tolist()
        for name in ("effect", "share", "others_share", "of_rows"):
            np.testing.assert_allclose(own[name], expected[name])


def test_answers_are_typical_against_the_chosen_cluster(fit):
    line = pd.DataFrame(markers(fit, cluster=0, against=1, columns="region")).iloc[0]
    shares = fit.shares("region")
    assert line.answer == (shares.loc[0] - shares.loc[1]).idxmax()
    assert line.others_share == pytest.approx(shares.loc[1, line.answer])


def test_the_summary_quotes_the_rows(fit, people):
    finer = fit.cut(6)
    summary = finer.summary()
    quoted = 0
    for k, marks in enumerate(summary["marks"]):
        for mark in (mark for mark in marks if mark.startswith("region")):
            answer = mark.split()[1]
            given = people.region.dropna() == answer
            inside = finer.labels[given.index] == k
            shares = given[inside].mean(), given[~inside].mean()
            assert mark == "region: {} ({:.0%}; others {:.0%})".format(answer, *shares)
            quoted += 1
    assert quoted
    lines = [line for line in str(summary).splitlines() if "left: yes, its rows" in line]
    shares = (people.left.dropna() == "yes").groupby(finer.labels[people.left.notna()]).mean()
    expected = [f"{shares[k]:.0%}" if k in shares else "none" for k in range(6)]
    assert [word for line in lines for word in line.split()[4:]] == expected


def test_plots_without_intervals_draw_the_rows(fit, people):
    panel = next(axes for axes in fit.plot.shares().axes if axes.get_title() == "region")
    widths = [[bar.get_width() for bar in bars] for bars in panel.containers]
    shares = pd.crosstab(people.region, fit.labels, normalize="columns")
    np.testing.assert_allclose(widths, shares)
    panel = fit.plot.means().axes[0]
    columns = people[[label.get_text() for label in panel.get_yticklabels()]]
    means = (columns.groupby(fit.labels).mean() - columns.mean()) / columns.std(ddof=0)
    np.testing.assert_allclose(panel.images[0].get_array(), means.T, atol=1e-5)
    assert "each cluster's rows" in panel.get_title()


def test_a_cluster_with_no_value_in_a_column_has_no_figure(quick, blobs, tmp_path):
    frame = blobs[0].assign(kind=np.where(np.arange(100) % 3, "x", "y"))
    frame.loc[blobs[1] == 2, ["e", "kind"]] = np.nan
    fit = quick(frame, types={"kind": "categorical"}, start="search", sweeps=60)
    assert fit.sizes.tolist() == [50, 30, 20]
    lacking = fit.profiles().query("of_rows != of_rows")
    assert (lacking.column.tolist(), set(lacking.cluster)) == (["e", "kind", "kind"], {2})
    assert {mark.split(":")[0] for mark in fit.summary()["marks"][2]} <= set("abcd")
    fit.report(tmp_path / "report.html")
    assert "nan%" not in (tmp_path / "report.html").read_text(encoding="utf-8").split("<script")[0]


@pytest.fixture
def in_blocks(monkeypatch):
    monkeypatch.setattr(_blocks, "block_starts", lambda n, _: np.append(np.arange(0, n, 130), n))
    monkeypatch.setattr(_parquet, "SMALL", 0)
    for module in (_blocks, _parquet):
        monkeypatch.setattr(module, "available_memory", lambda: 0)


@pytest.fixture(scope="module")
def counts():
    """Each of three types raises five genes, and the second type's cells are far larger."""
    rng = np.random.default_rng(0)
    types = rng.choice(3, 400, p=[0.5, 0.3, 0.2])
    rates = np.where(np.arange(80) // 5 == types[:, None], 6, 0.7)
    return rng.poisson(rates * np.where(types == 1, 5, 1)[:, None]).astype(np.float32), types


def test_sparse_counts_on_disk_are_all_counted(quick, counts, in_blocks, tmp_path):
    values, types = counts
    anndata.AnnData(sparse.csr_matrix(values)).write_h5ad(tmp_path / "cells.h5ad")
    changes = {"reduce": 5, "rows": 150}
    fit = quick(tmp_path / "cells.h5ad", types="counts", set=changes, sweeps=60, start="search")
    assert Workings(fit).table.values.on_disk
    frame = pd.DataFrame(values.astype(float))
    means = frame.groupby(fit.labels).mean()
    np.testing.assert_allclose(fit.profiles().of_rows, means.T.to_numpy().ravel(), rtol=1e-12)
    for line in fit.markers(3).itertuples():
        detected = values[:, int(line.column)] > 0
        assert line.detected == pytest.approx(detected[fit.labels == line.cluster].mean())
        assert line.others_detected == pytest.approx(detected[fit.labels != line.cluster].mean())
    large = fit.labels[types == 1][0]
    assert {int(mark.split(":")[0]) // 5 for mark in fit.summary()["marks"][large]} == {1}


@pytest.mark.parametrize("loss", ["saved", "deleted"])
def test_a_fit_with_only_its_sample_says_so(quick, people, in_blocks, tmp_path, loss):
    frame = people[["income", "age", "spend"]]
    frame.to_parquet(path := tmp_path / "people.parquet")
    fit = quick(path, set=FEW | {"rows": 200}, sweeps=60, chains=1)
    whole = fit.profiles()
    np.testing.assert_allclose(whole.of_rows, grouped(frame, fit.labels, whole), rtol=1e-12)
    assert fit.summary()["n_described_rows"] == 400
    fit.save(tmp_path / "fit.nc")
    path.unlink()
    other = fm.load(tmp_path / "fit.nc") if loss == "saved" else fit.cut(fit.n_clusters)
    said = f"only {len(Workings(fit).rows)} of its 400 rows"
    with pytest.warns(fm.FactormixWarning, match=said):
        table = other.profiles()
    errors = frame.std()[table.column].to_numpy() / np.sqrt(fit.sizes[table.cluster] / 2)
    assert np.all(np.abs(table.of_rows - whole.of_rows) < 3 * errors)
    assert said in " ".join(str(other.summary()).split())


def test_the_command_writes_them(cli, people):
    people.drop(columns=["site", "weight", "spend"]).to_csv("people.csv", index=False)
    words = ["--model", "mfa", "--sweeps", 60, "--relate", "left", "--types", "rating=ordinal"]
    assert cli("fit", "people.csv", *words, "region=categorical", "--quiet", "--out", "o")[0] == 0
    labels = pd.read_csv("o/clusters.csv").cluster.to_numpy()
    for name in ("profiles", "related"):
        table = pd.read_csv(f"o/{name}.csv", dtype={"level": str}).fillna({"level": ""})
        np.testing.assert_allclose(table.of_rows, grouped(people, labels, table), rtol=1e-9)
    assert "of_rows" in pd.read_csv("o/markers.csv")
