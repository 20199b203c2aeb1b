"""What the default says of a table: its structure, its levels and its doubt."""

import itertools

import known_truth
import numpy as np
import pandas as pd
import pytest
import random_tables
import simulations
from marks import quick_only
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

import factormix as fm
from factormix._results import Workings
from factormix.core.partitions import cross_tabulate

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")


def auto(data, **options):
    """The chains only describe the clusters, so they can be short."""
    return known_truth.quiet_fit(data, **{"sweeps": 60, "chains": 1} | options)


def printed(fit):
    return " ".join(str(fit.summary()).split())


@pytest.fixture(scope="module")
def iris():
    return auto(load_iris().data)


def test_far_clusters_are_separate_and_likely(blobs):
    fit = auto(blobs[0])
    assert (fit.structure, fit.levels[0]) == ("separate", 3)
    assert fit.n_clusters_posterior[3] > 0.5
    assert "separate clusters" in printed(fit)


@pytest.mark.slow
def test_one_population_says_how_likely_that_is_and_offers_a_real_split():
    fit = auto(simulations.no_clusters_heavy_tails(np.random.default_rng(0), 6)[0])
    assert (fit.structure, fit.levels[:2]) == ("none", [1, 2])
    assert 0.5 < fit.n_clusters_posterior[1] < 1
    assert f"(probability {fit.n_clusters_posterior[1]:.0%})" in printed(fit)
    assert "one population" in printed(fit)
    assert min(fit.summary()["best_split"]["sizes"]) > 100


@pytest.mark.parametrize("name", quick_only(["cube", "log-normal", "gradient"], "cube"))
def test_a_continuum_is_not_separate_nor_its_segments_certain(name):
    rng = np.random.default_rng(0)
    course = rng.uniform(-1, 1, (500, 1)) * rng.normal(0, 0.7, 200)
    data = {
        "cube": rng.random((600, 3)),
        "log-normal": rng.lognormal(size=(600, 5)),
        "gradient": rng.poisson(3 * np.exp(course + rng.normal(size=200))),
    }[name]
    fit = auto(data)
    assert fit.structure != "separate"
    if fit.n_clusters > 1:
        assert fit.n_clusters_posterior[fit.n_clusters] < 0.8
        assert "segments of one continuum" in printed(fit)


@pytest.mark.slow
def test_batches_of_one_population_are_one_population():
    rng = np.random.default_rng(0)
    batch = np.arange(400) % 2
    assert auto(rng.normal(size=(400, 6)) + 6 * batch[:, None], adjust=batch).structure == "none"


@pytest.mark.slow
def test_small_clear_clusters_are_not_lumped():
    rng = np.random.default_rng(0)
    labels = np.repeat(range(12), np.geomspace(20, 300, 12).astype(int))
    fit = auto(rng.normal(size=(len(labels), 12)) + 8 * np.eye(12)[labels])
    assert fit.n_clusters == 12


def test_few_rows_are_not_said_to_shade_into_each_other():
    rows = np.random.default_rng(0).normal(size=(10, 3)) + 30 * (np.arange(10) % 2)[:, None]
    assert "shade" not in printed(auto(rows))


@pytest.mark.slow
def test_clusters_too_close_to_tell_are_not_ruled_out():
    """On average. Single tables get anything from 0.3 to 0.97."""
    tables = [simulations.overlapping(np.random.default_rng(seed), 2.2)[0] for seed in range(20)]
    likeliest = [max(auto(table).n_clusters_posterior.values()) for table in tables]
    assert np.mean(likeliest) < 0.9
    assert max(likeliest) < 0.99


def test_another_seed_or_order_of_columns_is_no_surprise(iris):
    data = load_iris().data
    fits = [iris, auto(data, seed=1), auto(data[:, [2, 0, 3, 1]])]
    for one, other in itertools.permutations(fits, 2):
        assert one.n_clusters_posterior[other.n_clusters] >= 0.1
    for fit in fits:
        scores = [adjusted_rand_score(load_iris().target, fit.cut(k).labels) for k in fit.levels]
        assert max(scores) > 0.7


def test_levels_are_offered_with_their_probabilities(iris, tmp_path):
    posterior = iris.n_clusters_posterior
    assert sum(posterior.values()) == pytest.approx(1)
    assert iris.levels[0] == iris.n_clusters == max(posterior, key=posterior.get)
    assert [iris.cut(k).n_clusters for k in iris.levels] == iris.levels
    assert iris.summary()["levels"] == [
        {"clusters": k, "probability": posterior[k]} for k in iris.levels
    ]
    second = iris.levels[1]
    assert f"{second} clusters (probability {posterior[second]:.0%})" in printed(iris)
    iris.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f">{second}</button></td>\n<td>{posterior[second]:.0%}</td>" in page
    assert "separate clusters</p>" in page


def test_similarity_is_the_chance_that_no_split_parts_two_rows(iris):
    tree, together = iris.tree, iris.similarity()
    assert np.all(np.diff(tree.support) <= 0)
    np.testing.assert_array_equal(np.diag(together), 1)
    for split, support in enumerate(tree.support):
        before, after = tree.labels(split + 1), tree.labels(split + 2)
        parted = (before[:, None] == before) & (after[:, None] != after)
        np.testing.assert_allclose(together[parted], 1 - support)


def test_split_divides_one_cluster_and_leaves_the_rest(iris, tmp_path):
    fit = iris
    while fit.sizes[-1] >= 5:  # The last splits lie below the tree's leaves.
        k = fit.n_clusters - 1
        finer = fit.split(k)
        pieces = np.count_nonzero(cross_tabulate(fit.labels, finer.labels), axis=1)
        assert pieces.tolist() == [1] * k + [2]
        assert finer.n_clusters == fit.n_clusters + 1
        np.testing.assert_allclose(finer.probabilities.sum(axis=1), 1)
        fit = finer
    assert fit.means.shape == (fit.n_clusters, 4)
    assert "divided on request" in printed(fit)
    fit.save(tmp_path / "fit.nc")
    loaded = fm.load(tmp_path / "fit.nc")
    assert loaded.summary() == fit.summary()
    np.testing.assert_array_equal(loaded.cut(iris.n_clusters).labels, iris.labels)
    loaded.report(tmp_path / "report.html")
    with pytest.raises(fm.FactormixError, match="numbered 0 to"):
        iris.split(iris.n_clusters)


def test_the_split_flag(iris, cli):
    iris.save("fit.nc")
    assert cli("cut", "fit.nc", 3, "--split", 0)[0] == 0
    expected = iris.cut(3).split(0).labels.tolist()
    assert pd.read_csv("cut-3-split-0/clusters.csv").cluster.tolist() == expected


def test_a_named_model_has_levels_and_structure_too(fitted):
    assert (fitted.levels[0], fitted.structure) == (3, "separate")
    assert fitted.split(0).n_clusters == 4


def test_a_number_that_the_model_was_given_is_no_finding(blobs, quick):
    for preset in ("fa", "mfa"):
        text = printed(quick(blobs[0], preset))
        assert "told how many" in text
        assert "100% of the" not in text
        assert "one population" not in text


@pytest.mark.parametrize("levels", quick_only([3, 60], 60))
@pytest.mark.slow
def test_an_irrelevant_category_costs_little(levels):
    frame, labels = simulations.with_category(np.random.default_rng(0), levels)
    without = auto(frame.drop(columns="category"), truth=labels)
    assert without.ari > 0.85
    assert auto(frame, types={"category": "categorical"}, truth=labels).ari > without.ari - 0.05


def test_ties_in_averaged_ratings_make_no_cluster():
    """Those who give all four statements one rating pile up at whole numbers."""
    rng = np.random.default_rng(0)
    attitudes = 2.3 + 0.5 * rng.normal(size=(1500, 1, 1)) + 0.5 * rng.normal(size=(1500, 3, 1))
    ratings = np.clip(np.round(attitudes + 0.25 * rng.normal(size=(1500, 3, 4))), 1, 4)
    ratings[:, :, 0][rng.random((1500, 3)) < 0.03] = np.nan
    fit = auto(np.nanmean(ratings, axis=2))
    assert set(fit.types.values()) == {"ordinal"}
    assert fit.structure == "none"


def test_classes_that_a_trait_would_explain_are_offered_with_that_said():
    rng = np.random.default_rng(0)
    labels = (rng.random(300) < 0.3).astype(int)
    answers = (rng.random((300, 4)) < np.array([0.2, 0.85])[labels, None]).astype(float)
    fit = auto(answers)
    assert 2 in fit.levels
    assert "trait" in printed(fit)
    classes = fit.cut(2)
    assert np.mean(classes.labels == labels) > 0.8
    patterns = np.unique(answers, axis=0, return_inverse=True)[1].ravel()
    spread = pd.Series(classes.probabilities[:, 0]).groupby(patterns).agg(np.ptp)
    assert spread.max() < 1e-9


def test_components_keep_their_own_sizes_in_one_view():
    """Standardised, the 29 faint columns would drown the one that holds the clusters."""
    rng = np.random.default_rng(0)
    labels = np.arange(200) % 2
    data = rng.normal(size=(200, 30))
    data[:, 0] = 10 * (data[:, 0] + 6 * labels)
    assert adjusted_rand_score(auto(data).cut(2).labels, labels) > 0.95


@pytest.mark.slow
def test_a_fifth_of_a_percent_is_found_among_all_rows():
    rng = np.random.default_rng(0)
    labels = np.where(np.arange(5000) < 10, 3, rng.integers(3, size=5000))
    fit = auto(rng.normal(size=(5000, 10)) + 9 * np.eye(10)[labels], truth=labels)
    assert (fit.n_clusters, fit.sizes[-1]) == (4, 10)
    assert fit.ari > 0.99


@pytest.mark.parametrize(("rivals", "choice"), [(0, "draws"), (9, "splits")])
def test_the_number_of_rivals_can_be_set(blobs, rivals, choice):
    fit = auto(blobs[0], set={"rivals": rivals}, sweeps=200)
    assert (len(Workings(fit).run.rivals), fit.spec.choice, fit.n_clusters) == (rivals, choice, 3)


def test_a_single_cluster_can_be_asked_for(blobs):
    assert auto(blobs[0], set={"mixing": "single"}).n_clusters == 1


@pytest.mark.parametrize(
    ("changes", "n_refits"),
    [
        ({"post.consensus.cut": "islands"}, 7),
        ({"choice": "draws", "post.consensus.cut": "consensus"}, 20),
    ],
)
def test_a_cut_of_consensus_gives_the_answer_from_its_own_refits(blobs, changes, n_refits):
    fit = auto(blobs[0], set=changes, sweeps=200)
    assert (fit.n_clusters, len(fit.post["refits"])) == (3, n_refits)
    np.testing.assert_allclose(fit.probabilities, fit.post["cluster_probabilities"])


def test_the_resolution_says_whether_overlapping_components_fuse():
    line = np.random.default_rng(0).random((300, 2)) * [10, 1]
    changes = {"rivals": 0, "mixing.components": 2, "post.fuse.overlap": 0.001}
    fused, apart = (
        auto(line, set=changes | {"post.fuse.resolution": resolution}) for resolution in (0.001, 5)
    )
    assert (fused.n_clusters, apart.n_clusters) == (1, 2)


def test_splits_need_rivals(blobs):
    with pytest.raises(fm.FactormixError, match="needs rivals"):
        fm.fit(blobs[0], fm.ModelSpec(choice="splits"))


def _new_table(make, number):
    """What the default says of a table that its rule was not fitted to, and what is so."""
    data, labels = make(np.random.default_rng([7, number]))
    fit = auto(data, seed=number)
    levels = range(1, fit.tree.most + 1)
    best = max(levels, key=lambda k: adjusted_rand_score(labels, fit.tree.labels(k)))
    cut = fit.cut(min(labels.max() + 1, fit.tree.most))
    homes = cross_tabulate(labels, cut.labels).argmax(axis=1)
    return {
        "make": make.__name__,
        "structure": fit.structure,
        "one": (fit.n_clusters_posterior[1], labels.max() == 0),
        "level": (fit.n_clusters_posterior[fit.n_clusters], fit.n_clusters == best),
        "row": (np.mean(1 - cut.uncertainty), np.mean(homes[labels] == cut.labels)),
    }


@pytest.fixture(scope="module")
def new_tables():
    counts = random_tables.POPULATIONS | random_tables.MIXTURES
    jobs = [(make, number) for make, count in counts.items() for number in range(count)]
    return pd.DataFrame(itertools.starmap(_new_table, jobs))


def _bands_come_true(pairs):
    """In each third of the scale, within three standard errors."""
    said, true = np.transpose(list(pairs))
    for band in np.unique(bands := np.digitize(said, [1 / 3, 2 / 3])):
        some = bands == band
        error = np.sqrt(np.sum(said[some] * (1 - said[some]))) / some.sum()
        print(f"said {said[some].mean():.2f}, true {true[some].mean():.2f} of {some.sum()}")
        yield true[some].mean() - said[some].mean(), 3 * error


@pytest.mark.slow
def test_the_probabilities_come_true_on_new_tables(new_tables):
    judged = new_tables[new_tables.make != "gradient_of_counts"]
    assert all(abs(off) < bound for off, bound in _bands_come_true(judged.one))
    # The rule is fitted mostly to real classes, which are less tidy: here it may only be modest.
    assert all(off > -bound for off, bound in _bands_come_true(judged.level))
    mixed = judged[[not one for _, one in judged.one]]
    said, true = np.mean(list(mixed.row), axis=0)
    assert abs(said - true) < 0.05
    plain = new_tables[new_tables.make.isin(["gaussian", "heavy_tailed"])]
    assert np.mean(plain.structure == "none") >= 0.9
