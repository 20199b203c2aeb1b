"""The code in our docs."""

import re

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
