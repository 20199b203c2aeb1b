"""How cleanly a fit classifies its rows: the table of average probabilities."""

import numpy as np

from factormix._results import Answer, Workings

from ._section import Section
from ._tables import average_probabilities, with_classes


def _is_of_classes(fit: Answer) -> bool:
    """Whether it is a fit of lca or lpa. Only those start at a maximum, unless told otherwise."""
    run = Workings(fit).run
    spec = run.spec
    if run.is_maximum or spec.start == "maximum":
        return True
    has_no_factors = spec.shrinkage.options.get("factors") == 0
    return has_no_factors and (spec.mixing.name, spec.choice) == ("dirichlet", "draws")


def section(fit: Answer) -> Section:
    """By likeliest class, the mean probability of each class. It describes the rows, unweighted."""
    sizes, averages = average_probabilities(fit)
    table = {"cluster": np.arange(fit.n_clusters), "rows": sizes}
    table |= {f"probability_{k}": column for k, column in enumerate(averages.T)}
    rows = [["likeliest", "rows", *fit.names]]
    for name, size, line in zip(fit.names, sizes, averages, strict=True):
        rows.append([name, f"{size:,}", *(f"{mean:.3f}" if size else "" for mean in line)])
    notes = []
    if n_blank := len(fit.ids) - sizes.sum():
        notes.append(
            f"These averages leave out {n_blank:,} row{'s' * bool(n_blank > 1)} with no values."
        )
    if Workings(fit).table.row_weights is not None:
        notes.append("These averages count every row alike, unweighted.")
    title = "The average probability of each class, by likeliest class"
    return Section("average_probabilities", with_classes(fit, table), title, rows, notes)


def sections(fit: Answer) -> list[Section]:
    """That table, for a fit of lca or lpa that has its rows and more than one class."""
    is_wanted = Workings(fit).run.has_rows and fit.n_clusters > 1 and _is_of_classes(fit)
    return [section(fit)] if is_wanted else []
