"""Other people's packages, and the code in our docs."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from marks import quick_only

import factormix as fm

ROOT = Path(__file__).parents[1]
SHORT = "--truth kind --sweeps 200 --chains 2 --quiet"


def run(words, cwd, site=None, python=sys.executable):
    environment = os.environ | ({"PYTHONPATH": str(site)} if site else {})
    return subprocess.run(
        [python, *words], cwd=cwd, env=environment, capture_output=True, text=True, check=False
    )


def factormix(line, cwd, site):
    done = run(["-m", "factormix", *line.split()], cwd, site)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def pip_install(source, site):
    done = run(
        [
            "-m",
            "pip",
            "install",
            "--no-deps",
            "--no-index",
            "--no-build-isolation",
            "--target",
            str(site),
            ".",
        ],
        source,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(("name", "kind"), [("mfm", "mixing"), ("horseshoe", "shrinkage")])
@pytest.mark.slow
def test_an_example_package(name, kind, csv, tmp_path):
    source, site = (
        shutil.copytree(ROOT / f"examples/factormix-{name}", tmp_path / "source"),
        tmp_path / "site",
    )
    pip_install(source, site)
    assert not re.search(r"factormix[\w.]*\._", (source / f"factormix_{name}.py").read_text())
    assert f"[factormix-{name}]" in factormix("parts", tmp_path, site).stdout
    assert f"{name} passed" in factormix(f"check {name}", tmp_path, site).stdout
    (tmp_path / "spec.toml").write_text(f'placement = "lamb"\n{kind} = "{name}"\n')
    assert "lamb +" in factormix(f"fit {csv.name} --model spec.toml {SHORT}", tmp_path, site).stdout
    factormix(
        f"fit {csv.name} --model imifa --set {kind}={name} --jobs 2 {SHORT} --out o", tmp_path, site
    )
    assert name not in fm.parts()[kind]
    fit = fm.load(tmp_path / "o")
    assert getattr(fit.spec, kind).name == name
    assert fit.predict(csv).tolist() == fit.labels.tolist()
    fit.report(tmp_path / "without-the-plugin.html")


BROKEN = {
    "unloadable": "import no_such_module",
    "usurper": "class Mine(fm.parts()['mixing']['dp']): pass\n"
    "@fm.hookimpl\ndef factormix_mixing(): return [Mine]",
    "signature": "@fm.hookimpl\ndef factormix_mixing(extra): return []",
    "misspelt": "@fm.hookimpl\ndef factormix_mixng(): return []",
    "muddled": "@fm.hookimpl\ndef factormix_mixing(): return [int]",
}


def test_broken_plugins_are_named_and_hurt_nothing(csv, tmp_path):
    for name, code in BROKEN.items():
        (tmp_path / f"{name}.py").write_text(f"import factormix as fm\n{code}\n")
        info = tmp_path / f"acme_{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: acme-{name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[factormix]\n{name} = {name}\n")
    done = factormix(f"fit {csv.name} --model mfa {SHORT}", tmp_path, tmp_path)
    assert "ARI 1.000" in done.stdout
    assert all(f"'acme-{name}' was left out" in done.stderr for name in BROKEN)
    assert "'dp' is taken by factormix" in done.stderr


def test_the_script_post_processor(tmp_path):
    done = run([ROOT / "examples/script_post_processor.py"], tmp_path)
    assert "95% interval: [0." in done.stdout, done.stderr


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)


PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if blocks(page, "python")
]


QUICK_PAGES = [ROOT / name for name in ("README.md", "docs/results.md", "docs/after.md")]


@pytest.mark.parametrize("page", quick_only(PAGES, *QUICK_PAGES), ids=lambda page: page.name)
def test_the_docs_code_runs(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")))
    done = run(["page.py"], tmp_path)
    assert done.returncode == 0, done.stderr
    for picture in {*re.findall(r"\]\(([\w-]+\.png)\)", page.read_text())}:
        assert (tmp_path / picture).exists()
        assert (page.parent / picture).exists()


def test_the_walk_through(tmp_path):
    page = ROOT / "CONTRIBUTING.md"
    for text in (*blocks(page, "python"), *blocks(page, "toml")):
        (tmp_path / text.splitlines()[0].removeprefix("# ")).write_text(text)
    pip_install(tmp_path, tmp_path / "site")
    done = run(["-m", "pytest", "-q", "test_ridge.py"], tmp_path, tmp_path / "site")
    assert "1 passed" in done.stdout, done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_clean_install(origin, csv, tmp_path):
    """Of the last commit, with an example package on top. It downloads the dependencies."""
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    python, target = tmp_path / "env/bin/python", f"git+{ROOT.as_uri()}"
    if origin == "wheel":
        assert (
            run(["-m", "pip", "wheel", "--no-deps", target], tmp_path, python=python).returncode
            == 0
        )
        target = next(tmp_path.glob("*.whl"))
    for package in (target, shutil.copytree(ROOT / "examples/factormix-mfm", tmp_path / "mfm")):
        assert run(["-m", "pip", "install", package], tmp_path, python=python).returncode == 0
    line = f"-m factormix fit {csv.name} --model imifa --set mixing=mfm --jobs 2 {SHORT} --out o"
    done = run(line.split(), tmp_path, python=python)
    assert (tmp_path / "o/report.html").exists(), done.stderr
    assert run(["-c", "import core"], tmp_path, python=python).returncode == 1


@pytest.mark.slow
@pytest.mark.parametrize("resolution", ["lowest-direct", "highest"])
def test_the_bounds_on_dependencies_are_true(resolution, tmp_path):
    """It downloads uv and the dependencies, and runs the tests that lean on libraries."""
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    python = tmp_path / "env/bin/python"
    package = f"factormix[anndata,dask,fcs,stats] @ git+{ROOT.as_uri()}"
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (
        project["optional-dependencies"][name] for name in ("anndata", "dask", "fcs", "stats")
    )
    direct = [*project["dependencies"], *(need for needs in extras for need in needs)]
    tests = [
        ROOT / f"tests/test_{n}.py" for n in ("formats", "readers", "records", "large", "ecosystem")
    ]
    for words in (
        ["pip", "install", "uv", "pytest", "openpyxl"],
        ["uv", "pip", "install", "--resolution", resolution, package, *direct],
        ["pytest", "-q", "-p", "no:cacheprovider", *tests],
    ):
        done = run(["-m", *words], tmp_path, python=python)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr
