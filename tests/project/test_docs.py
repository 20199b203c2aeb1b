"""The code in our docs."""

import gzip
import re
import shlex

import pytest
from commands import ROOT, pip_install, run
from marks import quick_only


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


ANALYSES = {
    "conditions.md": ["studies/kang.csv.gz"],
    "survival.md": ["studies/adrenal.csv.gz", "studies/adrenal_sheet.csv"],
    "trajectories.md": ["studies/paquid.csv.gz"],
    "profiles.md": ["textbook/pisaUSA15.csv.gz"],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_runs_from_file_to_figure(name, public_data, cli, tmp_path):
    for path in (public_data / file for file in ANALYSES[name]):
        content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
        (tmp_path / path.name.removesuffix(".gz")).write_bytes(content)
    page = ROOT / "docs" / name
    for line in "".join(blocks(page, "sh")).splitlines():
        status, _, errors = cli(*shlex.split(line)[1:])
        assert status == 0, errors
    for picture in re.findall(r"\]\(([\w-]+\.png)\)", page.read_text()):
        assert (tmp_path / picture).exists()
