"""Other people's packages."""

import re
import shutil

import pytest
from commands import ROOT, SHORT, pip_install, run

import factormix as fm


def factormix(line, cwd, site):
    done = run(["-m", "factormix", *line.split()], cwd, site)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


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
    assert (
        "placement lamb"
        in factormix(f"fit {csv.name} --model spec.toml {SHORT}", tmp_path, site).stdout
    )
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


def test_a_file_that_a_plugin_leaves_open_is_written(csv, tmp_path):
    (tmp_path / "logging_part.py").write_text(
        "import factormix as fm\n"
        "from factormix.plugins.post.binder import Binder\n"
        "import builtins\n"
        "builtins.log = open('log.txt', 'w')\n"
        "builtins.log.write('loaded')\n"
        "class Logged(Binder):\n"
        "    name = 'logged'\n"
        "@fm.hookimpl\n"
        "def factormix_post():\n"
        "    return [Logged]\n"
    )
    (info := tmp_path / "acme_log-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-log\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[factormix]\nlog = logging_part\n")
    done = factormix(f"fit {csv.name} --model mfa {SHORT}", tmp_path, tmp_path)
    assert "left out" not in done.stderr
    assert (tmp_path / "log.txt").read_text() == "loaded"
