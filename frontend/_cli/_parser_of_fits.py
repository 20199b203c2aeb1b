"""The commands that start from a stored fit, and their flags."""

import argparse
from collections.abc import Callable

from ._flags import SAMPLES, form, output, probabilities, reading, several

_Adder = Callable[[str, str], argparse.ArgumentParser]


def _applying(of_a_fit: _Adder) -> None:
    predict = of_a_fit("predict", "assign new rows to a fit's clusters")
    output(predict, "FILE", "the CSV file to write; by default standard output")
    reading(predict, fitting=False)
    probabilities(predict)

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
    relate.add_argument("--samples", metavar="COL", help=SAMPLES)
    relate.add_argument("--id", metavar="COL", help="the column that names the rows")
    several(relate, "--types", "COL=TYPE", "categorical, for shares of a column of numbers")
    output(relate, "FILE", "a CSV file to write as well")
    form(relate)

    report = of_a_fit("report", "write a fit's HTML report")
    output(report, "FILE", "the page to write (report.html)", default="report.html")
    several(report, "--columns", "COL", "columns that its first table is to show")


def _editing(of_a_fit: _Adder) -> None:
    cut = of_a_fit("cut", "give a fit's coarser or finer clusters, without sampling again")
    cut.add_argument(
        "k",
        nargs="?",
        type=int,
        metavar="K",
        help="the number of clusters; without it, list the splits",
    )
    cut.add_argument("--split", metavar="CLUSTER", help="then divide this cluster in two")
    output(cut, "DIR", "the folder for the results (cut-K, beside the fit)")
    probabilities(cut)

    rename = of_a_fit("rename", "name a fit's clusters; those that get one name become one")
    rename.add_argument("names", nargs="+", metavar="CLUSTER=NAME", help="as in 0=T 1=B 3=T")

    ask = of_a_fit("ask", "list the rows whose class would teach a fit most")
    ask.add_argument("n", nargs="?", type=int, default=10, metavar="N", help="how many (10)")
    output(ask, "FILE", "a CSV file to fill in; by default standard output")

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
    output(save, "FILE", "the file to write", required=True)
    save.add_argument(
        "--rows",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="with --no-rows it is enough to predict, and has no row's name or values",
    )

    folders = {rename: "named", teach: "taught", apply: "edited", match: "matched"}
    for command, folder in folders.items():
        output(command, "DIR", f"the folder for the results ({folder}, beside the fit)")
        probabilities(command)


def _sheet(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "data",
        nargs="?",
        metavar="DATA",
        help="a table with the fit's rows, or its samples; by default the columns that it holds",
    )
    command.add_argument("--id", metavar="COL", help="the column that names the rows")
    several(command, "--types", "COL=TYPE", "categorical, for numbered levels; or levels, as a<b")
    form(command)


def _columns(command: argparse.ArgumentParser, text: str) -> None:
    command.add_argument(
        "--columns", dest="relate", nargs="+", action="extend", metavar="COL", help=text
    )


def _comparing(of_a_fit: _Adder) -> None:
    contrast = of_a_fit("contrast", "give the differences between clusters in other columns")
    _columns(contrast, "the outcomes (all columns that were not clustered)")
    output(contrast, "FILE", "a CSV file to write as well")

    regress = of_a_fit("regress", "say what predicts the clusters, leaving them as they are")
    _columns(regress, "the predictors (all columns that were not clustered)")
    output(regress, "FILE", "a CSV file to write as well")

    composition = of_a_fit("composition", "compare the clusters' shares between conditions")
    _columns(composition, "the conditions (all columns that could be)")
    composition.add_argument("--pairs", metavar="COL", help="whom each sample is from")
    output(composition, "FILE", "a CSV file; each sample's shares go beside it, in FILE-samples")

    survival = of_a_fit("survival", "give each cluster's survival curve and hazard ratio")
    survival.add_argument("--time", metavar="COL", help="how long each row was followed")
    survival.add_argument("--event", metavar="COL", help="whether that ended in the event")
    output(survival, "FILE", "a CSV file of the curves; the ratios go beside it, in FILE-ratios")

    for command in (contrast, survival):
        several(command, "--adjust", "COL", "columns to hold equal, such as age")
    for command in (regress, survival):
        command.add_argument(
            "--reference", default="0", metavar="CLUSTER", help="the one to compare with (0)"
        )
    for command in (composition, survival):
        command.add_argument("--figure", metavar="FILE", help="a PDF, PNG or SVG file to draw")
    for command in (contrast, regress, composition, survival):
        command.add_argument(
            "--samples",
            metavar="COL",
            help="each row's sample, such as a donor; intervals count those",
        )
        _sheet(command)

    pseudobulk = of_a_fit("pseudobulk", "sum the counts by sample and cluster, for DESeq2 or edgeR")
    several(pseudobulk, "--samples", "COL", "the columns that make a sample (the fit's samples)")
    output(
        pseudobulk, "FILE", "the CSV file; its sheet goes beside it, in FILE-sheet", required=True
    )
    _sheet(pseudobulk)

    markers = of_a_fit("markers", "list the columns that set clusters apart")
    several(markers, "--cluster", "CLUSTER", "those to describe (all)")
    several(markers, "--against", "CLUSTER", "those to compare with (all others)")
    several(markers, "--columns", "COL", "rank only these")
    markers.add_argument("--top", type=int, default=25, metavar="N", help="for each cluster (25)")
    output(markers, "FILE", "the CSV file to write; by default standard output")


def _plotting(of_a_fit: _Adder) -> None:
    plot = of_a_fit("plot", "draw one of a fit's figures")
    plot.add_argument("name", metavar="PLOT", help="such as dots, heatmap, rows, means or loadings")
    plot.add_argument("--cluster", metavar="CLUSTER", help="for loadings, correlation and scores")
    several(plot, "--columns", "COL", "the columns to show")
    plot.add_argument("--top", type=int, metavar="N", help="or so many markers of each cluster")
    several(plot, "--tracks", "[FILE] COL", "for heatmap: the rows' traits")
    several(plot, "--colours", "[CLUSTER=]COLOUR", "the clusters' colours")
    plot.add_argument("--cmap", metavar="NAME", help="a matplotlib colour map")
    output(plot, "FILE", "the PDF, PNG or SVG file to write", required=True)


def add_commands_of_fits(add: _Adder) -> None:
    def of_a_fit(name: str, text: str) -> argparse.ArgumentParser:
        command = add(name, text)
        command.add_argument("fit", metavar="FIT", help="a fit.nc, or the folder that holds it")
        return command

    for group in (_applying, _editing, _comparing, _plotting):
        group(of_a_fit)
