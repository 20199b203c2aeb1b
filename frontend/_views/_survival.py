"""The clusters' survival: what is asked, its tables, and how it prints."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from factormix._input import (
    Covariates,
    Outcomes,
    Reading,
    Table,
    follow_up,
    read_outcomes,
    survival_types,
)
from factormix._results import Answer, Lifetimes, Workings, lifetimes, samples_of
from factormix.core import Array, FactormixError
from factormix.core.engine import listed, one_blas_thread, warn

from ._numbers import NONE, title
from ._section import Section
from ._study import rows_without
from ._tables import Columns, data_frame, with_classes
from ._terminal import text_table, wrapped

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._drawing import Colours

_LEAST_P = 0.0001


def _figure(value: float, lacking: str = NONE) -> str:
    if np.isnan(value):
        return lacking
    return f"{value:,.0f}" if 100 <= value < 1e9 else f"{value:.3g}"


def _with_limits(numbers: Array, lacking: str = NONE) -> str:
    estimate, low, high = (_figure(number, lacking) for number in numbers)
    return estimate if np.isnan(numbers[1:]).all() else f"{estimate} ({low} to {high})"


class Survival:
    """The clusters' survival, corrected for doubtful labels. Made by `Fit.survival`."""

    def __init__(
        self,
        fit: Answer,
        found: Lifetimes,
        *,
        time: str,
        reference: int,
        adjusted: Sequence[str],
        level: float,
    ) -> None:
        self._fit, self._found = fit, found
        self._time, self._reference, self._adjusted, self._level = time, reference, adjusted, level

    @property
    def curves(self) -> "pd.DataFrame":
        """``cluster``, ``time``, ``survival``, ``low``, ``high`` and ``at_risk``.

        A line holds until the next, and the limits are pointwise. ``at_risk`` is the plain count
        of the rows that carry the label and were followed at least so long.
        """
        return data_frame(self._curves())

    @property
    def hazard_ratios(self) -> "pd.DataFrame":
        """``cluster``, ``ratio``, ``low`` and ``high``. The reference's are 1, or all are NaN."""
        return data_frame(self._by_cluster("ratio", self._found.ratios))

    @property
    def medians(self) -> "pd.DataFrame":
        """``cluster``, ``median``, ``low`` and ``high``; NaN where a half is not reached."""
        medians = np.array([curve.median for curve in self._found.curves])
        return data_frame(self._by_cluster("median", medians.T))

    @property
    def p_value(self) -> float:
        """Of equal hazards in all clusters, by the score test of the Cox model."""
        return self._found.p_value

    def plot(self, colours: "Colours" = None, ax: "Axes | None" = None) -> "Figure":
        """The curves with their bands, and a tick for each censored row that carries the label.

        A figure of its own also has the numbers at risk, for up to ten clusters.
        """
        from ._survival_plot import survival_plot

        return survival_plot(self._fit, self._found.curves, self._time, self._test(), colours, ax)

    def _by_cluster(self, name: str, numbers: Array) -> Columns:
        estimates = dict(zip((name, "low", "high"), numbers, strict=True))
        return with_classes(self._fit, {"cluster": np.arange(numbers.shape[1]), **estimates})

    def _curves(self) -> Columns:
        curves = self._found.curves
        survival, low, high = np.hstack([curve.numbers for curve in curves])
        table = {
            "cluster": np.repeat(np.arange(len(curves)), [len(curve.times) for curve in curves]),
            "time": np.concatenate([curve.times for curve in curves]),
            "survival": survival,
            "low": low,
            "high": high,
            "at_risk": np.concatenate([curve.at_risk(curve.times) for curve in curves]),
        }
        return with_classes(self._fit, table)

    def _test(self) -> str:
        if np.isnan(self.p_value):
            return ""
        test = f"p < {_LEAST_P}" if self.p_value < _LEAST_P else f"p = {self.p_value:.2g}"
        return f"adjusted {test}" if self._adjusted else test

    def _sections(self) -> list[Section]:
        fit, found = self._fit, self._found
        names = [title(k, name) for k, name in enumerate(fit.names)]
        within = f"allowing for doubtful rows ({100 * self._level:g}% range)"
        medians = [["cluster", "rows", "events", f"median {self._time}"]]
        for name, curve in zip(names, found.curves, strict=True):
            median = _with_limits(curve.median, "not reached") if len(curve.times) else NONE
            medians.append([name, f"{len(curve.events):,}", f"{curve.events.sum():,}", median])
        heading = f"Survival: each cluster's own rows and events, and its median, {within}"
        sections = [Section("survival", self._curves(), heading, medians, found.notes, self.plot)]
        if fit.n_clusters == 1:
            return sections
        tests = [f"Test of equal hazards in all clusters: {self._test()}."] * bool(self._test())
        if np.isnan(found.ratios[0, self._reference]):
            return [attrs.evolve(sections[0], notes=[*found.notes, *tests])]
        ratios = [["cluster", "hazard ratio"]]
        for k, numbers in enumerate(found.ratios.T):
            ratios.append([names[k], "1" if k == self._reference else _with_limits(numbers)])
        adjusted = f", adjusted for {listed(self._adjusted)}" * bool(self._adjusted)
        heading = f"Hazards against cluster {names[self._reference]}{adjusted}, {within}"
        table = self._by_cluster("ratio", found.ratios)
        return [*sections, Section("hazard_ratios", table, heading, ratios, tests)]

    def __repr__(self) -> str:
        blocks = [
            [*wrapped([f"{section.title}:"]), *text_table(section.rows), *wrapped(section.notes)]
            for section in self._sections()
        ]
        return "\n\n".join("\n".join(block) for block in blocks)


def _chosen(sides: Sequence[Covariates], names: Sequence[str], n_rows: int) -> Covariates:
    holders = {name: side for side in sides for name in side.names}
    if absent := [name for name in names if name not in holders]:
        raise FactormixError(
            f"The fit does not hold {listed(map(repr, absent))}. Give a table that does, or name "
            "that with relate= in the fit."
        )
    values = [holders[name].values[:, holders[name].names.index(name)] for name in names]
    levels = {name: holders[name].levels[name] for name in names if name in holders[name].levels}
    return Covariates(np.reshape(values, (len(names), n_rows)).T, list(names), levels)


def _held(table: Table, options: Mapping[str, Any]) -> Outcomes:
    """All that the fit has beside its clustered columns."""
    sides = table.covariates, table.predictors, table.outcomes
    names = dict.fromkeys(name for side in sides for name in side.names)
    columns = _chosen(sides, list(names), len(table.ids))
    unused = dict(options)
    samples, asked = table.samples, options.get("samples")
    if isinstance(asked, str) and asked in (*names, table.reading.samples):
        del unused["samples"]
        samples = columns.values[:, columns.names.index(asked)] if asked in names else samples
    if unused:
        raise FactormixError(f"With {listed(unused)}, give the table too.")
    return Outcomes(columns, samples)


def _column_names(table: Table, time: object, event: object, adjust: object) -> list[str]:
    """Of the time, the event, and then any covariates."""
    if time is None and event is None:
        time, event = table.survival.names or (None, None)
    if time is None or event is None:
        raise FactormixError(
            "Name the columns of the time and of the event, or give them to the fit as survival."
        )
    covariates = adjust if isinstance(adjust, list | tuple) else [adjust] * (adjust is not None)
    names = [time, event, *covariates]
    if not all(isinstance(name, str | int) for name in names):
        raise FactormixError("time, event and adjust name columns. Put the values in the table.")
    if len({*names}) < len(names):
        raise FactormixError("The time, the event and the covariates must be different columns.")
    return list(map(str, names))


def _survival(fit: Answer, data: Any, options: Mapping[str, Any]) -> Survival:
    clustering, table = Workings(fit).clustering, Workings(fit).table
    reading = {name: value for name, value in options.items() if value is not None}
    reference = clustering.number_of(reading.pop("reference", 0))
    level = reading.pop("level", 0.95)
    is_own = "time" not in reading and "event" not in reading
    asked = (reading.pop(name, None) for name in ("time", "event", "adjust"))
    time, event, *adjusted = _column_names(table, *asked)
    types = Reading(types=reading.get("types", table.reading.types if data is None else None)).types
    if data is None:
        outcomes = _held(table, reading)
        is_own = [time, event] == table.survival.names
    elif is_own and not adjusted:
        raise FactormixError(
            "Name this table's columns of the time and of the event. For those that the fit "
            "holds, give no table."
        )
    else:
        wanted = adjusted if is_own else [time, event, *adjusted]
        reading |= {"relate": wanted, "types": survival_types(time, types)}
        outcomes = read_outcomes(data, table, reading, tells_gaps=False)
    ends, notes = table.survival, list[str]()
    if not is_own:
        columns = _chosen([outcomes.columns], [time, event], len(table.ids))
        ends, notes = follow_up(columns, time, event, (types or {}).get(event), table.ids)
    gaps = np.asarray(np.isnan(ends.values).any(axis=1))
    notes += rows_without(gaps if is_own else gaps & ~outcomes.absent, ends.names)
    covariates = _chosen([outcomes.columns], adjusted, len(table.ids))
    samples = samples_of(clustering, Outcomes(ends, outcomes.samples))
    with one_blas_thread():
        found = lifetimes(clustering, ends, covariates, samples.codes, reference, level)
    found = attrs.evolve(found, notes=[*outcomes.notes, *notes, *samples.notes, *found.notes])
    return Survival(fit, found, time=time, reference=reference, adjusted=adjusted, level=level)


def survival(
    fit: Answer,
    frame: "pd.DataFrame | Mapping[str, Any] | str | os.PathLike[str] | None" = None,
    *,
    time: str | None = None,
    event: str | None = None,
    reference: int | str = 0,
    adjust: str | Sequence[str] | None = None,
    samples: Any = None,
    level: float = 0.95,
    **reading: Any,
) -> Survival:
    asked = {"time": time, "event": event, "reference": reference, "adjust": adjust}
    result = _survival(fit, frame, {**asked, "samples": samples, "level": level, **reading})
    for note in result._found.notes:
        warn(note)
    return result


def sections_of(fit: Answer, data: Any, options: Mapping[str, Any]) -> list[Section]:
    """``options`` are the keywords of `survival`, of which any may be None."""
    return _survival(fit, data, options)._sections()


def sections(fit: Answer) -> list[Section]:
    """For the columns that the fit was given as ``survival``, if any."""
    if not Workings(fit).table.survival.names:
        return []
    try:
        return sections_of(fit, None, {})
    except FactormixError as error:
        return [Section("survival", {}, "Survival could not be estimated", [], [str(error)])]
