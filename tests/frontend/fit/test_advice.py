"""A near miss is told what to write, and that does what was wanted."""

import re

import pandas as pd
import pytest

import factormix as fm

pytestmark = pytest.mark.filterwarnings("ignore::factormix.FactormixWarning")

SHORT = {"sweeps": 40, "chains": 1, "jobs": 1, "progress": False}
FLAGS = ["--truth", "kind", "--sweeps", 40, "--chains", 1, "--jobs", 1, "--quiet"]


def quoted(message):
    return re.findall(r"`([^`]+)`", str(message))


def advice(function, *arguments, **near_miss):
    with pytest.raises(fm.FactormixError) as refusal:
        function(*arguments, **near_miss)
    return quoted(refusal.value)


def keywords(code):
    return eval(f"dict({code})")


def test_both_ways_to_a_number_of_clusters_under_auto(blobs):
    cut, held = advice(fm.fit, blobs[0], n_clusters=2)
    found = fm.fit(blobs[0], **SHORT)
    assert (found.n_clusters, eval(f"found{cut}").n_clusters) == (3, 2)
    assert fm.fit(blobs[0], **SHORT | keywords(held)).n_clusters == 2


@pytest.mark.parametrize("name", ["k", "K", "n_components", "clusters", "n_cluster", "nclusters"])
def test_other_names_for_it_get_the_same_advice(blobs, name):
    expected = advice(fm.fit, blobs[0], n_clusters=2)
    assert advice(fm.fit, blobs[0], **{name: 2}) == expected
    assert advice(fm.fit, blobs[0], set={name: 2}) == expected


@pytest.mark.parametrize(
    ("model", "near_miss", "read", "wanted"),
    [
        ("mfa", {"k": 2}, lambda fit: fit.n_clusters, 2),
        ("imfa", {"n_clusters": 2}, lambda fit: fit.n_clusters, 2),
        ("imfa", {"set": {"mixing.components": 2}}, lambda fit: fit.n_clusters, 2),
        ("auto", {"n_factors": 3}, lambda fit: set(fit.n_factors), {3}),
        ("mifa", {"n_factors": 3}, lambda fit: set(fit.n_factors), {3}),
        ("mfa", {"random_state": 7}, lambda fit: fit.settings["seed"], 7),
        ("mfa", {"max_iter": 30}, lambda fit: fit.settings["sweeps"], 30),
        ("mfa", {"sweps": 30}, lambda fit: fit.settings["sweeps"], 30),
        ("mfa", {"init": "random"}, lambda fit: fit.spec.start, "random"),
        ("mfa", {"burnin": 9}, lambda fit: fit.settings["burn_in"], 9),
        ("mfa", {"set": {"seed": 7}}, lambda fit: fit.settings["seed"], 7),
        ("mfa", {"ignor": ["a", "b"]}, lambda fit: list(fit.columns), ["c", "d", "e"]),
        ("mfa", {"scaling": "pareto"}, lambda fit: fit.spec.scaling, "pareto"),
        ("mfa", {"set": {"scalng": "pareto"}}, lambda fit: fit.spec.scaling, "pareto"),
        ("mfa", {"set": {"alpha": 5}}, lambda fit: fit.spec.mixing.options["alpha"], 5),
    ],
)
def test_the_advice_of_fit_does_what_was_wanted(blobs, model, near_miss, read, wanted):
    (code,) = advice(fm.fit, blobs[0], model, **near_miss)
    assert read(fm.fit(blobs[0], model, **SHORT | keywords(code))) == wanted


def test_cores_are_jobs(blobs):
    for function in (fm.fit, fm.select):
        assert advice(function, blobs[0], "mfa", n_jobs=-1) == ["jobs=-1"]


@pytest.mark.parametrize(
    ("model", "near_miss", "counts"),
    [
        ("lpa", {"n_clusters": range(1, 3)}, [1, 2]),
        ("mfa", {"grid": {"k": [1, 2]}}, [1, 2]),
        ("imfa", {"n_components": 2}, [2]),
        ("mfa", {"set": {"k": 2}}, [2]),
    ],
)
def test_the_advice_of_select_does_what_was_wanted(blobs, model, near_miss, counts):
    (code,) = advice(fm.select, blobs[0], model, **near_miss)
    found = fm.select(blobs[0], model, **SHORT | keywords(code))
    assert sorted(set(found.table.clusters)) == counts


def refused(cli, *words):
    status, out, error = cli(*words)
    assert (status, out, error.count("\n")) == (2, "", 1)
    return error


def test_the_commands_ways_to_a_number_of_clusters(cli, csv):
    cut, held = quoted(refused(cli, "fit", csv, "--clusters", 2))
    for words in ([csv, "-k", 2], ["--n_clusters", 2, csv], [csv, "--k=2"], [csv, "--set", "k=2"]):
        assert quoted(refused(cli, "fit", *words)) == [cut, held]
    assert cli("fit", csv, *FLAGS, "--out", "DIR")[0] == 0
    assert cli(*cut.split()[1:])[0] == 0
    assert cli("fit", csv, *FLAGS, *held.split(), "--out", "held")[0] == 0
    assert [fm.load(out).n_clusters for out in ("DIR", "DIR/cut-2", "held")] == [3, 2, 2]


def test_the_advice_of_the_select_command(cli, csv):
    words = ["select", csv, "--model", "mfa", *FLAGS]
    (grid,) = quoted(refused(cli, *words, "--clusters", "1..2"))
    assert cli(*words, *grid.split(), "--out", "o")[0] == 0
    assert sorted(pd.read_csv("o/models.csv").clusters) == [1, 2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "d.csv", "--random-state", 7], "`--seed 7`"),
        (["fit", "d.csv", "--burn_in", 9], "`--burn-in 9`"),
        (["fit", "d.csv", "--set", "sweeps=9"], "`--sweeps 9`"),
        (["fit", "d.csv", "--mixing", "dp"], "`--set mixing=dp`"),
        (["fit", "d.csv", "--output", "o"], "`--out o`"),
        (["fit", "d.csv", "--overwrit", "--quiet"], "`--overwrite`"),
        (["fit", "d.csv", "--zebra"], "Unknown option '--zebra'"),
        (["fit", "d.csv", "e.csv"], "unrecognized arguments: e.csv"),
        (["report", "fit.nc", "--zebra"], "unrecognized arguments: --zebra"),
    ],
)
def test_stray_words_on_the_command_line(cli, words, message):
    assert message in refused(cli, *words)


def test_names_whose_values_are_not_ours_either(blobs):
    assert advice(fm.fit, blobs[0], scale=False) == ["scaling"]
    assert advice(fm.fit, blobs[0], covariance_type="full") == ["constraint"]
    assert advice(fm.fit, blobs[0], exclude="a") == ['ignore="a"']
    assert advice(fm.select, blobs[0], "lpa", range(1, 4)) == [
        'grid={"mixing.components": range(1, 5)}'
    ]
