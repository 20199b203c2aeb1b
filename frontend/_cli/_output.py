"""The folder of results."""

import contextlib
import functools
import itertools
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import tomli_w

from factormix._fit import Checkpoints, claim
from factormix._results import Workings
from factormix._views import (
    Fit,
    as_text,
    assignments,
    cluster_effects,
    factor_files,
    figures,
    imputed,
    load_templates,
    markers,
    page_begun,
    page_without_figures,
    profiles,
    sections,
    with_figures,
    write_csv,
    write_frame,
)
from factormix._work import Work, crew
from factormix.core import FactormixError
from factormix.core.engine import replace_together, require_replaceable, whole_file
from factormix.registry.engine import registry

Columns = Mapping[str, Sequence[object]]

_RESULTS = (
    "fit.nc",
    "clusters.csv",
    "summary.json",
    "spec.toml",
    "profiles.csv",
    "markers.csv",
    "loadings.csv",
    "factor_correlations.csv",
    "factor_variances.csv",
    "factor_means.csv",
    "imputed.csv",
    "cluster_effects.csv",
    "log_odds.csv",
    "related.csv",
    "relevance.csv",
    "trajectories.csv",
    "contrast.csv",
    "regress.csv",
    "composition.csv",
    "composition-samples.csv",
    "pseudobulk.csv",
    "pseudobulk-sheet.csv",
    "survival.csv",
    "hazard_ratios.csv",
    "average_probabilities.csv",
    "models.csv",
    "report.html",
)
_OF_A_MAXIMUM = (
    "# The results in this folder are of this model's maximum-likelihood solution, which\n"
    "# `factormix select` found. `factormix fit` with this file gives the Bayesian fit instead.\n"
)


def _by_column(lines: list[dict[str, Any]]) -> dict[str, list[Any]]:
    return {name: [line[name] for line in lines] for name in lines[0]} if lines else {}


def _tables(fit: Fit, summary: Mapping[str, Any]) -> dict[str, Any]:
    relevance = [{"column": name, "relevance": p} for name, p in summary["relevance"].items()]
    return {
        "profiles.csv": profiles(fit),
        "markers.csv": markers(fit),
        "cluster_effects.csv": cluster_effects(fit),
        **factor_files(fit),
        "log_odds.csv": _by_column(summary["log_odds"]),
        "related.csv": _by_column(summary["related"]),
        "relevance.csv": _by_column(relevance),
        **{f"{section.name}.csv": section.table for section in sections(fit)},
    }


def _write_views(
    folder: Path, fit: Fit, summarise: Callable[[], Any], all_probabilities: bool
) -> None:
    clusters = assignments(fit, fit.ids, Workings(fit).probabilities, all_probabilities)
    write_frame(folder / "clusters.csv", clusters)
    summary = summarise()
    for name, table in _tables(fit, summary).items():
        if any(len(column) for column in table.values()):
            write_frame(folder / name, table)
    data = Workings(fit).table
    if data.n_missing and isinstance(data.values, np.ndarray):
        cells = imputed(fit).values()
        write_csv(folder / "imputed.csv", ["id", *fit.columns], [fit.ids, *cells])
    run = {"run": fit.settings, "data": data.reading.given()}
    heading = _OF_A_MAXIMUM if Workings(fit).run.is_maximum else ""
    texts = {
        "summary.json": summary.to_json(),
        "spec.toml": heading + tomli_w.dumps(fit.spec.to_dict() | run),
    }
    for name, text in texts.items():
        with whole_file(folder / name) as partial:
            partial.write_text(text, encoding="utf-8")


def load_writers() -> None:
    """What a fit's last steps would load on one core, with the others idle."""
    with contextlib.suppress(ImportError):  # It is met again where it matters.
        import h5netcdf  # noqa: F401
        import scipy.optimize  # noqa: F401

        load_templates()


def _results_in(folder: Path) -> list[str]:
    return [name for name in _RESULTS if (folder / name).exists()]


def _new_folder(within: Path) -> Path:
    names = (f"new-results{f'-{i}' * (i > 1)}" for i in itertools.count(1))
    folder = next(within / name for name in names if not os.path.lexists(within / name))
    try:
        folder.mkdir(0o700)  # The files that it is to replace may be private.
    except OSError as error:
        raise FactormixError(
            f"Cannot write to {within}: {error.strerror}. Its results are intact. Free some space, "
            "or choose another --out."
        ) from None
    return folder


@contextlib.contextmanager
def _replacing(folder: Path) -> Iterator[Path]:
    """Where to write. Earlier results give way all together, once the new ones are complete."""
    if not _results_in(folder):
        yield folder
        return
    new = _new_folder(folder)
    try:
        yield new
        sources = {folder / name: new / name for name in _results_in(new)}
        replace_together(sources, {folder / name for name in _RESULTS} - sources.keys())
    except FactormixError as error:
        kept = f" What was written of this run is in {new}." * bool(_results_in(new))
        raise FactormixError(
            f"{error} The earlier results in {folder} are unchanged.{kept}"
        ) from None
    else:
        shutil.rmtree(new, ignore_errors=True)
    finally:
        with contextlib.suppress(OSError):
            new.rmdir()


@attrs.frozen
class Output:
    folder: Path
    checkpoints: Checkpoints

    def write(
        self,
        fit: Fit,
        summarise: Callable[[], Any],
        all_probabilities: bool,
        models: Columns | None,
    ) -> None:
        """The fit first, since all that follows the models can be made again from it."""
        work = Work(lasts="a moment", runs_plugins=registry().has_plugins, in_background=True)
        # The fit is saved before an error here is met again.
        with contextlib.suppress(Exception), page_begun(fit):
            summarise()  # Or a fork would work these out too.
            sections(fit)
        with (
            crew().start([lambda: page_without_figures(fit, summarise())], work) as pages,
            _replacing(self.folder) as folder,
        ):
            fit.save(folder / "fit.nc", overwrite=True)
            if models:
                write_frame(folder / "models.csv", models)
            _write_views(folder, fit, summarise, all_probabilities)
            drawn = figures(fit)
            with whole_file(folder / "report.html") as partial:
                partial.write_bytes(with_figures(next(pages), drawn).encode())

    def is_finished(self) -> bool:
        """Whether the run in the checkpoints has written its results."""
        stored = self.folder / "fit.nc"
        return not self.checkpoints.exist() or (
            stored.exists() and stored.stat().st_mtime_ns >= self.checkpoints.written()
        )


@contextlib.contextmanager
def open_output(
    path: str | None, data: str, *, overwrite: bool, resume: bool = False
) -> Iterator[Output | None]:
    """Refuse a folder that is taken, unwritable or has a file open, before any work is done."""
    if resume and path is None:
        raise FactormixError("--resume needs the run's --out.")
    if path is None:
        yield None
        return
    folder = Path(path)
    try:
        started = Checkpoints(folder / "checkpoint").exist()
        present = _results_in(folder)
        if any((folder / name).resolve() == Path(data).resolve() for name in present):
            raise FactormixError(
                f"The results would replace the data, {data}. Choose another --out."
            )
        if (present or started) and not (overwrite or (resume and started)):
            raise FactormixError(
                f"{folder} already holds {present[0] if present else 'an unfinished run'}. Choose "
                "another "
                f"--out, or pass {'--resume to go on or ' * started}--overwrite to replace it."
            )
        for name in present:
            require_replaceable(folder / name)
        made = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise FactormixError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from None
    try:
        with claim(folder / "checkpoint") as checkpoints:
            try:
                yield Output(folder, checkpoints)
            finally:
                checkpoints.drop_lone_lock()
    finally:
        with contextlib.suppress(OSError):  # No empty folder is left behind a refusal.
            (folder / "checkpoint").rmdir()
            if made:
                folder.rmdir()


def finish(
    result: Fit,
    output: Output | None,
    all_probabilities: bool = False,
    models: Columns | None = None,
) -> None:
    """The answer is printed even if it cannot be written."""
    summarise = functools.cache(result.summary)
    try:
        if output:
            output.write(result, summarise, all_probabilities, models)
    finally:
        print(summarise())
    for section in sections(result):
        is_in_selection = models and section.name == "average_probabilities"
        if section.is_printed and not is_in_selection:
            print(f"\n{as_text(section)}")
    if output:
        print(f"\nResults are in {output.folder}. The report is {output.folder / 'report.html'}")
    else:
        print("\nNothing was written. Add --out DIR for each row's cluster and a report.")
