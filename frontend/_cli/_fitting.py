"""The commands that make or use a fit."""

import contextlib
import itertools
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs

from factormix._fit import fit_table, read_data
from factormix._fit._request import understand
from factormix._fit._sample import Runner
from factormix._input import Reading, read_new_rows
from factormix._results import Fit, load
from factormix._results._tables import assignments, write_csv, write_rows
from factormix._select import expand, select_table
from factormix._settings import Settings
from factormix.core import FactormixError

from ._output import Output, open_output
from ._values import changes_of, grid_of


def _given(arguments: Namespace, fields: type) -> dict[str, Any]:
    found = {name: getattr(arguments, name, None) for name in attrs.fields_dict(fields)}
    return {name: value for name, value in found.items() if value is not None}


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    import joblib

    try:
        from distributed import Client
    except ImportError:
        raise FactormixError("--scheduler needs Dask. Run: pip install distributed") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError):
        raise FactormixError(
            f"No Dask scheduler answers at {address}. Check the address."
        ) from None
    with client, joblib.parallel_config(backend="dask", n_jobs=-1):
        yield


def _finish(result: Fit, output: Output | None) -> None:
    """The answer is printed even if it cannot be written."""
    try:
        if output:
            output.write(result)
    finally:
        print(result.summary())
    if output:
        print(f"\nResults are in {output.folder}. The report is {output.folder / 'report.html'}")
    else:
        print("\nNothing was written. Add --out DIR for each row's cluster and a report.")


def fit(arguments: Namespace) -> None:
    request = understand(arguments.model, changes_of(arguments.set))
    asked = Settings(**_given(arguments, Settings)).over(request.settings)
    with (
        open_output(
            arguments.out, arguments.data, overwrite=arguments.overwrite, resume=arguments.resume
        ) as output,
        _cluster(arguments.scheduler),
    ):
        table = read_data(arguments.data, {**request.reading, **_given(arguments, Reading)})
        runner = Runner(
            arguments.jobs,
            not arguments.quiet,
            output.checkpoints if output else None,
            arguments.checkpoint_every,
        )
        named = request if arguments.model or arguments.set else None
        _finish(fit_table(table, named, asked, runner, resume=arguments.resume), output)


def select(arguments: Namespace) -> None:
    cells = expand(arguments.model, grid_of(arguments.grid), changes_of(arguments.set))
    first = understand(arguments.model[0])
    asked = Settings(**_given(arguments, Settings)).over(first.settings)
    with (
        open_output(arguments.out, arguments.data, overwrite=arguments.overwrite) as output,
        _cluster(arguments.scheduler),
    ):
        table = read_data(arguments.data, {**first.reading, **_given(arguments, Reading)})
        found = select_table(
            table, cells, arguments.criterion, asked, arguments.jobs, not arguments.quiet
        )
        print(found, end="\n\n")
        _finish(found.best, output)
        if output:
            output.checkpoints.clear()
            names = list(found.table)
            write_csv(output.folder / "models.csv", names, [found.table[name] for name in names])


def demo(arguments: Namespace) -> None:
    from sklearn.datasets import load_wine

    names = (f"factormix-demo{f'-{i}' * (i > 1)}" for i in itertools.count(1))
    out = arguments.out or (
        "factormix-demo" if arguments.overwrite else next(n for n in names if not Path(n).exists())
    )
    wines = load_wine(as_frame=True).frame.rename(columns={"target": "cultivar"})
    with open_output(out, "", overwrite=arguments.overwrite) as output:
        print("Clustering 178 Italian wines (Forina and others) by 13 chemical measurements.")
        print(
            "Their cultivars are hidden from the model, and only compared with its answer.\n",
            flush=True,
        )
        runner = Runner(None, True, output.checkpoints if output else None)
        _finish(
            fit_table(read_data(wines, {"truth": "cultivar"}), None, Settings(), runner), output
        )


def predict(arguments: Namespace) -> None:
    found = load(arguments.fit)
    values, ids, notes = read_new_rows(
        arguments.data, found._table, Reading(**_given(arguments, Reading))
    )
    probabilities, densities = found._classify(values)
    table = assignments(found, ids, probabilities) | {"log_density": densities}
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)
    if arguments.out is None:
        write_rows(sys.stdout, list(table), list(table.values()))
    else:
        write_csv(arguments.out, list(table), list(table.values()), arguments.overwrite)
        print(f"Wrote the clusters of {len(ids):,} rows to {arguments.out}")


def report(arguments: Namespace) -> None:
    load(arguments.fit).report(arguments.out, overwrite=arguments.overwrite)
    print(f"The report is {arguments.out}")
