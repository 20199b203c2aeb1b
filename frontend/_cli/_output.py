"""The folder of results."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import attrs
import tomli_w

from factormix._fit._plan import Checkpoints, claim
from factormix._results import Fit
from factormix._results._tables import assignments, write_csv
from factormix.core import FactormixError
from factormix.core._files import whole_file

_RESULTS = (
    "fit.nc",
    "clusters.csv",
    "summary.json",
    "spec.toml",
    "imputed.csv",
    "models.csv",
    "report.html",
)


@attrs.frozen
class Output:
    folder: Path
    checkpoints: Checkpoints

    def write(self, fit: Fit) -> None:
        """The fit first, since all the rest can be made again from it."""
        fit.save(self.folder / "fit.nc", overwrite=True)
        for name in _RESULTS[1:]:  # An older run's files must not outlast it.
            (self.folder / name).unlink(missing_ok=True)
        table = assignments(fit, fit.ids, fit.probabilities)
        write_csv(self.folder / "clusters.csv", list(table), list(table.values()))
        if fit.draws.imputed.size:
            write_csv(self.folder / "imputed.csv", ["id", *fit.columns], [fit.ids, *fit.imputed.T])
        run = {"run": fit.settings, "data": fit._table.reading.given()}
        texts = {
            "summary.json": fit.summary().to_json(),
            "spec.toml": tomli_w.dumps(fit.spec.to_dict() | run),
        }
        for name, text in texts.items():
            with whole_file(self.folder / name) as partial:
                partial.write_text(text, encoding="utf-8")
        fit.report(self.folder / "report.html", overwrite=True)


@contextlib.contextmanager
def open_output(
    path: str | None, data: str, *, overwrite: bool, resume: bool = False
) -> Iterator[Output | None]:
    """Refuse a folder that is taken or unwritable, before any work is done."""
    if resume and (overwrite or path is None):
        raise FactormixError("--resume needs the run's --out, and cannot go with --overwrite.")
    if path is None:
        yield None
        return
    folder = Path(path)
    try:
        begun = Checkpoints(folder / "checkpoint").exist()
        present = [name for name in _RESULTS if (folder / name).exists()]
        if any((folder / name).resolve() == Path(data).resolve() for name in present):
            raise FactormixError(
                f"The results would replace the data, {data}. Choose another --out."
            )
        if (present or begun) and not (overwrite or (resume and begun)):
            raise FactormixError(
                f"{folder} already holds {present[0] if present else 'an unfinished run'}. Choose "
                "another "
                f"--out, or pass {'--resume to go on or ' * begun}--overwrite to replace it."
            )
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise FactormixError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from None
    try:
        with claim(folder / "checkpoint") as checkpoints:
            yield Output(folder, checkpoints)
    finally:
        with contextlib.suppress(OSError):  # Leave no empty folder behind a refusal.
            if {entry.name for entry in (folder / "checkpoint").iterdir()} <= {"lock"}:
                (folder / "checkpoint" / "lock").unlink(missing_ok=True)
                (folder / "checkpoint").rmdir()
                folder.rmdir()
