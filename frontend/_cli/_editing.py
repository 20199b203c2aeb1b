"""The commands that change a stored fit's clusters, or hand them over."""

import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

from factormix._fit import load
from factormix._results import Workings
from factormix._views import Fit, questions, write_csv, write_rows
from factormix.core import FactormixError
from factormix.core.engine import require_replaceable

from ._edits import Edits, cluster_of
from ._output import finish, open_output


def _stored(given: str) -> Path:
    path = Path(given)
    return path / "fit.nc" if path.is_dir() else path


def _write(result: Fit, arguments: Namespace, name: str, spared: str = "") -> None:
    """By default to a folder of this name beside the fit. The file ``spared`` is never replaced.

    A model with no rows has only its one file.
    """
    out = arguments.out or str(_stored(arguments.fit).parent / name)
    if not Workings(result).run.has_rows:
        out = arguments.out or f"{out}.nc"
        result.save(out, overwrite=arguments.overwrite)
        print(f"{result.summary()}\n\nWrote the model to {out}")
        return
    with open_output(out, spared, overwrite=arguments.overwrite) as output:
        finish(result, output, arguments.probabilities)


def cut(arguments: Namespace) -> None:
    result = load(arguments.fit)
    if arguments.k is None and arguments.split is None:
        print(result.tree)
        return
    steps = []
    if arguments.k is not None:
        result = result.cut(arguments.k)
        steps.append(f"cut-{arguments.k}")
    if arguments.split is not None:
        number = Workings(result).clustering.number_of(cluster_of(arguments.split))
        result = result.split(number)
        steps.append(f"split-{number}")
    _write(result, arguments, "-".join(steps), str(_stored(arguments.fit)))


def _pairs(words: list[str], form: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for word in words:
        key, has_value, value = word.partition("=")
        if not has_value:
            raise FactormixError(f"{word!r} is not of the form {form}. Quote any that has a space.")
        if pairs.setdefault(key, value) != value:
            raise FactormixError(f"{key!r} is given both {pairs[key]!r} and {value!r}. Give one.")
    return pairs


def rename(arguments: Namespace) -> None:
    names = _pairs(arguments.names, "CLUSTER=NAME")
    result = load(arguments.fit).rename({cluster_of(key): name for key, name in names.items()})
    _write(result, arguments, "named")


def ask(arguments: Namespace) -> None:
    if arguments.out is not None:
        require_replaceable(arguments.out, overwrite=arguments.overwrite)
    headings, columns = questions(load(arguments.fit), arguments.n)
    if arguments.out is None:
        write_rows(sys.stdout, headings, columns)
        return
    write_csv(arguments.out, headings, columns, arguments.overwrite)
    print(
        f"Wrote {len(columns[0]):,} rows to {arguments.out}. Fill in their class, or ? if you "
        f"cannot tell. Then run: factormix teach {arguments.fit} {arguments.out}"
    )


def teach(arguments: Namespace) -> None:
    first, *others = arguments.answers
    is_file = not others and ("=" not in first or Path(first).exists())
    answers = first if is_file else _pairs(arguments.answers, "ID=CLASS")
    before = load(arguments.fit)
    after = before.teach(answers)
    _write(after, arguments, "taught", first if is_file else "")
    old, new = (np.array(Workings(fit).clustering.own_names)[fit.labels] for fit in (before, after))
    if np.any(old != ""):
        print(
            f"Rows that had a class, and now have another: {np.sum((old != '') & (old != new)):,}"
        )


def apply(arguments: Namespace) -> None:
    edits = Edits.read(arguments.edits)
    _write(edits.applied(load(arguments.fit)), arguments, "edited", arguments.edits)


def match(arguments: Namespace) -> None:
    result = load(arguments.fit).match(load(arguments.earlier))
    _write(result, arguments, "matched", str(_stored(arguments.earlier)))


def save(arguments: Namespace) -> None:
    if Path(arguments.out).resolve() == _stored(arguments.fit).resolve():
        raise FactormixError(f"That would replace the fit, {arguments.out}. Choose another --out.")
    load(arguments.fit).save(arguments.out, rows=arguments.rows, overwrite=arguments.overwrite)
    print(f"Wrote the {'fit' if arguments.rows else 'model, with no rows,'} to {arguments.out}")
