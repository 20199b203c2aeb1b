"""The note that a column may have no order names only those that are in doubt."""

import numpy as np
import pandas as pd
import pytest

from factormix._input import read_data

WELL = np.array(["1 Extremely well", "2 Quite well", "3 Not too well", "4 Not well at all"])


@pytest.fixture(scope="module")
def survey():
    """Ratings and a party scale follow one trait. The third choice's voters lie between."""
    rng = np.random.default_rng(0)
    trait = rng.normal(size=600)

    def answers(cuts):
        return np.digitize(trait + 0.6 * rng.normal(size=600), cuts)

    frame = pd.DataFrame({f"q{j}": WELL[answers([-1, 0, 1])] for j in range(4)})
    frame["party"] = 1 + answers([-1.5, -1, -0.3, 0.3, 1, 1.5])
    frame["vote"] = np.array([1, 3, 2])[answers([-0.2, 0.2])]
    frame["sex"] = rng.integers(1, 3, 600)
    return frame


def doubted(frame, **options):
    notes = [note for note in read_data(frame, options).notes if "=categorical" in note]
    return [name for note in notes for name in note.partition(":")[0].split(", ")]


def test_codes_whose_order_the_other_columns_belie_are_named(survey):
    assert doubted(survey) == ["vote"]
    assert "--types 'vote=categorical'" in read_data(survey, {}).notes[0]


@pytest.mark.parametrize("types", [{"vote": "categorical"}, {"vote": "ordinal"}, "ordinal"])
def test_a_type_that_is_given_settles_it(survey, types):
    assert doubted(survey, types=types) == []


def test_unrelated_codes_are_in_doubt_unless_they_are_a_battery(survey):
    rng = np.random.default_rng(1)
    ratings = {f"r{j}": rng.integers(1, 6, 600) for j in range(5)}
    frame = survey.assign(region=rng.integers(1, 7, 600), children=rng.poisson(1, 600), **ratings)
    assert doubted(frame) == ["vote", "region"]
    belied, untested = (note for note in read_data(frame, {}).notes if "=categorical" in note)
    assert "suggest none" in belied
    assert "cannot confirm" in untested


def test_numbered_answers_are_in_doubt_unless_their_words_agree(survey):
    names = np.array(["", "1 Smith", "2 Jones", "3 Other"])
    jumbled = np.array(["", "1 Agree", "2 Disagree", "3 Neutral"])
    frame = survey.assign(vote=names[survey.vote], view=jumbled[survey.vote[::-1]])
    assert doubted(frame) == ["vote", "view"]


def test_so_are_labelled_codes(survey, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    frame = pd.DataFrame({"often": survey.party.clip(1, 3), "vote": survey.vote}, dtype=float)
    labels = {
        "often": {1: "Never", 2: "Sometimes", 3: "Always"},
        "vote": {1: "Smith", 2: "Jones", 3: "Other"},
    }
    pyreadstat.write_dta(frame, str(tmp_path / "survey.dta"), variable_value_labels=labels)
    assert doubted(tmp_path / "survey.dta") == ["vote"]
