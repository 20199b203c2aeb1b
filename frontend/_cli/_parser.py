"""The commands and their flags.

argparse, because ``--ignore a b`` takes several words and ``--help`` must answer at once.
"""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

_SAMPLES = "each row's sample, such as a donor; related columns' intervals count those"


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


def _several(group: Any, flag: str, metavar: str, text: str) -> None:
    group.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=text)


def _form(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("the file's form, where it cannot be detected")
    group.add_argument("--sep", metavar="CHAR", help="the separator, or tab or space")
    group.add_argument("--decimal", metavar="MARK", help=". or ,")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1250")
    group.add_argument(
        "--header", action=argparse.BooleanOptionalAction, help="whether the first row holds names"
    )
    group.add_argument("--skip-rows", type=int, metavar="N", help="lines to skip at the top")
    group.add_argument(
        "--sheet", metavar="NAME", help="a workbook's sheet, an R object or a JSON key"
    )
    _several(group, "--missing", "[COL=]TEXT", "more spellings of a missing value: -99, or q1=8,9")


def _reading(command: argparse.ArgumentParser, *, fitting: bool = True) -> None:
    command.add_argument(
        "data",
        metavar="DATA",
        help="a table, h5ad, 10x folder or other data file, or - for standard input",
    )
    group = command.add_argument_group("columns")
    group.add_argument("--id", metavar="COL", help="the column that names the rows")
    if fitting:
        group.add_argument(
            "--truth", metavar="COL", help="classes to compare with; left out of the fit"
        )
        group.add_argument(
            "--known", metavar="COL", help="classes that rows keep; empty where unknown"
        )
        _several(group, "--ignore", "COL", "columns to leave out")
        _several(group, "--keep", "COL", "columns to cluster although they look like ids")
        _several(
            group,
            "--types",
            "[COL=]TYPE",
            "continuous, ordinal, categorical, censored, counts or amounts; or levels, as low<high",
        )
        group.add_argument("--start", metavar="COL", help="clusters for the chains to start from")
        group.add_argument(
            "--log1p", action="store_true", default=None, help="model log(1 + x), for counts"
        )
    _several(group, "--adjust", "COL", "covariates, such as a batch, that form no clusters")
    _several(group, "--predictors", "COL", "columns that predict the clusters, such as age")
    if fitting:
        _several(group, "--relate", "COL", "columns to describe by cluster; left out of the fit")
        group.add_argument("--samples", metavar="COL", help=_SAMPLES)
        group.add_argument("--row-weights", metavar="COL", help="a survey's weights")
    group.add_argument("--total", metavar="COL", help="each row's total count (its sum)")
    group.add_argument(
        "--metadata", metavar="FILE", help="a sample sheet, whose columns can take roles"
    )
    group.add_argument("--layer", metavar="NAME", help="an AnnData's layer, or raw")
    group.add_argument(
        "--transpose", action="store_true", default=None, help="cluster the table's columns"
    )
    _form(command)
    group = command.add_argument_group("FCS files")
    if fitting:
        group.add_argument(
            "--cofactor", type=float, metavar="X", help="of the arcsinh (by instrument); 0 for none"
        )
    group.add_argument(
        "--compensate",
        action=argparse.BooleanOptionalAction,
        help=f"take out the spillover ({'yes' if fitting else 'as the fit did'})",
    )


def _changes(command: Any) -> None:
    command.add_argument(
        "--set",
        action="append",
        metavar="KEY=VALUE",
        help="change the model: mixing=dp, shrinkage.factors=3",
    )


def _output(command: argparse.ArgumentParser, metavar: str, text: str, **options: Any) -> None:
    command.add_argument("--out", metavar=metavar, help=text, **options)
    command.add_argument("--overwrite", action="store_true", help="replace what is there")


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


def _editing(
    of_a_fit: Callable[[str, str], argparse.ArgumentParser],
) -> list[argparse.ArgumentParser]:
    """Adds the commands that make the clusters one's own, and gives those that write results."""
    rename = of_a_fit("rename", "name a fit's clusters; those that get one name become one")
    rename.add_argument("names", nargs="+", metavar="CLUSTER=NAME", help="as in 0=T 1=B 3=T")

    ask = of_a_fit("ask", "list the rows whose class would teach a fit most")
    ask.add_argument("n", nargs="?", type=int, default=10, metavar="N", help="how many (10)")
    _output(ask, "FILE", "a CSV file to fill in; by default standard output")

    teach = of_a_fit("teach", "give the class of some rows, and so of all")
    teach.add_argument(
        "answers",
        nargs="+",
        metavar="FILE|ID=CLASS",
        help="a table with the columns id and class, or the answers themselves",
    )

    apply = of_a_fit("apply", "apply the names and answers that were typed in a fit's report")
    apply.add_argument("edits", metavar="EDITS", help="the edits.json that the report gave")

    match = of_a_fit("match", "give a fit the numbers and names of an earlier one")
    match.add_argument("earlier", metavar="EARLIER", help="that fit, or its model with no rows")

    save = of_a_fit("save", "copy a fit to one file, such as a model to hand to a client")
    _output(save, "FILE", "the file to write", required=True)
    save.add_argument(
        "--rows",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="with --no-rows it is enough to predict, and has no row's name or values",
    )

    folders = {rename: "named", teach: "taught", apply: "edited", match: "matched"}
    for command, folder in folders.items():
        _output(command, "DIR", f"the folder for the results ({folder}, beside the fit)")
    return list(folders)


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="factormix", description="Cluster the rows of a table, and say how sure that is."
    )
    top.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")

    def of_a_fit(name: str, text: str) -> argparse.ArgumentParser:
        command = add(name, text)
        command.add_argument("fit", metavar="FIT", help="a fit.nc, or the folder that holds it")
        return command

    fit = add("fit", "cluster a table")
    _output(fit, "DIR", "the folder for the results; without it they are only printed")
    fit.add_argument("--model", metavar="PRESET|FILE", help="a preset (auto) or a spec.toml")
    _changes(fit)
    _reading(fit)
    run = _run(fit)
    run.add_argument(
        "--resume", action="store_true", help="go on with the run in --out, or extend it"
    )
    run.add_argument("--checkpoint-every", type=float, default=60.0, metavar="SECONDS", help="(60)")

    _reading(add("inspect", "show how each column would be read, with no fit"))

    select = add("select", "fit a grid of models and keep the best")
    _output(select, "DIR", "the folder for the table and the winner's results")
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
    _reading(select)
    _run(select)

    predict = of_a_fit("predict", "assign new rows to a fit's clusters")
    _output(predict, "FILE", "the CSV file to write; by default standard output")
    _reading(predict, fitting=False)

    relate = of_a_fit("relate", "describe a fit's clusters by columns that were not clustered")
    relate.add_argument("data", metavar="DATA", help="a table with the fit's rows, or its samples")
    relate.add_argument(
        "--relate",
        "--columns",
        nargs="+",
        action="extend",
        metavar="COL",
        help="the columns (all that were not clustered)",
    )
    relate.add_argument("--samples", metavar="COL", help=_SAMPLES)
    relate.add_argument("--id", metavar="COL", help="the column that names the rows")
    _several(relate, "--types", "COL=TYPE", "categorical, for shares of a column of numbers")
    _output(relate, "FILE", "a CSV file to write as well")
    _form(relate)

    report = of_a_fit("report", "write a fit's HTML report")
    _output(report, "FILE", "the page to write (report.html)", default="report.html")
    _several(report, "--columns", "COL", "columns that its first table is to show")

    cut = of_a_fit("cut", "give a fit's coarser or finer clusters, without sampling again")
    cut.add_argument(
        "k",
        nargs="?",
        type=int,
        metavar="K",
        help="the number of clusters; without it, list the splits",
    )
    cut.add_argument("--split", metavar="CLUSTER", help="then divide this cluster in two")
    _output(cut, "DIR", "the folder for the results (cut-K, beside the fit)")

    for command in (fit, select, predict, cut, *_editing(of_a_fit)):
        command.add_argument(
            "--probabilities", action="store_true", help="write each row's chance of every cluster"
        )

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

    demo = add("demo", "cluster the wines that scikit-learn ships")
    _output(demo, "DIR", "the folder for the results (a new factormix-demo)")
    return top
