"""The commands that bring a fit and another table together."""

import sys
from argparse import Namespace
from collections.abc import Iterable

from factormix._fit import load
from factormix._input import Reading
from factormix._results import NOVEL, Workings
from factormix._views import assignments, beside, folded_table, write_frame, write_rows
from factormix.core.engine import printable, require_replaceable

from ._values import given_flags


def _tell(notes: Iterable[str]) -> None:
    for note in filter(None, notes):
        print(f"Note: {printable(note)}", file=sys.stderr)


def _check_out(arguments: Namespace) -> None:
    if arguments.out is not None:
        require_replaceable(arguments.out, overwrite=arguments.overwrite)


def predict(arguments: Namespace) -> None:
    _check_out(arguments)
    fit = load(arguments.fit)
    reading = given_flags(arguments, Reading)
    rows, probabilities, densities, typicality = Workings(fit).new_rows(arguments.data, reading)
    table = assignments(fit, rows.ids, probabilities, arguments.probabilities)
    table |= {"log_density": densities, "typicality": typicality, "novel": typicality < NOVEL}
    _tell([*rows.notes, beside.novelty(rows.ids, typicality)])
    if arguments.out is None:
        write_rows(sys.stdout, list(table), list(table.values()))
    else:
        write_frame(arguments.out, table, arguments.overwrite)
        print(f"Wrote the clusters of {len(rows.ids):,} rows to {arguments.out}")


def relate(arguments: Namespace) -> None:
    _check_out(arguments)
    options = given_flags(arguments, Reading)
    table, notes = beside.related(load(arguments.fit), arguments.data, options)
    _tell(notes)
    if arguments.out is not None:
        write_frame(arguments.out, table, arguments.overwrite)
    print("Each cluster's mean or share, in its rows and in its population (95% range):\n")
    print("\n".join(folded_table(beside.wide(beside.records(table)))))
