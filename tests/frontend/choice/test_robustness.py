"""Missing cells, rows with no values and wild cells make no clusters, and hide none."""

import attrs
import numpy as np
import pytest

import factormix as fm
from factormix import _choice
from factormix._auto import outline
from factormix._choice._imputation import FactorModel, column_imputations
from factormix._choice._informative import Informative
from factormix._input import read_data
from factormix._prepare import prepare
from factormix._work import Crew
from factormix.core.partitions import adjusted_rand

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WILD = 1_234_567
NARROW, WIDE = 5, 80


def clusters(n_columns, apart=12, n_rows=180):
    rng = np.random.default_rng(0)
    classes = np.arange(n_rows) % 3
    centres = np.linalg.qr(rng.normal(size=(n_columns, 3)))[0].T * apart / np.sqrt(2)
    return rng.normal(size=(n_rows, n_columns)) + centres[classes], classes


def noise(rng, n_rows, n_columns, n_factors):
    common = rng.normal(size=(n_rows, n_factors)) @ rng.normal(size=(n_factors, n_columns))
    return common + rng.normal(size=common.shape)


def with_missing(data, share, rng):
    return np.where(rng.random(data.shape) < share, np.nan, data)


def prepared_for_auto(data):
    table = read_data(data, {})
    spec = outline(table, {}).spec
    return table, prepare(table, spec, 0), spec


def evidence_of(data, seed=0):
    with Crew(jobs=1).at_work():
        table, prepared, spec = prepared_for_auto(data)
        return _choice.gather(table, prepared, prepared.problem(table), spec, seed)


def labels_of(data, seed=0):
    judgement = _choice.judge(evidence_of(data, seed), _choice.fitted_rule())
    return judgement.splits.cut(judgement.count)


def test_drawn_cells_have_the_spread_of_those_that_are_seen():
    rng = np.random.default_rng(0)
    cells = with_missing(rng.normal(size=(300, 10)), 0.7, rng)
    draws = column_imputations(cells, rng).values
    np.testing.assert_allclose(draws.std(axis=1), 1, atol=0.15)


def test_drawn_cells_keep_to_their_rows_cluster():
    rng = np.random.default_rng(0)
    centres = 5.0 * (np.arange(300) % 3 - 1)[:, None]
    whole = centres + rng.normal(size=(300, 12))
    imputations = column_imputations(with_missing(whole / 4, 0.4, rng), rng)
    errors = 4 * imputations.values - whole.flat[imputations.places]
    assert errors.std() == pytest.approx(np.sqrt(2), rel=0.1)


def test_drawn_cells_of_a_wide_table_keep_its_correlations():
    rng = np.random.default_rng(0)
    whole = noise(rng, 400, WIDE, 2)
    _, prepared, _ = prepared_for_auto(with_missing(whole, 0.7, rng))
    model = FactorModel.of(prepared.reduction, prepared.sample)
    drawn = next(model.completions(prepared.reduction.scaled(prepared.sample), rng))
    spectrum, expected = (np.linalg.eigvalsh(np.corrcoef(cells.T)) for cells in (drawn, whole))
    np.testing.assert_allclose(spectrum[-2:], expected[-2:], rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_rows", "n_columns", "n_factors", "share"),
    [
        (200, 5, 0, 0.7),
        (300, 30, 0, 0.7),
        (1000, 10, 0, 0.7),
        (300, 10, 2, 0.7),
        (300, 10, 2, 0.3),
        (300, 10, 0, 0.5),
        (300, 100, 0, 0.7),
        (300, 100, 2, 0.7),
    ],
)
def test_noise_with_missing_cells_is_one_population(n_rows, n_columns, n_factors, share):
    counts = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        data = with_missing(noise(rng, n_rows, n_columns, n_factors), share, rng)
        counts.append(int(labels_of(data, seed).max()) + 1)
    assert counts.count(1) >= 8, counts


@pytest.mark.parametrize("n_columns", [15, WIDE])
def test_clusters_are_found_with_half_of_the_cells_missing(n_columns):
    data, classes = clusters(n_columns)
    labels = labels_of(with_missing(data, 0.5, np.random.default_rng(1)))
    assert labels.max() == 2
    assert adjusted_rand(classes, labels) > 0.9


def with_blank_rows(data):
    return np.vstack([data, np.full((60, data.shape[1]), np.nan)])


def test_rows_with_no_values_change_no_principal_component():
    data, _ = clusters(WIDE)
    table, expected, _ = prepared_for_auto(data)
    longer, prepared, _ = prepared_for_auto(with_blank_rows(data))
    problem = Informative.of(longer, prepared, prepared.problem(longer)).problem
    np.testing.assert_allclose(problem.data, expected.problem(table).data, atol=1e-3)
    assert prepared.reduction.left == pytest.approx(expected.reduction.left, rel=1e-4)


def test_rows_with_no_values_are_no_cluster_of_a_wide_table():
    data, classes = clusters(WIDE)
    labels, borrowed = np.split(labels_of(with_blank_rows(data)), [len(data)])
    assert adjusted_rand(classes, labels) == 1
    np.testing.assert_allclose(np.bincount(borrowed), [20, 20, 20], atol=2)


def test_rows_with_no_values_have_no_components():
    data, _ = clusters(WIDE)
    table, prepared, _ = prepared_for_auto(with_blank_rows(data))
    limits = prepared.limits(prepared.sample)
    assert np.isnan(limits[0][len(data) :]).all()
    assert len(prepared.problem(table).missing) == limits[0][len(data) :].size
    assert not prepared.log_jacobian(prepared.sample, limits)[len(data) :].any()


def test_imifa_makes_no_cluster_of_them_under_reduce():
    data, classes = clusters(WIDE)
    settings = {"seed": 0, "sweeps": 200, "jobs": 1, "progress": False}
    fit = fm.fit(with_blank_rows(data), "imifa", set={"reduce": 10}, **settings)
    assert fit.n_clusters == 3
    assert adjusted_rand(classes, fit.labels[: len(data)]) == 1


@pytest.mark.slow
def test_rows_with_no_values_change_no_evidence():
    data, _ = clusters(NARROW)
    without = evidence_of(data)
    evidence = evidence_of(with_blank_rows(data))
    np.testing.assert_allclose(evidence.population, without.population, atol=1e-3)
    leaves, borrowed = np.split(evidence.splits.leaves, [len(data)])
    np.testing.assert_array_equal(leaves, without.splits.leaves)
    sizes = np.bincount(leaves)
    np.testing.assert_allclose(np.bincount(borrowed, minlength=len(sizes)), sizes / 3, atol=1)


def test_a_known_class_may_have_only_rows_with_no_values():
    data, _ = clusters(NARROW)
    data[0] = np.nan
    table, prepared, _ = prepared_for_auto(data)
    table = attrs.evolve(table, known=np.array(["a", "b", "c"] + [""] * 177, object))
    problem = Informative.of(table, prepared, prepared.problem(table)).problem
    assert problem.known[:3].tolist() == [0, 1, -1]


@pytest.mark.parametrize("n_columns", [NARROW, WIDE])
@pytest.mark.parametrize("place", [(7, 0), 7, [7, 8, 9]], ids=["cell", "row", "rows"])
def test_clusters_survive_wild_cells(n_columns, place):
    data, classes = clusters(n_columns)
    data[place] = WILD
    wild = (data == WILD).any(axis=1)
    fit = fm.fit(data, seed=0, jobs=1, progress=False)
    assert adjusted_rand(classes[~wild], fit.labels[~wild]) == 1


@pytest.mark.parametrize("n_columns", [NARROW, WIDE])
@pytest.mark.parametrize("place", [(7, 0), 7], ids=["cell", "row"])
def test_a_wild_row_is_an_outlier_and_moves_no_other_cluster(n_columns, place, tmp_path):
    data, _ = clusters(n_columns)
    data[place] = WILD
    fm.fit(data, seed=0, jobs=1, progress=False).save(tmp_path / "fit.nc")
    fit = fm.load(tmp_path / "fit.nc")
    assert fit.outliers[7]
    np.testing.assert_array_equal(fit.imputed, data)
    for k in sorted({0, 1, 2} - {fit.labels[7]}):
        np.testing.assert_allclose(fit.means[k], data[fit.labels == k].mean(axis=0), atol=0.1)
        assert np.ptp(fit.interval("means", k), axis=0).max() < 1


@pytest.mark.parametrize("n_columns", [NARROW, WIDE])
@pytest.mark.parametrize("distance", [50, WILD])
def test_a_rare_cluster_far_away_is_found(n_columns, distance):
    data, _ = clusters(n_columns, n_rows=420)
    data[:12] += distance
    labels = labels_of(data)
    assert np.flatnonzero(labels == labels[0]).tolist() == list(range(12))


def test_a_wild_cell_among_answers_is_named_and_moves_no_imputation():
    """With so many answers the chains' clusters are Gaussian, and make no room for an outlier."""
    data, classes = clusters(NARROW, n_rows=240)
    rng = np.random.default_rng(1)
    answers = 1.0 * (rng.random((240, 4)) < 0.2 + 0.3 * classes[:, None])
    whole = np.hstack([data, answers])
    table = whole.copy()
    table[::10, 0], table[7, 0] = np.nan, WILD
    fit = fm.fit(table, seed=0, jobs=1, progress=False)
    assert fit.spec.placement.options["tails"] == "gaussian"
    assert sum("1,234,567 in 'x1' of row 8" in text for text in fit.warnings) == 1
    assert np.abs(fit.imputed - whole)[::10, 0].max() < 4
    others = np.arange(fit.n_clusters) != fit.labels[7]
    assert np.ptp(fit.interval("means")[:, others, 0], axis=0).max() < 1
