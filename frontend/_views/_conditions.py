"""The samples and conditions that the clusters' shares are compared by, and what to beware of."""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from factormix._input import Outcomes
from factormix._results import NO_CHAINS, Answer, Compared, Composition, Workings, samples_of
from factormix.core import Array, FactormixError
from factormix.core.engine import listed

from ._study import Factor, Study, left_out

_FEW_ROWS, _FEW_SAMPLES = 20, 3
_ABSENT, _COMMON = 0.1, 0.05  # Of a cluster's largest share; and a share of a level.
_NO_SAMPLES = (
    "Composition counts samples, such as donors, since the rows of one are not independent. Name "
    "their column with samples= (--samples). If each row is a subject of its own, use relate, or "
    "fit with predictors."
)


@attrs.frozen(eq=False)
class Condition:
    """A column, and the ``parts`` of the samples: each one's rows in each of its levels.

    ``levels``, ``samples`` and ``donors`` are the parts' codes; ``shares`` are (parts, K).
    With no column, every sample is one part, and nothing is ``compared``.
    """

    column: Factor
    parts: Factor
    levels: Array
    samples: Array
    donors: Array
    shares: Array
    compared: Compared | None


@attrs.frozen(eq=False)
class Composed:
    samples: Factor
    conditions: list[Condition]
    notes: list[str]

    @property
    def comparisons(self) -> list[tuple[Factor, Compared]]:
        return [(each.column, each.compared) for each in self.conditions if each.compared]


def _samples(fit: Answer, study: Study, outcomes: Outcomes, given: object) -> tuple[Factor, bool]:
    """And whether they had to be found."""
    if given is not None:
        return study.samples(given, outcomes), False
    if own := study.own_samples:
        return own, False
    if outcomes.samples is not None:  # The sheet has a line for each level of a covariate.
        lines = Factor.of_words("sample", outcomes.samples)
        return next((held for held in study.held.values() if held.renames(lines)), lines), True
    if not (found := samples_of(Workings(fit).clustering, outcomes).column):
        raise FactormixError(_NO_SAMPLES)
    return study.named(found, outcomes), True


def _donors(samples: Factor, pairs: Factor) -> Factor:
    """A sample with no donor is its own."""
    if not pairs.is_constant_within(samples):
        raise FactormixError(
            f"{pairs.name!r} varies within one {samples.name!r}, so it cannot pair them. For "
            "pairs, give the column that says whom each sample is from."
        )
    owners = pairs.of_each(samples)
    owners = np.where(owners < 0, len(pairs.levels) + np.arange(len(owners)), owners)
    codes = np.where(samples.seen, owners[samples.codes], -1)
    return Factor(pairs.name, codes, [*pairs.levels, *samples.levels]).among(samples.seen)


def _objection(column: Factor) -> str | None:
    """Why this is no condition, if it is none."""
    if len(column.levels) < 2:
        return f"{column.name!r} has under two levels in the samples, so there is no comparison."
    if column.is_numeric and len(column.levels) > 2:
        return (
            f"{column.name!r} holds numbers, and composition compares levels. Cut it into a few; "
            f"or if its numbers name conditions, give types={{{column.name!r}: 'categorical'}} "
            f"(--types '{column.name}=categorical') where it is read."
        )
    return None


def _conditions(offered: Iterable[Factor], donors: Factor, notes: list[str]) -> list[Factor]:
    """A column with one donor in each level only names them, and is passed over if others serve."""
    columns = list(offered)
    usable = [column for column in columns if not _objection(column)]
    repeated = [column for column in usable if not donors.is_constant_within(column)]
    chosen = repeated or [column for column in usable if len(column.levels) <= _FEW_SAMPLES]
    if skipped := [repr(column.name) for column in columns if column not in chosen]:
        notes.append(
            f"The clusters' shares are not compared by {listed(skipped)}. That takes a column "
            "that sorts the samples into a few groups, such as treated and control."
        )
    return chosen


def _pairs_them(other: Factor, column: Factor, samples: Factor) -> bool:
    """Whether no level of ``other`` has two samples in one condition, and several span two."""
    if not (other.is_constant_within(samples) and column.is_constant_within(samples)):
        return False
    owners, levels = other.of_each(samples), column.of_each(samples)
    known = (owners >= 0) & (levels >= 0)
    meetings = np.bincount(owners[known] * len(column.levels) + levels[known], minlength=1)
    return bool(meetings.max() == 1 and np.count_nonzero(np.bincount(owners[known]) > 1) > 1)


def _pairing_notes(others: Iterable[Factor], column: Factor, samples: Factor) -> Iterator[str]:
    for other in others:
        if _pairs_them(other, column, samples):
            yield (
                f"The levels of {column.name!r} are compared unpaired, though {other.name!r} pairs "
                f"their samples. If it says whom each is from, give pairs={other.name!r} (--pairs)."
            )
            return


def _design_notes(column: Factor, compared: Compared, unit: str) -> Iterator[str]:
    names = np.array(column.levels, object)
    if len(lone := names[compared.n_donors < 2]):
        yield (
            f"In {column.name!r}, level(s) {listed(lone)} have only one {unit!r}, which cannot "
            "show how samples vary: no interval."
        )
    elif compared.n_donors.min() < _FEW_SAMPLES:
        yield f"A level of {column.name!r} has only two samples, so its intervals are wide."
    largest = compared.shares.max(axis=0)
    is_confined = (largest > _COMMON) & (compared.shares.min(axis=0) < _ABSENT * largest)
    if np.count_nonzero(is_confined) > 1:
        yield (
            f"Clusters {listed(np.flatnonzero(is_confined))} are nearly absent from a level of "
            f"{column.name!r}. If it changes the rows' values, one kind of row may have become a "
            "cluster in each level. Then adjust for it, or give those clusters one name."
        )


def _size_notes(condition: Condition, samples: Factor) -> Iterator[str]:
    sizes = np.bincount(condition.parts.codes[condition.parts.seen])
    if len(small := np.unique(condition.samples[sizes < _FEW_ROWS])):
        where = f" in a level of {condition.column.name!r}" if condition.compared else ""
        yield (
            f"Sample(s) {listed([samples.levels[s] for s in small], 5)} have under {_FEW_ROWS} "
            f"rows{where}. Their shares are rough, and count as much as any other's."
        )


def _condition(
    composition: Composition, column: Factor, samples: Factor, donors: Factor, level: float
) -> Condition:
    parts = column.crossed(samples)
    compared = None
    if len(column.levels) > 1:
        compared = composition.compare(column.codes, samples.codes, donors.codes, level)
    of_level, of_sample, of_donor = (each.of_each(parts) for each in (column, samples, donors))
    shares = composition.shares(parts.codes)
    return Condition(column, parts, of_level, of_sample, of_donor, shares, compared)


def _other_columns(study: Study, outcomes: Outcomes, *, were_all_read: bool) -> list[Factor]:
    """Any that may pair the samples."""
    if not were_all_read:
        with contextlib.suppress(FactormixError):
            outcomes = study.read()
    return list((study.held | study.columns(outcomes)).values())


def composed(
    fit: Answer, data: object, options: Mapping[str, Any], level: float = 0.95
) -> Composed:
    """The ``options`` are ``relate`` for the columns, ``samples``, ``pairs``, and how to read."""
    reading = {name: value for name, value in options.items() if value is not None}
    asked, given, pairs = (reading.pop(name, None) for name in ("relate", "samples", "pairs"))
    names = [asked] if isinstance(asked, str) else list(map(str, () if asked is None else asked))
    workings = Workings(fit)
    study = Study(workings.table, data, reading)
    outcomes = study.read(names, given)
    notes = list(outcomes.notes)

    samples, were_found = _samples(fit, study, outcomes, given)
    if were_found:
        notes.append(f"The samples were taken to be {samples.name!r}. For others, give samples=.")
    has_values = np.ones(len(samples.codes), bool)
    has_values[workings.clustering.chosen.blank] = False
    if n_blank := np.count_nonzero(~has_values):
        notes.append(f"{n_blank:,} row(s) have no values, and are left out of the shares.")
    notes += left_out(has_values & ~outcomes.absent, samples)
    samples = samples.among(has_values)
    if not samples.levels:
        raise FactormixError(f"No row has a {samples.name!r}. Give a column that names samples.")
    donors = samples if pairs is None else _donors(samples, study.grouping(pairs, "pair", outcomes))

    if asked is None:
        offered = study.columns(outcomes)
        others = (offered[name] for name in offered if name not in (samples.name, donors.name))
        columns = _conditions((column.among(samples.seen) for column in others), donors, notes)
    else:
        read = outcomes.columns.names if names and data is not None else dict.fromkeys(names)
        columns = [study.named(name, outcomes).among(samples.seen) for name in read]
        for objection in filter(None, map(_objection, columns)):
            raise FactormixError(objection)

    composition = Composition(workings.clustering)
    whole = Factor("", np.where(samples.seen, 0, -1), [""])
    conditions = [_condition(composition, c, samples, donors, level) for c in columns or [whole]]
    result = Composed(samples, conditions, notes)
    notes += left_out(samples.seen & ~outcomes.absent, *columns)
    for column, compared in result.comparisons:
        notes += _design_notes(column, compared, donors.name)
    for condition in conditions:
        notes += _size_notes(condition, samples)
    if pairs is None and (unpaired := [c for c in columns if c.is_constant_within(samples)]):
        candidates = _other_columns(study, outcomes, were_all_read=not names)
        for column in unpaired:
            notes += _pairing_notes(candidates, column, samples)
    if columns and workings.run.lacks_chains:
        notes.append(NO_CHAINS)
    return result


def held_conditions(fit: Answer) -> list[str]:
    """Those of the fit's related columns that are conditions of its own samples."""
    table = Workings(fit).table
    if table.samples is None:
        return []
    samples = Factor.of_words("", table.samples)
    columns = (Factor.of_column(table.outcomes, name) for name in table.outcomes.names)
    conditions = _conditions((column.among(samples.seen) for column in columns), samples, [])
    return [condition.name for condition in conditions]


def compared_conditions(fit: Answer) -> list[str]:
    """The `held_conditions`, if the fit has rows and clusters to compare by them."""
    return held_conditions(fit) if Workings(fit).run.has_rows and fit.n_clusters > 1 else []
