"""The commands and their flags.

argparse, because ``--ignore a b`` takes several words and ``--help`` must answer at once.
"""

import argparse
from typing import Any, NoReturn

from ._flags import output, probabilities, reading
from ._parser_of_fits import add_commands_of_fits


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)  # Or a new flag could break a script.

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"factormix: {message}. See `{self.prog} --help`.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"factormix {version('factormix')}")
        parser.exit()


def _changes(command: Any) -> None:
    command.add_argument(
        "--set",
        action="append",
        metavar="KEY=VALUE",
        help="change the model: mixing=dp, shrinkage.factors=3",
    )


def _run(command: argparse.ArgumentParser) -> Any:
    group = command.add_argument_group("the run")
    for flag, text in (
        ("--sweeps", "sweeps of each chain, burn-in included"),
        ("--burn-in", "sweeps to discard (half)"),
        ("--thin", "keep every Nth sweep"),
        ("--chains", "independent chains"),
        ("--seed", "the same seed gives the same result (0)"),
        ("--jobs", "cores to use (all); never changes the result"),
    ):
        group.add_argument(flag, type=int, metavar="N", help=text)
    group.add_argument("--memory", type=int, metavar="MB", help="for stored parameters (256)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    group.add_argument("--quiet", action="store_true", help="show no progress")
    return group


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="factormix", description="Cluster the rows of a table, and say how sure that is."
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")

    fit = add("fit", "cluster a table")
    output(fit, "DIR", "the folder for the results; without it they are only printed")
    fit.add_argument("--model", metavar="PRESET|FILE", help="a preset (auto) or a spec.toml")
    _changes(fit)
    reading(fit)
    run = _run(fit)
    run.add_argument(
        "--resume", action="store_true", help="go on with the run in --out, or extend it"
    )
    run.add_argument("--checkpoint-every", type=float, default=60.0, metavar="SECONDS", help="(60)")

    reading(add("inspect", "show how each column would be read, with no fit"))

    select = add("select", "fit a grid of models and keep the best")
    output(select, "DIR", "the folder for the table and the winner's results")
    select.add_argument(
        "--model",
        nargs="+",
        action="extend",
        required=True,
        metavar="PRESET|FILE",
        help="one or more models",
    )
    select.add_argument(
        "--grid",
        action="append",
        metavar="KEY=VALUES",
        help="values to try: constraint=UUU,CUU or constraint=EEI,VVV or shrinkage.factors=1..5",
    )
    select.add_argument(
        "--criterion",
        default="bic",
        type=str.lower,
        help="bic, bic-mcmc, aic-mcmc, bicm, aicm, dic, loo or waic; for lca and lpa also aic, "
        "sabic, caic or icl",
    )
    select.add_argument(
        "--bootstraps",
        type=int,
        default=0,
        metavar="N",
        help="for lca and lpa: test each number of classes against one fewer, on N simulations",
    )
    _changes(select)
    reading(select)
    _run(select)

    for command in (fit, select):
        probabilities(command)
    add_commands_of_fits(add)

    parts = add("parts", "list the parts and presets, or one part's options")
    parts.add_argument("name", nargs="?", metavar="NAME", help="a part")

    explain = add("explain", "show a model's parts and the steps of its sweep")
    explain.add_argument("preset", nargs="?", metavar="PRESET|FILE", help="a preset or a spec.toml")
    explain.add_argument("--model", metavar="PRESET|FILE", help="the same, as a flag")
    explain.add_argument("--toml", action="store_true", help="print only the spec, as TOML")
    _changes(explain)

    check = add("check", "test that a part samples what it says it does")
    check.add_argument("name", metavar="NAME|FILE.py", help="a part, or a script that defines some")
    check.add_argument(
        "--set", action="append", metavar="OPTION=VALUE", help="an option of the part"
    )
    check.add_argument("--seed", type=int, default=0, metavar="N")

    ahead = add("compile", "compile models now, so that no later run waits for that")
    ahead.add_argument(
        "models", nargs="*", metavar="PRESET|FILE", help="presets or spec files (all presets)"
    )

    demo = add("demo", "cluster the wines that scikit-learn ships")
    output(demo, "DIR", "the folder for the results (a new factormix-demo)")
    return top
