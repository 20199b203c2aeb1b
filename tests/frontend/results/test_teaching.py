"""Asking, teaching, and known classes."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score

import factormix as fm

QUIET = {"jobs": 1, "progress": False}


def names_of(fit):
    return np.array(fit.names)[fit.labels]


def taught_in_rounds(fit, classes, rounds):
    truth = dict(zip(fit.ids, classes, strict=True))
    for _ in range(rounds):
        fit = fit.teach({name: truth[name] for name in fit.ask(5)})
    return fit


def first_of(fit, k, count=1):
    return fit.ids[fit.labels == k][:count]


def test_the_first_questions_cover_the_clusters(default_fit, fitted):
    for fit in (default_fit, fitted):
        assert sorted(fit.labels[np.isin(fit.ids, fit.ask(3))]) == [0, 1, 2]
    assert sorted(default_fit.ask(500)) == sorted(default_fit.ids)


def test_classes_may_join_clusters_and_divide_them(default_fit, blobs):
    frame, labels = blobs
    classes = np.where(labels > 0, "small", np.where(frame.e > 0, "high", "low"))
    taught = taught_in_rounds(default_fit, classes, 4)
    assert sorted(taught.names) == ["high", "low", "small"]
    assert np.mean(names_of(taught) == classes) > 0.9
    assert taught.sizes.tolist() == sorted(taught.sizes, reverse=True)
    assert (taught.teaching["answers"], default_fit.teaching) == (20, None)
    right = round(80 * taught.teaching["expected_right"])
    assert f"Of the other 80, about {right} " in str(taught.summary())


def test_rows_like_no_class_are_shown_as_new(default_fit):
    answers = {name: "ab"[k] for k in (0, 1) for name in first_of(default_fit, k, 8)}
    taught = default_fit.teach(answers)
    assert taught.names == ["a", "b", "new 2"]
    np.testing.assert_array_equal(taught.labels, default_fit.labels)
    assert taught.teaching["untaught_rows"] == 20
    np.testing.assert_allclose(taught.weights, default_fit.weights, atol=0.01)
    assert taught.teaching["expected_right"] < 64 / 84
    assert "20 rows resemble no taught class" in str(taught.summary())
    assert taught.ask(1)[0] in first_of(default_fit, 2, 20)


def test_teaching_adds_up_and_the_later_answer_stands(default_fit, tmp_path):
    a, b, c = (first_of(default_fit, k)[0] for k in range(3))
    at_once = default_fit.teach({a: "x", b: "y", c: "z"})
    default_fit.teach({c: "z", a: "slip"}).save(tmp_path / "fit.nc")
    in_turn = fm.load(tmp_path / "fit.nc").teach({b: "y"}).teach({a: "x"})
    assert in_turn.names == at_once.names == ["x", "y", "z"]
    np.testing.assert_allclose(in_turn.probabilities, at_once.probabilities)
    assert at_once.teach(dict.fromkeys([a, b, c], "?")).teaching["untaught_rows"] == 100


def test_a_row_that_cannot_be_told_is_not_asked_again(default_fit):
    first = default_fit.ask(1)[0]
    passed = default_fit.teach({first: "?"})
    assert first not in passed.ask(100)
    np.testing.assert_array_equal(passed.probabilities, default_fit.probabilities)


def test_names_and_answers_build_on_each_other(default_fit):
    a, b, c = (first_of(default_fit, k)[0] for k in range(3))
    named = default_fit.rename({0: "x", 1: "y"}).teach({c: "z"})
    assert named.names == ["x", "y", "z"]
    np.testing.assert_array_equal(named.labels, default_fit.labels)
    again = named.rename({"z": "y", "x": "w"}).teach({a: "w", b: "y"})
    assert names_of(again).tolist() == np.array(["w", "y", "y"])[default_fit.labels].tolist()
    assert again.teaching["answers"] == 3


def test_an_answer_that_agrees_changes_no_estimate(default_fit):
    named = default_fit.rename([*"xyz"])
    taught = named.teach({first_of(named, 0)[0]: "x"})
    np.testing.assert_allclose(taught.weights, named.weights, atol=0.005)
    np.testing.assert_allclose(taught.interval("weights"), named.interval("weights"), atol=0.03)


def test_one_slip_does_not_take_a_named_cluster(default_fit):
    named = default_fit.rename([*"xyz"])
    for row in named.ask(3):
        slipped = named.teach({row: "xyz"[named.labels[named.ids == row][0] - 1]})
        assert np.sum(names_of(slipped) != names_of(named)) <= 5


def test_a_lesson_outlasts_cuts_renaming_and_matching(default_fit):
    a, b, c = (first_of(default_fit, k, 2) for k in range(3))
    taught = default_fit.teach({a[0]: "x", b[0]: "y", c[0]: "z"})
    expected = taught.teach({c[1]: "z"})
    round_trip = taught.rename({"x": "w"}).rename({"w": "x"})
    for other in (taught.cut(2), round_trip, taught.match(default_fit)):
        again = other.teach({c[1]: "z"})
        assert again.names == expected.names
        np.testing.assert_allclose(again.probabilities, expected.probabilities)
    assert "y" not in taught.rename({"y": ""}).teach({c[1]: "z"}).names
    with pytest.warns(fm.FactormixWarning, match="'x' is now 'A'"):
        taught.match(default_fit.rename([*"ABC"]))


def test_a_class_that_is_nearly_spelt_like_another_is_warned_of(default_fit):
    with pytest.warns(fm.FactormixWarning, match="'retraites' is now a class of its own"):
        default_fit.rename({0: "Retraités"}).teach({"row1": "retraites"})


@pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
def test_copies_of_a_row_take_its_answer_and_other_namesakes_are_refused(blobs, quick):
    frame = blobs[0].iloc[[*range(100), 7]].rename(index={"row1": "row0"}).reset_index()
    fit = quick(frame, id="index", set={"shrinkage.factors": 1})
    assert names_of(fit.teach({"row7": "x"}))[[7, 100]].tolist() == ["x", "x"]
    with pytest.raises(fm.FactormixError, match="2 rows are named 'row0'"):
        fit.teach({"row0": "x"})


def test_known_classes_are_taught_to_the_default(default_fit, blobs):
    frame, labels = blobs
    known = pd.Series(np.array(["x", "y", "x"])[labels], frame.index)[::4]
    with pytest.warns(fm.FactormixWarning, match="matched by the index"):
        fit = fm.fit(frame, known=known, **QUIET)
    np.testing.assert_allclose(fit.probabilities, default_fit.teach(known).probabilities)
    assert fit.names == ["x", "y"]
    assert fit.teach({"row1": "w"}).teaching["answers"] == 26


def test_a_series_goes_by_its_index_where_rows_have_no_names(blobs, quick):
    fit = quick(blobs[0].reset_index(drop=True), set={"shrinkage.factors": 1})
    assert names_of(fit.teach(pd.Series({5: "x", 9: "y", 20: "z"})))[[5, 9, 20]].tolist() == [
        *"xyz"
    ]
    assert names_of(fit.teach(pd.Series({"6": "x", "10": "y"})))[[5, 9]].tolist() == [*"xy"]
    with pytest.warns(fm.FactormixWarning, match="count from 1"):
        fit.teach({6: "x"})


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ({"row100": "x"}, "no row 'row100'"),
        ({}, "no answer"),
        (["row1"], "Give the answers as"),
        (pd.DataFrame({"id": ["row1", "row1"], "class": ["x", "y"]}), "two classes"),
        (pd.DataFrame({"name": ["row1"], "kind": ["x"]}), "columns id and class"),
    ],
)
def test_answers_that_cannot_be_used_are_refused(default_fit, answers, message):
    with pytest.raises(fm.FactormixError, match=message):
        default_fit.teach(answers)


def test_a_named_model_warns_when_left_out_rows_belie_it(blobs, quick):
    frame, labels = blobs
    is_given = np.arange(100) % 2 == 0
    sound = quick(frame, known=np.where(is_given, labels, None), set={"shrinkage.factors": 1})
    assert not any("surer than" in text for text in sound.warnings)
    noise = np.random.default_rng(0).normal(size=(60, 150))
    known = np.where(np.arange(60) < 40, np.arange(60) % 3, None)
    overfitted = quick(noise, known=known, set={"shrinkage.factors": 1})
    assert any("surer than" in text for text in overfitted.warnings)


@pytest.mark.slow
def test_twenty_answers_beat_the_default_on_digits():
    data, digits = load_digits(return_X_y=True)
    fit = fm.fit(data, **QUIET)
    taught = taught_in_rounds(fit, digits, 4)
    assert adjusted_rand_score(digits, taught.labels) > adjusted_rand_score(digits, fit.labels)
    right = np.mean(names_of(taught) == digits.astype(str))
    assert abs(taught.teaching["expected_right"] - right) < 0.1


@pytest.mark.slow
def test_known_classes_of_tumours_are_as_right_as_they_are_sure(public_data):
    frame = pd.read_csv(public_data / "srbct.csv.gz")
    classes = frame.pop("label").astype(str).to_numpy(str)
    rights, saids, peers = [], [], []
    for first in range(4):
        is_given = np.arange(len(frame)) % 4 == first
        fit = fm.fit(frame, known=np.where(is_given, classes, None), **QUIET)
        rights.append(np.mean((names_of(fit) == classes)[~is_given]))
        saids.append(1 - fit.uncertainty[~is_given].mean())
        peer = LogisticRegression(max_iter=500).fit(frame[is_given], classes[is_given])
        peers.append(peer.score(frame[~is_given], classes[~is_given]))
    print(rights, saids, peers)
    assert np.mean(rights) > np.mean(peers) - 0.05
    assert np.mean(saids) < np.mean(rights) + 0.05


@pytest.mark.slow
@pytest.mark.parametrize("apart", [3, 5])
@pytest.mark.parametrize("how", ["asked", "known"])
def test_intervals_and_probabilities_of_taught_classes_come_true(apart, how):
    shares = np.array([0.5, 0.3, 0.2])
    centres = apart / np.sqrt(2) * np.eye(3, 6)
    hits, gaps = {"weights": [], "means": []}, []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        classes = rng.choice(3, 300, p=shares)
        fit = fm.fit(centres[classes] + rng.normal(size=(300, 6)), seed=seed, **QUIET)
        if how == "asked":
            taught = taught_in_rounds(fit, classes, 4)
        else:
            taught = fit.teach(dict(zip(fit.ids[::4], classes[::4], strict=True)))
        order = [taught.names.index(name) for name in "012"]
        for name, truth in {"weights": shares, "means": centres}.items():
            low, high = taught.interval(name)[:, order]
            hits[name].append(np.mean((low <= truth) & (truth <= high)))
        gaps.append(
            1 - taught.uncertainty.mean() - np.mean(names_of(taught) == classes.astype(str))
        )
    coverage = {name: np.mean(each) for name, each in hits.items()}
    print(coverage, np.mean(gaps))
    assert min(coverage.values()) >= 0.9
    assert abs(np.mean(gaps)) < 0.05
