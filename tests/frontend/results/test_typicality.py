"""Rows that belong to no cluster, and batches that a fit never saw."""

import labelled
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import factormix as fm

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")


def rows(n, p, rng):
    """A wide cluster and a tight one, with tails that no part of the model has."""
    labels = rng.random(n) < 0.4
    values = rng.laplace(size=(n, p)) + rng.normal(size=(n, 1))
    return np.where(labels[:, None], 0.3 * values + 6, values), labels


@pytest.mark.parametrize(
    ("columns", "changes", "gaps"), [(8, {}, 0), (8, {}, 0.3), (200, {"reduce": 20}, 0)]
)
def test_rows_like_the_fitted_ones_are_spread_evenly(quick, columns, changes, gaps):
    rng = np.random.default_rng(0)
    fit = quick(rows(800, columns, rng)[0], set={"mixing.components": 2, **changes}, chains=1)
    new, labels = rows(3000, columns, rng)
    new[rng.random(new.shape) < gaps] = np.nan
    found = fit.typicality(new)
    assert stats.kstest(found, "uniform").statistic < 0.09
    assert np.mean(found < 0.01) < 0.025
    assert abs(np.median(found[labels]) - np.median(found[~labels])) < 0.15
    assert np.mean(fit.typicality(new[labels] + 3 * (-1) ** np.arange(columns)) < 0.01) > 0.9


def test_a_fit_names_its_own_outliers_and_few_others(quick, blobs):
    frame = blobs[0].copy()
    frame.loc["row7", "c"] = -0.12
    fit = fm.fit(frame, jobs=1, progress=False, sweeps=200)
    assert list(fit.ids[fit.outliers]) == ["row7"]
    assert "far from every cluster: row7" in repr(fit.summary())
    tables = (np.random.default_rng(seed).normal(size=(300, 1 + seed % 5)) for seed in range(20))
    assert sum(quick(own, "fa", sweeps=60, chains=1).outliers.any() for own in tables) <= 3


def test_the_command_names_rows_that_belong_nowhere(cli, fitted, blobs):
    fitted.save("fit.nc")
    blobs[0][:3].assign(a=blobs[0].a[:3] + np.array([0, 40, 0])).to_csv(
        "new.csv", index_label="name"
    )
    status, _, said = cli("predict", "fit.nc", "new.csv", "--out", "found.csv")
    assert status == 0
    assert "1 of the 3 rows may belong to no cluster, whatever their probability: row1" in said
    assert pd.read_csv("found.csv").novel.tolist() == [False, True, False]


@pytest.mark.parametrize("reduce", [0, 6])
def test_a_batch_that_the_fit_never_saw_is_estimated(quick, reduce):
    rng = np.random.default_rng(0)
    centres, shifts = 2 * rng.normal(size=(3, 12)), 2.5 * rng.normal(size=(4, 12))
    shifts[3] += centres[1] - centres[0]
    batches = np.arange(800) % 4
    labels = np.where(batches < 3, rng.integers(3, size=800), rng.choice(3, 800, p=[0.8, 0.2, 0]))
    frame = pd.DataFrame(centres[labels] + shifts[batches] + rng.normal(size=(800, 12)))
    frame = frame.rename(columns=str).assign(batch=np.array(list("wxyz"))[batches])
    fit = quick(frame[batches < 3], set={"reduce": reduce}, adjust="batch", chains=1)
    names = np.array([np.bincount(fit.labels[labels[batches < 3] == k]).argmax() for k in range(3)])
    new, truth = frame[batches == 3], names[labels[batches == 3]]
    assert np.mean(fit.predict(new.assign(batch=None)) == truth) < 0.5
    with pytest.warns(fm.FactormixWarning, match="never saw batch=z"):
        assert np.mean(fit.predict(frame)[batches == 3] == truth) > 0.97
    assert np.mean(fit.typicality(new) < 0.01) < 0.05


def test_the_noise_examples_outliers_show(example, quick, tmp_path):
    example("noise")
    rng = np.random.default_rng(0)
    clean = rng.normal(size=(380, 4)) + 8 * (np.arange(380) % 2)[:, None]
    values = np.vstack([clean, rng.uniform(-10, 18, (20, 4))])
    quick(values, set={"placement": "noise", "mixing.components": 2}).save(tmp_path / "fit.nc")
    fit = fm.load(tmp_path / "fit.nc")
    assert np.mean(fit.probabilities[380:].max(axis=1) < 0.7) > 0.9
    assert fit.probabilities[:380].max(axis=1).mean() > 0.99
    assert fit.outliers[380:].mean() > 0.8
    assert np.median(fit.typicality(values[380:])) < 0.05
    box = np.prod(2 * fit.spec.placement.options["reach"] * values.std(axis=0, ddof=1))
    assert np.median(fit.score_samples(values[380:])) == pytest.approx(np.log(0.05 / box), abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("line", ["H1975", "H2228", "HCC827"])
def test_a_cell_line_that_was_left_out_is_flagged(public_data, line):
    counts, lines, options = labelled.load(public_data, "mixology_3cl")
    figures = []
    for seed in range(3):
        fitted = (lines != line) & (np.random.default_rng(seed).random(len(lines)) < 0.7)
        totals = options["total"]
        fit = fm.fit(counts[fitted], total=totals[fitted], seed=seed, jobs=1, progress=False)
        flagged = fit.typicality(counts[~fitted], total=totals[~fitted]) < 0.01
        figures.append([flagged[(lines[~fitted] == line) == own].mean() for own in (True, False)])
    left_out, others = np.median(figures, axis=0)
    print(f"{line}: {left_out:.3f} of its cells, and {others:.3f} of the others'")
    assert others <= 0.04
    assert left_out >= 0.9
