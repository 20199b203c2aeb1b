import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import surviving
from matplotlib.figure import Figure

import factormix as fm
from factormix._results import Workings
from factormix._results.estimates._correction import Correction, _averagers
from factormix._results.estimates._cox import Cox
from factormix._results.estimates._kaplan_meier import _hazards, _influence
from factormix._results.estimates._risk import RiskSets
from factormix._views._survival import sections, sections_of, survival

pytestmark = pytest.mark.filterwarnings(
    "ignore::factormix.FactormixWarning", "error::RuntimeWarning"
)
NAMES = {"time": "days", "event": "died"}
LIMITS = ["low", "high"]
IN_R = """
library(survival)
d <- read.csv("sheet.csv")
curves <- survfit(Surv(days, died) ~ cluster, d)
plain <- coxph(Surv(days, died) ~ factor(cluster), d)
adjusted <- coxph(Surv(days, died) ~ relevel(factor(cluster), "2") + age + stage, d)
ratios <- function(model) summary(model)$conf.int[1:2, c(1, 3, 4)]
cat(jsonlite::toJSON(digits = NA, na = "null", list(
  curves = with(curves, cbind(rep(0:2, strata), time, surv, lower, upper, n.risk)),
  medians = summary(curves)$table[, c("median", "0.95LCL", "0.95UCL")],
  plain = ratios(plain), adjusted = ratios(adjusted), p = summary(plain)$sctest[[3]])))
"""


@pytest.fixture(scope="module")
def sheet(blobs):
    """Whole days, so that many are tied."""
    rng = np.random.default_rng(1)
    age = rng.normal(60, 10, 100)
    days = rng.exponential(20 / (1 + blobs[1]) / np.exp((age - 60) / 20))
    ends = rng.uniform(5, 60, 100)
    columns = {
        "days": np.ceil(np.minimum(days, ends)),
        "died": (days <= ends).astype(int),
        "age": age,
        "stage": rng.choice(["i", "ii", "iii"], 100),
    }
    return pd.DataFrame(columns, blobs[0].index)


@pytest.fixture(scope="module")
def certain(blobs, sheet, quick):
    """Every row's cluster is known, and the fit holds the times."""
    changes = {"mixing.components": 3, "shrinkage.factors": 1}
    options = {"survival": ("days", "died"), "relate": "age", "sweeps": 100, "chains": 1}
    return quick(blobs[0], set=changes, known=blobs[1], metadata=sheet, **options)


def _few(blobs, *clusters):
    """A sheet for the first rows of each cluster, from pairs of days and events."""
    frames = [
        pd.DataFrame(pairs, blobs[0].index[blobs[1] == k][: len(pairs)], ["days", "died"])
        for k, pairs in enumerate(clusters)
    ]
    return pd.concat(frames)


def test_values_that_can_be_worked_out_on_paper(certain, blobs):
    few = _few(blobs, [(1, 1), (2, 0), (3, 1), (4, 0)], [(1, 1), (3, 1), (2, 0), (4, 0)])
    result = survival(certain, few, **NAMES)
    curve = result.curves.query("cluster == 0")
    assert curve.time.tolist() == [0, 1, 2, 3, 4]
    assert curve.at_risk.tolist() == [4, 4, 3, 2, 1]
    assert curve.survival.tolist() == pytest.approx([1, 3 / 4, 3 / 4, 3 / 8, 3 / 8])
    greenwood = np.sqrt(1 / (4 * 3) + 1 / (2 * 1))
    assert curve.low.iloc[3] == pytest.approx(3 / 8 * np.exp(-1.959964 * greenwood))
    assert result.medians["median"][0] == 3
    # Each of the four events adds a quarter to the information.
    ratio = result.hazard_ratios.loc[1, ["ratio", *LIMITS]]
    assert ratio.tolist() == pytest.approx(np.exp([0, -1.959964, 1.959964]))
    assert result.p_value == pytest.approx(1)
    assert result.hazard_ratios.loc[2, ["ratio", *LIMITS]].isna().all()
    assert "Cluster(s) 2 have no follow-up" in repr(result)
    assert "92 of the fit's rows are not here" in repr(result)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs Rscript")
@pytest.mark.parametrize("jitter", [0, 1])
def test_certain_labels_give_what_r_does(certain, blobs, sheet, tmp_path, jitter):
    sheet = sheet.assign(days=sheet.days + jitter * np.random.default_rng(0).random(100))
    sheet.loc["row3", "age"] = np.nan
    sheet.assign(cluster=blobs[1]).to_csv(tmp_path / "sheet.csv")
    ran = subprocess.run(["Rscript", "-e", IN_R], cwd=tmp_path, capture_output=True, text=True)
    if "there is no package" in ran.stderr:
        pytest.skip("needs R's survival and jsonlite")
    theirs = {name: np.array(value, float) for name, value in json.loads(ran.stdout).items()}
    ours = survival(certain, sheet, **NAMES)
    adjusted = survival(certain, sheet, **NAMES, reference=2, adjust=["age", "stage"])
    np.testing.assert_allclose(ours.curves.query("time > 0").iloc[:, :6], theirs["curves"], 1e-6)
    np.testing.assert_allclose(ours.medians.iloc[:, 1:4], theirs["medians"], 1e-6)
    np.testing.assert_allclose(ours.hazard_ratios.iloc[1:, 1:4], theirs["plain"], 1e-6)
    np.testing.assert_allclose(adjusted.hazard_ratios.iloc[:2, 1:4], theirs["adjusted"], 1e-6)
    np.testing.assert_allclose(ours.p_value, theirs["p"], 1e-6)


def test_variances_are_those_of_nudging_each_sample():
    rng = np.random.default_rng(0)
    probabilities = rng.dirichlet([0.15, 0.15], 80)
    times, events = rng.integers(1, 12, 80), np.float64(rng.random(80) < 0.7)
    samples, age = np.arange(80) % 8, rng.normal(size=(80, 1))
    events[times > 7] = 0
    # Samples that differ so much have a variance above the model's, which is the least allowed.
    times[samples < 3] = 1 + 9 * (probabilities[samples < 3, 0] > 0.5)
    events[samples < 3] = times[samples < 3] == 1

    def risk_sets(weights):
        corrected = _averagers(probabilities, weights) * (weights @ probabilities)
        none = np.empty(0, int), np.zeros((1, 0, 2))
        correction = Correction(probabilities, corrected, weights, samples, *none, True)
        return RiskSets(times, events, correction, 2)

    def figures(weights):
        risk = risk_sets(weights)
        ratio = Cox(risk, np.arange(2), age[:, :0]).estimate()[0].coefficients[1]
        return np.append(np.cumsum(np.log1p(-_hazards(risk, 1))), ratio)

    usual = figures(np.ones(80))
    slopes = np.array([figures(1 + 1e-6 * (samples == s)) - usual for s in range(8)]) / 1e-6
    nudged = np.sum(slopes**2, axis=0)
    risk = risk_sets(np.ones(80))
    assert _influence(risk, 1, _hazards(risk, 1)).variance(samples) == pytest.approx(
        nudged[:-1], 1e-4
    )
    covariance = Cox(risk, np.arange(2), age[:, :0]).estimate()[0].covariance
    assert covariance[1, 1] == pytest.approx(nudged[-1] * 8 / 7, 0.05)


def test_a_cluster_without_events_is_bounded_on_one_side(certain, blobs):
    few = _few(blobs, [(t, 1) for t in range(1, 11)], [(12, 0)] * 10)
    result = survival(certain, few, **NAMES)
    last = result.curves.query("cluster == 1").iloc[-1]
    assert [last.survival, last.low, last.high] == pytest.approx([1, 0.025**0.1, 1])
    ratio, low, high = result.hazard_ratios.loc[1, ["ratio", *LIMITS]]
    assert ratio == low == 0 < high < 1
    assert result.p_value < 0.001
    assert "Cluster(s) 1 have no events" in repr(result)
    turned = survival(certain, few, **NAMES, reference=1).hazard_ratios
    assert turned.loc[0, ["ratio", *LIMITS]].tolist() == pytest.approx([np.inf, 1 / high, np.inf])


def test_ratios_that_run_to_infinity_are_withheld(certain, blobs):
    result = survival(certain, _few(blobs, [(1, 1), (2, 1)], [(3, 1), (4, 1)]), **NAMES)
    assert np.isnan(result.hazard_ratios.ratio[1])
    assert "no finite estimate" in repr(result)


@pytest.mark.parametrize(
    ("censored", "event", "types"),
    [
        (False, True, None),
        ("No", "yes", None),
        ("Alive", "Dead", None),
        ("0:LIVING", "1:DECEASED", None),
        (1, 2, None),
        ("well", "relapsed", {"died": ["well", "relapsed"]}),
        (1, 0, {"died": [1, 0]}),
    ],
)
def test_spellings_of_events(certain, sheet, censored, event, types):
    spelt = sheet.assign(died=np.where(sheet.died, event, censored))
    ours = survival(certain, spelt, **NAMES, types=types)
    assert ours.hazard_ratios.equals(survival(certain, sheet, **NAMES).hazard_ratios)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"died": ["well", "ill"] * 50}, {}, "not clear which value"),
        ({"is_censored": [0, 1] * 50}, {"event": "is_censored"}, "not clear which value"),
        ({"died": [0, 1, 2, 1] * 25}, {}, "have 3 values"),
        ({}, {"types": {"died": [0, 2]}}, "list two values"),
        ({"days": [3, -1] * 50}, {}, "row1 has a negative time"),
        ({"days": ["3", "long"] * 50}, {}, "must be numbers.*'long'"),
        ({"days": pd.date_range("2020-01-01", periods=100).astype(str)}, {}, "must hold numbers"),
        ({}, {"event": None}, "Name the columns"),
        ({}, {"time": None, "event": None}, "Name this table's columns"),
        ({}, {"adjust": "days"}, "different columns"),
        ({}, {"adjust": np.ones(100)}, "name columns"),
        ({"age": 3}, {"adjust": "age"}, "same in every row"),
        ({"months": lambda s: 12 * s.age}, {"adjust": ["age", "months"]}, "repeats the other"),
        ({}, {"reference": 3}, "numbered 0 to 2"),
    ],
)
def test_refusals(certain, sheet, columns, options, message):
    with pytest.raises(fm.FactormixError, match=message):
        survival(certain, sheet.assign(**columns), **NAMES | options)


def test_a_fit_holds_its_times(certain, blobs, sheet, tmp_path):
    assert certain.columns == list("abcde")
    assert set(certain.relate().column) == {"age"}
    certain.save(tmp_path / "fit.nc")
    given = survival(certain, sheet, **NAMES, adjust="age").hazard_ratios
    assert survival(fm.load(tmp_path / "fit.nc"), adjust="age").hazard_ratios.equals(given)
    assert survival(certain, sheet[["age"]], adjust="age").hazard_ratios.equals(given)
    curves, ratios = sections(certain)
    assert (curves.name, ratios.name) == ("survival", "hazard_ratios")
    assert list(curves.table) == ["cluster", "time", "survival", *LIMITS, "at_risk", "class"]
    assert (certain.predict(blobs[0].join(sheet[["days", "died"]])) == certain.labels).all()
    with pytest.raises(fm.FactormixError, match="does not hold 'stage'"):
        survival(certain, adjust="stage")


def test_few_samples_can_still_show_a_large_difference(certain, blobs, sheet):
    sheet = sheet.assign(days=sheet.days / 5.0 ** blobs[1], site=np.arange(100) % 8)
    assert survival(certain, sheet, **NAMES, samples="site").p_value < 0.01


def test_a_model_without_rows_has_no_times(certain, tmp_path):
    certain.save(tmp_path / "model.nc", rows=False)
    kept = Workings(fm.load(tmp_path / "model.nc")).clustering.kept
    assert kept.like.survival.values.size == 0


def test_the_option_names_two_columns(blobs, sheet):
    table = blobs[0].join(sheet[["days", "died"]])
    assert fm.inspect(table, survival=["days", "died"]).role["days"] == "follow-up"
    for bad in ("days", ("days", "days"), (sheet.days, sheet.died)):
        with pytest.raises(fm.FactormixError, match="names two columns"):
            fm.inspect(table, survival=bad)


def test_times_whose_points_may_part_thousands_get_a_note(read):
    text = "x;days;died\n1;1.355;1\n5;365;0\n3;2.091;1\n"
    notes = read(text, survival=("days", "died")).notes
    assert any(note.startswith("days: Points, as in 1.234") for note in notes)
    table = read(text, survival=("days", "died"), decimal=",")
    assert table.survival.values[:, 0].tolist() == [1355, 365, 2091]


def test_a_sheet_has_its_own_decimal_mark(read, tmp_path):
    data, path = "id,x\np,1.5\nq,2.5\nr,4.5\n", tmp_path / "sheet.csv"
    options = {"metadata": path, "survival": ("days", "died")}
    path.write_text("id;days;died\np;1.355,5;1\nq;36,5;0\nr;2.091;1\n")
    assert read(data, **options).survival.values[:, 0].tolist() == [1355.5, 36.5, 2091]
    path.write_text("id;days;died\np;1.355;1\nq;365;0\nr;2.091;1\n")
    assert any(note.startswith("days: Points") for note in read(data, **options).notes)


def test_named_merged_and_single_clusters(default_fit, sheet):
    assert sections(default_fit) == []
    merged = default_fit.rename({0: "slow", 1: "$fast$", 2: "$fast$"})
    result = survival(merged, sheet, **NAMES, reference="slow")
    ratios = result.hazard_ratios.set_index("class").ratio
    assert ratios["$fast$"] > ratios["slow"] == 1
    assert [section.name for section in sections_of(default_fit.cut(1), sheet, NAMES)] == [
        "survival"
    ]
    axes = Figure().subplots()
    assert result.plot({"slow": "teal"}, axes) is axes.figure
    assert {text.get_text() for text in axes.get_legend().texts} == {"slow", r"\$fast\$"}
    assert "#008080" in {line.get_color() for line in axes.lines}
    counts = [text.get_text() for text in result.plot().axes[0].texts]
    assert counts[0] == "At risk"
    assert counts[2] == "50"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "tables", "predicted"), [("lpa", 60, False), ("auto", 30, False), ("lpa", 30, True)]
)
def test_intervals_cover(model, tables, predicted):
    figures = surviving.measure(model, tables, predicted=predicted, repeats=4 if predicted else 5)
    print(figures.round(3).to_string())
    assert figures["counted"] > 0.8 * tables
    assert figures.filter(like="held").min() >= surviving.BAR
    assert figures.filter(like="alarm").max() <= surviving.FALSE_ALARMS
    recovered = figures.filter(regex="^ratio of 3(, adjusted)?$")
    assert recovered.tolist() == pytest.approx([surviving.RATIO] * len(recovered), surviving.BIAS)
    if model == "lpa" and not predicted:
        assert figures["ratio of 3, by labels"] < (1 - surviving.BIAS) * surviving.RATIO
