"""Selecting by a criterion that is a sum over rows."""

import numpy as np
import pytest

import factormix as fm
from factormix.core import RowCriterion

pytestmark = [
    pytest.mark.filterwarnings("ignore::factormix.FactormixWarning"),
    pytest.mark.filterwarnings("ignore:::arviz"),
]

RUN = {"sweeps": 200, "thin": 1, "chains": 2, "jobs": 1, "progress": False}


def test_scalings_and_placements_are_ranked_as_arviz_ranks_them(blobs):
    import arviz

    presets = fm.presets()
    specs = [presets["fa"].set({"scaling": "pareto"}), presets["mfa"], presets["lamb-dl"]]
    found = fm.select(blobs[0], specs, criterion="loo", **RUN)
    fits = {f"spec {i}": fm.fit(blobs[0], spec, **RUN) for i, spec in enumerate(specs)}
    loos = {name: arviz.loo(fit.to_arviz(), True, reff=1) for name, fit in fits.items()}
    expected = arviz.compare(loos)
    assert found.table.model.tolist() == expected.index.tolist()
    assert found.table.model.iloc[-1] == "spec 0"
    np.testing.assert_allclose(
        found.table[["loo", "se", "difference_se"]], expected[["elpd_loo", "se", "dse"]]
    )
    too_high = [int(np.sum(loos[name].pareto_k > loos[name].good_k)) for name in expected.index]
    assert found.table.unreliable_rows.tolist() == too_high
    assert found.best.criteria["loo"] == found.table.loo[0]
    assert "bic" not in found.table
    assert "se of difference" in repr(found)


def test_all_the_components_score_as_the_columns_do(blobs):
    spec = fm.presets()["fa"].set({"shrinkage.factors": 4, "constraint": "UUU"})
    table = fm.select(blobs[0], spec, {"reduce": [0, 5]}, criterion="waic", **RUN).table
    assert table.waic[0] - table.waic[1] < table.se[0]


@pytest.mark.parametrize(
    ("grid", "criterion", "gap", "words"),
    [
        ({"scaling": ["unit", "pareto"]}, "bic", 0, "or the criterion loo"),
        ({"rows": [0, 50]}, "loo", 0, "settings of rows"),
        ({"reduce": [0, 3]}, "loo", np.nan, "no gaps"),
        ({"reduce": [0, 3], "rows": 50}, "loo", 0, "sample other rows"),
    ],
)
def test_what_does_not_compare_is_refused(blobs, grid, criterion, gap, words):
    frame = blobs[0].copy()
    frame.iloc[0, 0] = gap
    with pytest.raises(fm.FactormixError, match=words):
        fm.select(frame, "mfa", grid, criterion=criterion, **RUN)


def test_wide_data_are_said_to_be_unreliable():
    rows = np.random.default_rng(0).normal(size=(20, 100))
    with pytest.warns(fm.FactormixWarning, match="Pareto k is too high"):
        found = fm.select(rows, "fa", {"shrinkage.factors": [1, 2]}, criterion="loo", **RUN)
    assert found.table.unreliable_rows.min() > 10
    assert "Pareto k" in repr(found)


def test_classes_are_ranked_by_their_bayesian_fits(blobs):
    found = fm.select(blobs[0], "lpa", {"mixing.components": [1, 3]}, criterion="loo", **RUN)
    assert found.table.model[0] == "3 classes"
    assert found.table.loo[0] - found.table.loo[1] > 3 * found.table.difference_se[1]
    assert np.isnan(found.maximum.criteria["loo"])
    assert found.maximum.to_arviz().log_likelihood.equals(found.best.to_arviz().log_likelihood)


def test_a_plugin_has_standard_errors_and_survives_a_failed_cell(own_parts, blobs):
    @fm.register
    class Alternating(RowCriterion):
        name = "alternating"

        def row_values(self, rows):
            return np.arange(rows.log_likelihood.shape[1]) % 2

    grid = {"mixing.components": [0, 2]}
    table = fm.select(blobs[0], "mfa", grid, criterion="alternating", **RUN).table
    assert table.loc[0, ["alternating", "se", "difference_se"]].tolist() == [50, 5, 0]
    assert table.error[1]
    assert "bic" in table
