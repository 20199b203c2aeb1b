"""The commands that make a fit, or its files."""

import contextlib
import functools
import itertools
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from factormix._fit import Runner, fit_table, load, named_start, understand
from factormix._input import Reading, read_data
from factormix._select import Question
from factormix._settings import Settings
from factormix._work import Crew
from factormix.core import FactormixError

from ._output import Output, finish, load_writers, open_output
from ._values import changes_of, given_flags, grid_of


@contextlib.contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    import joblib

    try:
        from distributed import Client
    except ImportError:
        raise FactormixError("--scheduler needs Dask. Run: pip install 'factormix[dask]'") from None
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError):
        raise FactormixError(
            f"No Dask scheduler answers at {address}. Check the address."
        ) from None
    with client, joblib.parallel_config(backend="dask", n_jobs=-1):
        yield


def _crew(jobs: int | None, quiet: bool, output: Output | None) -> Crew:
    return Crew(jobs, not quiet, errand=load_writers) if output else Crew(jobs, not quiet)


def fit(arguments: Namespace) -> None:
    reading = given_flags(arguments, Reading)
    changes = named_start(changes_of(arguments.set), reading)
    request = understand(arguments.model, changes)
    asked = Settings(**given_flags(arguments, Settings)).over(request.settings)
    with (
        open_output(
            arguments.out, arguments.data, overwrite=arguments.overwrite, resume=arguments.resume
        ) as output,
        _cluster(arguments.scheduler),
        _crew(arguments.jobs, arguments.quiet, output).at_work(),
    ):
        runner = Runner(output.checkpoints if output else None, arguments.checkpoint_every)
        named = request if arguments.model or changes else None
        # With both flags, only the run that was replacing the old results is gone on with.
        resume = arguments.resume and not (arguments.overwrite and output and output.is_finished())
        read = functools.partial(request.read, arguments.data, reading)
        table = output.checkpoints.table(read) if output and resume else read()
        result = fit_table(
            table, named, asked, runner, resume=resume, overwrite=arguments.overwrite
        )
        finish(result, output, arguments.probabilities)


def select(arguments: Namespace) -> None:
    question = Question.of(
        arguments.model,
        grid_of(arguments.grid),
        changes_of(arguments.set),
        arguments.criterion,
        arguments.bootstraps,
    )
    asked = Settings(**given_flags(arguments, Settings))
    with (
        open_output(arguments.out, arguments.data, overwrite=arguments.overwrite) as output,
        _cluster(arguments.scheduler),
        _crew(arguments.jobs, arguments.quiet, output).at_work(),
    ):
        table = question.first.read(arguments.data, given_flags(arguments, Reading))
        selection = question.answer(table, asked)
        print(selection, end="\n\n")
        if selection.maximum:
            print("What follows is the table's winning line, at its maximum likelihood.\n")
        winner = selection.maximum or selection.best
        finish(winner, output, arguments.probabilities, dict(selection.table.items()))
        if output:
            output.checkpoints.clear()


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
        runner = Runner(output.checkpoints if output else None)
        with _crew(None, False, output).at_work():
            finish(
                fit_table(read_data(wines, {"truth": "cultivar"}), None, Settings(), runner), output
            )


def report(arguments: Namespace) -> None:
    load(arguments.fit).report(
        arguments.out, overwrite=arguments.overwrite, columns=arguments.columns
    )
    print(f"The report is {arguments.out}")
