"""Flags that several commands share."""

import argparse
from typing import Any

SAMPLES = "each row's sample, such as a donor; related columns' intervals count those"


def several(group: Any, flag: str, metavar: str, text: str) -> None:
    group.add_argument(flag, nargs="+", action="extend", metavar=metavar, help=text)


def form(command: argparse.ArgumentParser) -> None:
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
    several(group, "--missing", "[COL=]TEXT", "more spellings of a missing value: -99, or q1=8,9")


def reading(command: argparse.ArgumentParser, *, fitting: bool = True) -> None:
    command.add_argument(
        "data",
        metavar="DATA",
        help="a table, h5ad, 10x folder or other data file, or - for standard input",
    )
    group = command.add_argument_group("columns")
    group.add_argument("--id", metavar="COL", help="the column that names the rows")
    group.add_argument("--subject", metavar="COL", help="for long data: whose visit each row is")
    group.add_argument("--time", metavar="COL", help="for long data: when that visit was")
    if fitting:
        group.add_argument(
            "--truth", metavar="COL", help="classes to compare with; left out of the fit"
        )
        group.add_argument(
            "--known", metavar="COL", help="classes that rows keep; empty where unknown"
        )
        several(group, "--ignore", "COL", "columns to leave out")
        several(group, "--keep", "COL", "columns to cluster although they look like ids")
        several(
            group,
            "--types",
            "[COL=]TYPE",
            "continuous, ordinal, categorical, censored, counts or amounts; or levels, as low<high",
        )
        group.add_argument("--start", metavar="COL", help="clusters for the chains to start from")
        group.add_argument(
            "--log1p", action="store_true", default=None, help="model log(1 + x), for counts"
        )
    several(group, "--adjust", "COL", "covariates, such as a batch, that form no clusters")
    several(group, "--predictors", "COL", "columns that predict the clusters, such as age")
    if fitting:
        several(group, "--relate", "COL", "columns to describe by cluster; left out of the fit")
        group.add_argument("--samples", metavar="COL", help=SAMPLES)
        group.add_argument(
            "--survival", nargs=2, metavar=("TIME", "EVENT"), help="for curves; left out of the fit"
        )
        group.add_argument("--row-weights", metavar="COL", help="a survey's weights")
    group.add_argument("--total", metavar="COL", help="each row's total count (its sum)")
    group.add_argument(
        "--metadata", metavar="FILE", help="a sample sheet, whose columns can take roles"
    )
    group.add_argument("--layer", metavar="NAME", help="an AnnData's layer, or raw")
    group.add_argument(
        "--transpose", action="store_true", default=None, help="cluster the table's columns"
    )
    form(command)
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


def output(command: argparse.ArgumentParser, metavar: str, text: str, **options: Any) -> None:
    command.add_argument("--out", metavar=metavar, help=text, **options)
    command.add_argument("--overwrite", action="store_true", help="replace what is there")


def probabilities(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--probabilities", action="store_true", help="write each row's chance of every cluster"
    )
