"""Long data, from reading to the report."""

import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import factormix as fm
from factormix._input import read_data
from factormix.core.partitions import adjusted_rand

LONG = {"subject": "id", "time": "age"}
QUIET = {"jobs": 1, "progress": False}
SHORT = {"sweeps": 400, "chains": 2, **QUIET}
EFFECT = 2.0


def mean_score(declines, age):
    return 50 - declines * 2.0 * (age - 60)


def study(n=120, seed=0, spread=3.0):
    """A third decline. People enter at any age, come at uneven times, and drop out."""
    rng = np.random.default_rng(seed)
    declines = rng.random(n) < 1 / 3
    who = np.repeat(np.arange(n), rng.integers(1, 8, n))
    waited = pd.Series(rng.uniform(0.5, 1.5, len(who))).groupby(who).cumsum().to_numpy()
    age = rng.uniform(60, 66, n)[who] + waited
    own = rng.normal(0, spread, n)[who] + rng.normal(0, 0.2, n)[who] * (age - 66)
    treated = rng.integers(2, size=len(who))
    score = mean_score(declines[who], age) + own + EFFECT * treated + rng.normal(0, 1.5, len(who))
    return pd.DataFrame(
        {
            "id": [f"p{i}" for i in who],
            "age": age,
            "score": score,
            "treated": treated,
            "kind": np.where(declines, "declines", "stable")[who],
            "carrier": (rng.random(n) < np.where(declines, 0.7, 0.2))[who].astype(int),
            "years": rng.exponential(np.where(declines, 3, 9))[who],
            "died": (rng.random(n) < 0.8)[who].astype(int),
        }
    )


def read(frame, **options):
    return read_data(frame, LONG | options)


def fitted(frame, *model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.FactormixWarning)
        return fm.fit(frame, *model, **LONG | SHORT | options)


@pytest.fixture(scope="module")
def visits():
    return study()


@pytest.fixture(scope="module")
def fit(visits):
    roles = {"truth": "kind", "relate": "carrier", "survival": ("years", "died")}
    return fitted(visits, adjust="treated", **roles)


def test_visits_in_any_order_are_gathered_by_subject(visits):
    frame = visits[["id", "age", "score", "carrier", "kind"]].assign(months=12 * visits.age)
    frame.loc[frame.id.duplicated(), "kind"] = None
    frame.loc[0, "age"] = np.nan
    mixed = frame.sample(frac=1, random_state=0)
    table = read(mixed, truth="kind")
    assert table.ids.tolist() == mixed.id.unique().tolist()
    assert table.truth.tolist() == visits.groupby("id").kind.first()[table.ids].tolist()
    assert table.visits.outcomes == ("score",)
    own = table.visits.take(np.flatnonzero(table.ids == "p1"))
    np.testing.assert_array_equal(own.values[:, 0], visits.score[visits.id == "p1"])
    notes = " ".join(table.notes)
    assert "never changes within a subject: carrier" in notes
    assert "is the time in other units: months" in notes
    assert "1 visit(s) have no time" in notes


def test_at_shared_times_the_table_is_the_pivot():
    frame = pd.DataFrame({"id": np.repeat(list("abcdef"), 3), "age": [1, 2, 4] * 6})
    frame = frame.assign(score=np.random.default_rng(0).normal(size=18)).drop(index=4)
    table = read(frame)
    assert table.columns == ["score at 1", "score at 2", "score at 4"]
    np.testing.assert_array_equal(table.values, frame.pivot(index="id", columns="age"))
    assert table.fingerprint() != read(frame.assign(age=frame.age**2)).fingerprint()


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"time": None}, "need both subject"),
        ({}, {"id": "age"}, "Leave out id"),
        ({"age": "2020-01-02"}, {}, "must hold numbers"),
        (
            {"age": lambda d: d.age.astype(object).where(d.index != 3, "late")},
            {},
            "row 4 has 'late'",
        ),
        ({"age": lambda d: d.age.where(d.index != 3, np.inf)}, {}, "row 4 has 'inf'"),
        ({"id": lambda d: d.id.where(d.index != 3)}, {}, "'id' is empty in row 4"),
        ({"id": lambda d: d.index}, {}, "0 columns change between the visits"),
        ({"age": 3.0}, {}, "2 different times"),
        ({}, {"relate": "treated"}, "one value for each subject, and 'treated' changes"),
        ({}, {"types": {"treated": "ordinal"}}, "is of measurements"),
        ({}, {"model": "imifa"}, "knows nothing of times"),
        ({}, {"set": {"shrinkage.factors": 2}}, "no use for the setting shrinkage"),
        ({}, {"set": {"reduce": 2}}, "no use for the setting reduce"),
        ({}, {"set": {"constraint": "UUU"}}, "share their random effects"),
        ({}, {"set": {"placement.degree": 1, "placement.random": 3}}, "at most 2"),
        ({"age": lambda d: d.age > 65}, {"set": {"placement.degree": 2}}, "numbers|distinct times"),
    ],
)
def test_bad_input_is_refused(visits, changes, options, message):
    with pytest.raises(fm.FactormixError, match=message):
        fitted(visits[["id", "age", "score", "treated"]].assign(**changes), **options)


def test_the_warning_on_long_data_names_the_way_out(visits):
    doubts = read_data(visits[["id", "age", "score"]], {"id": "id"}).doubts
    assert any("subject='id' and time='age'" in doubt for doubt in doubts)


def test_the_default_finds_the_curves_and_the_classes(fit, visits):
    assert fit.ids.tolist() == visits.id.unique().tolist()
    assert (fit.n_clusters, fit.spec.placement.options["degree"]) == (2, 1)
    assert fit.ari > 0.7
    curves = fit.trajectories([62, 70])
    expected = mean_score(curves.cluster, curves.time) + EFFECT / 2
    np.testing.assert_allclose(curves.estimate, expected, atol=2)
    assert (curves.low < curves.estimate).all()
    np.testing.assert_allclose(fit.effects, EFFECT, atol=0.5)
    assert not fit.outliers.any()


def test_a_saved_fit_predicts_from_any_visits(fit, visits, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = fm.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(loaded.predict_proba(visits), fit.probabilities, atol=1e-12)
    pd.testing.assert_frame_equal(loaded.trajectories(), fit.trajectories())
    new = pd.DataFrame({"id": ["b", "a", "b"], "age": [63.3, 69.1, 67.7], "score": [44, 51, 35]})
    new = new.assign(treated=0)
    assert loaded.predict(new).tolist() == [1, 0]
    assert loaded.typicality(new.assign(score=[44, 90, 35]))[1] < 0.01
    with pytest.raises(fm.FactormixError, match="lack 'age'"):
        loaded.predict(new.drop(columns="age"))
    with pytest.warns(fm.FactormixWarning, match="outside the fitted times"):
        loaded.predict(new.assign(age=[63.3, 69.1, 80]))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
def test_the_rest_of_an_analysis_takes_subjects(fit, visits, tmp_path):
    named = fit.rename(["stable", "$<b>declines"])
    assert named.trajectories([65])["class"].tolist() == named.names
    pd.testing.assert_frame_equal(named.relate(visits, "carrier"), named.relate())
    assert named.contrast().p.max() < 0.001
    assert named.survival(visits, time="years", event="died").hazard_ratios.low.max() > 1.2
    with pytest.raises(fm.FactormixError, match="'treated' changes"):
        fit.relate(visits, "treated")
    stable, declining = fit.trajectories([70]).estimate
    merged = fit.rename(["all", "all"]).trajectories([70]).estimate.item()
    share = (stable - merged) / (stable - declining)
    assert share == pytest.approx(fit.weights[1], abs=0.02)  # Under half its posterior's spread.
    occasions = [float(column.split()[-1]) for column in fit.columns]
    np.testing.assert_allclose(fit.trajectories(occasions).estimate, fit.means.ravel())
    for each, has_curves in ((named, True), (fit.cut(3), False)):
        each.report(tmp_path / "page.html", overwrite=True)
        page = (tmp_path / "page.html").read_text()
        assert ("<h2>Trajectories</h2>" in page) == has_curves
    with pytest.raises(fm.FactormixError, match="have no curves"):
        fit.cut(3).trajectories()


def test_what_needs_a_plain_table_is_refused(fit, tmp_path):
    calls = fit.simulate, lambda: fit.match(fit), lambda: fit.save(tmp_path / "f.nc", rows=False)
    for call in calls:
        with pytest.raises(fm.FactormixError, match="not offered for a fit of subjects' visits"):
            call()


@pytest.mark.slow
def test_the_command_repeats_its_fit_from_the_spec(visits, cli, tmp_path):
    visits.to_csv(tmp_path / "visits.csv", index=False)
    roles = "--subject id --time age --adjust treated --predictors carrier --truth kind"
    for line in (
        f"fit visits.csv {roles} --sweeps 300 --jobs 1 --out one",
        "fit visits.csv --model one/spec.toml --jobs 1 --out two",
        "predict one visits.csv --out new.csv",
        "plot one trajectories --out curves.png",
        "survival one visits.csv --time years --event died",
        f"inspect visits.csv {roles}",
        f"select visits.csv {roles} --model growth --grid mixing.components=1..2 --sweeps 300 "
        "--jobs 1 --out three",
    ):
        status, _, errors = cli(*line.split())
        assert status == 0, errors
    assert tomllib.loads((tmp_path / "one/spec.toml").read_text())["data"]["time"] == "age"
    first, second = ((tmp_path / name / "trajectories.csv").read_text() for name in ("one", "two"))
    assert first == second
    own, new = (pd.read_csv(tmp_path / name) for name in ("one/clusters.csv", "new.csv"))
    pd.testing.assert_frame_equal(new[own.columns[:3]], own.iloc[:, :3])
    assert pd.read_csv(tmp_path / "one/log_odds.csv").low.max() > 0
    assert (tmp_path / "three/trajectories.csv").exists()


@pytest.mark.slow
def test_a_run_is_resumed(visits, tmp_path):
    frame = visits[["id", "age", "score"]]
    lengths = {"burn_in": 100, "thin": 1}
    fitted(frame, sweeps=150, checkpoint=tmp_path, **lengths)
    resumed = fitted(frame, sweeps=200, checkpoint=tmp_path, resume=True, **lengths)
    whole = fitted(frame, sweeps=200, **lengths)
    np.testing.assert_array_equal(resumed.probabilities, whole.probabilities)


@pytest.mark.slow
@pytest.mark.parametrize("mixing", ["dp", "overfitted"])
def test_a_mixing_prior_learns_the_classes(visits, mixing):
    frame = visits[["id", "age", "score", "treated", "kind"]]
    fit = fitted(frame, set={"mixing": mixing}, adjust="treated", truth="kind", sweeps=1000)
    assert fit.ari > 0.7


@pytest.mark.slow
def test_several_outcomes_with_gaps_and_known_classes(visits):
    rng = np.random.default_rng(1)
    speed = visits.age * (visits.kind == "stable") / 10 + rng.normal(size=len(visits))
    frame = visits[["id", "age", "score", "kind"]].assign(speed=speed.where(visits.index % 3 > 0))
    frame["seen"] = frame.kind.where(frame.id.str.len() == 2)
    frame.loc[frame.id == "p50", ["score", "speed"]] = np.nan
    fit = fitted(frame, truth="kind", known="seen")
    assert fit.ari > 0.9
    assert sorted(fit.names) == ["declines", "stable"]
    assert fit.trajectories().outcome.unique().tolist() == ["score", "speed"]
    assert len(fit.plot.trajectories().axes) == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
def test_select_tests_the_number_of_classes(visits):
    frame = visits[["id", "age", "score", "treated"]]
    changes = {"placement.degree": 1}
    options = {"adjust": "treated", "bootstraps": 19, **LONG, **SHORT}
    found = fm.select(frame, "growth", {"mixing.components": [1, 2, 3]}, set=changes, **options)
    table = found.table.set_index("clusters")
    assert table.p_value[2] == 0.05 < table.p_value[3]
    assert found.maximum.score_samples(frame).sum() == pytest.approx(table.log_likelihood[2])
    np.testing.assert_allclose(found.maximum.predict_proba(frame), found.maximum.probabilities)
    np.testing.assert_allclose(found.maximum.imputed, found.best.imputed, atol=2)
    gaps = found.best.imputed_sd > 0
    ratios = found.maximum.imputed_sd[gaps] / found.best.imputed_sd[gaps]
    assert 0.9 < np.median(ratios) < 1  # A maximum takes its parameters as known.


@pytest.mark.slow
def test_intervals_cover_and_probabilities_come_true():
    covered = {"curves": [], "effects": [], "weights": []}
    said, right, ranks = [], [], []
    model = {"placement.degree": 1, "mixing.components": 2}
    for seed in range(100):
        frame = study(200, seed, spread=5.0)[["id", "age", "score", "treated", "kind"]]
        fit = fitted(frame, "growth", set=model, adjust="treated", truth="kind", sweeps=600)
        curves = fit.trajectories([63, 66, 69])
        declines = int(curves[curves.time == 69].estimate.argmin())
        usual = EFFECT * frame.groupby("id").treated.first().mean()
        truth = mean_score(curves.cluster == declines, curves.time) + usual
        covered["curves"] += list((curves.low < truth) & (truth < curves.high))
        low, high = fit.interval("effects")[:, 0, 0]
        covered["effects"].append(low < EFFECT < high)
        low, high = fit.interval("weights")[:, declines]
        covered["weights"].append(low < 1 / 3 < high)
        new = study(50, 1000 + seed, spread=5.0).groupby("id").head(2)
        new = new[new.age.between(frame.age.min(), frame.age.max())]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fm.FactormixWarning)
            said += list(fit.predict_proba(new)[:, declines])
            ranks += list(fit.typicality(new))
        right += list(new.groupby("id", sort=False).kind.first() == "declines")
    rates = {name: np.mean(hits) for name, hits in covered.items()}
    assert min(rates.values()) >= 0.9, rates
    bins = stats.binned_statistic(said, [said, right], bins=5, range=(0, 1)).statistic
    np.testing.assert_allclose(*bins, atol=0.06)
    assert np.mean(np.array(ranks) < 0.1) == pytest.approx(0.1, abs=0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
def test_paquid_has_the_published_maxima(public_data):
    frame = pd.read_csv(public_data / "studies/paquid.csv.gz")
    found = fm.select(
        frame[["subject", "age65", "normMMSE", "CEP"]],
        "growth",
        set={"placement.degree": 2},
        subject="subject",
        time="age65",
        adjust="CEP",
        **QUIET,
    )
    table = found.table.set_index("clusters").loc[[1, 2, 3]]
    assert table.parameters.tolist() == [11, 15, 19]
    np.testing.assert_allclose(table.log_likelihood[:2], [-8920.623, -8899.228], atol=0.01)
    assert table.log_likelihood[3] > -8891.351
    assert found.maximum.sizes.tolist() == [438, 62]


@pytest.mark.slow
def test_the_default_tells_girls_from_boys(public_data):
    frame = pd.read_csv(public_data / "studies/berkeley_growth.csv.gz")
    fit = fm.fit(frame.drop(columns="label"), subject="subject", time="time", **QUIET)
    sexes = frame.groupby("subject").label.first()[fit.ids].to_numpy(str)
    assert adjusted_rand(sexes, fit.labels) > 0.5


def test_what_is_doubtful_in_long_data_is_named(visits):
    scores = visits[["id", "age", "score"]]
    assert not read(scores).doubts
    coded = scores.assign(age=scores.age.mask(scores.index < 3, 999))
    assert "999" in read(coded).doubts[0] and not read(coded, missing=[999]).doubts
    assert "7 visit(s) repeat" in read(pd.concat([scores, scores[:7]])).doubts[0]
    shouted = pd.concat([scores, scores[:1].assign(id="P0")])
    assert "'p0' and 'P0'" in read(shouted).doubts[0]
    numbered = read(scores.assign(visit=scores.groupby("id").cumcount() + 1))
    assert numbered.visits.outcomes == ("score",)
    with pytest.raises(fm.FactormixError, match="goes exactly with the time"):
        read(scores.assign(months=12 * scores.age), adjust="months")


@pytest.mark.parametrize("role", ["adjust", "predictors", "relate"])
def test_a_value_written_at_one_visit_is_no_gap(visits, role):
    once = visits.assign(years=visits.years.mask(visits.id.duplicated()))
    once = once[["id", "age", "score", "years"]]
    table = read(once, **{role: "years"})
    assert not any("gap" in text for text in [*table.notes, *table.doubts])
    table = read(once.assign(years=once.years.mask(once.id == "p0")), **{role: "years"})
    assert any("gap" in text for text in table.notes)


@pytest.mark.slow
def test_doubtful_subjects_are_no_disagreement_and_a_merger_keeps_means_on_the_curves():
    rng = np.random.default_rng(0)
    who = np.repeat(np.arange(180), rng.choice([1, 6], 180, p=[0.2, 0.8]))
    age = 60.0 + 4 * pd.Series(who).groupby(who).cumcount().to_numpy()
    slopes = rng.choice([-1, 0, 1], 180, p=[0.55, 0.3, 0.15])
    score = slopes[who] * (age - 60) + rng.normal(0, 4, 180)[who] + rng.normal(0, 2, len(who))
    frame = pd.DataFrame({"id": who, "age": age, "score": score})
    fit = fitted(frame, "growth", set={"placement.degree": 1}, sweeps=3000)
    assert fit.diagnostics["agreement"] > 0.95
    merged = fit.rename({0: "ok", 1: "ok", 2: "bad"})
    np.testing.assert_allclose(merged.means[:, -1], merged.trajectories([80]).estimate)
