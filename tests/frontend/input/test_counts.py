"""A column is a count by its own evidence, and not because its neighbours are."""

import numpy as np
import pandas as pd
import pytest

import factormix as fm
from factormix._input import read_data

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")
N = 200


def customers():
    rng = np.random.default_rng(0)
    rich = np.arange(N) % 2
    columns = {
        "birth_year": rng.integers(1945, 1997, N),
        "income": np.round(rng.normal(32_000 + 42_000 * rich, 6000)),
        "children": rng.integers(3, size=N),
        "days_since": rng.integers(100, size=N),
    }
    columns |= {f"spent_{j}": np.round(rng.lognormal(2.5 + 2 * rich, 0.7)) for j in range(7)}
    columns |= {f"orders_{j}": rng.poisson(1.5 + 3 * rich) for j in range(5)}
    columns |= {f"offer_{j}": 1 * (rng.random(N) < 0.07) for j in range(7)}
    frame = pd.DataFrame(columns)
    frame.loc[:7, "income"] = np.nan
    return frame, rich


def taxa(count, n_rows=N):
    rng = np.random.default_rng(1)
    rates = rng.lognormal(1, 1.5, count) * rng.lognormal(0, 0.8, (n_rows, count))
    depths = rng.lognormal(0, 0.4, (n_rows, 1))
    return pd.DataFrame(rng.poisson(rates * depths)).add_prefix("taxon ")


@pytest.mark.parametrize("named", [True, False])
def test_a_customers_birth_year_and_income_are_no_counts(named):
    frame = customers()[0]
    types = fm.inspect(frame if named else frame.to_numpy()).type.set_axis(frame.columns)
    assert "counts" not in {*types}
    assert types.days_since == "continuous"
    assert types.birth_year == types.income == "continuous"
    assert (types.children, types.offer_0, types.spent_0) == ("ordinal", "ordinal", "amounts")


def test_customers_get_their_segments_and_means():
    frame, rich = customers()
    fit = fm.fit(frame, truth=rich, jobs=1, progress=False)
    assert fit.ari > 0.95
    np.testing.assert_allclose(fit.means[:, 0], 1970, atol=4)
    np.testing.assert_allclose(np.sort(fit.means[:, 1]), [32_000, 74_000], rtol=0.05)


@pytest.mark.parametrize("count", [40, 100])
@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("collected", lambda rng: rng.integers(2021, 2023, N)),
        ("age", lambda rng: rng.integers(18, 80, N)),
        ("smoker", lambda rng: rng.integers(2, size=N)),
        ("pain", lambda rng: rng.integers(1, 6, N)),
        ("pH", lambda rng: rng.normal(7, 0.5, N)),
        ("z", lambda rng: np.round(rng.normal(0, 9, N))),
        ("reads", lambda rng: np.round(rng.lognormal(13, 0.4, N))),
    ],
)
def test_one_column_among_counts_is_judged_alone(count, name, draw):
    frame = taxa(count).assign(**{name: draw(np.random.default_rng(2))})
    for options in ({}, {"total": taxa(count).sum(axis=1)}):
        types = fm.inspect(frame, **options).type[frame.columns]
        assert types[name] in ("continuous", "ordinal")
        assert {*types.drop(name)} == {"counts"}


def test_a_word_is_counted_whatever_it_means():
    frame = taxa(100).assign(age=np.random.default_rng(0).poisson(0.3, N))
    assert {*fm.inspect(frame).type} == {"counts"}


def test_small_counts_are_no_codes_for_missing():
    rare = np.resize([0, 1, 2, 0, 1, 0, 3, 0, 2, 9], 30)
    assert "likely a code" in read_data(taxa(3, 30).assign(rare=rare), {}).doubts[0]
    assert read_data(taxa(40, 30).assign(rare=rare), {}).doubts == []
    assert (
        "-9 in rare"
        in read_data(taxa(40, 30).assign(rare=np.where(rare > 8, -9, rare)), {}).doubts[0]
    )


def test_a_mean_outside_its_columns_range_is_named(quick):
    frame = customers()[0]
    changes = {"mixing.components": 2, "shrinkage.factors": 0}
    (text,) = [w for w in quick(frame, types="counts", set=changes).warnings if "lie between" in w]
    assert "'birth_year=continuous'" in text
    assert not [text for text in quick(frame, set=changes).warnings if "lie between" in text]


def test_the_end_of_a_counts_tail_is_no_code():
    thinning = np.repeat([0, 1, 2, 3, 4, 5, 8], [60, 60, 40, 25, 11, 3, 1])
    even = np.append(np.resize(np.arange(6), 199), 8)
    frame = pd.DataFrame({"thinning": thinning, "even": even})
    (doubt,) = read_data(frame, {}).doubts
    assert doubt.startswith("8 in even is likely a code")
    assert read_data(frame, {"types": "counts"}).doubts == []
