"""A model of classes at its maximum likelihood, and the bootstrap test of their number."""

import functools
import math
from typing import Any

import attrs
import numpy as np

from factormix._fit import check_visits, with_predictors
from factormix._input import Table
from factormix._prepare import Prepared, prepare, types_for
from factormix._work import Work, crew
from factormix.core import Array, FactormixError, Problem
from factormix.core.partitions import adjusted_rand
from factormix.plugins.starts import CurveMaximum, Maximum, Shape, maximise, obstacle
from factormix.registry import ModelSpec
from factormix.registry.engine import assemble

_SHARE_FLOOR = 1e-300
CRITERIA = ("bic", "aic", "sabic", "caic", "icl")  # Those of `Solution.criteria`.


def entropy(probabilities: Array) -> float:
    """Ramaswamy and others (1993): 1 if every row's class is certain, 0 if none is known."""
    n_rows, count = probabilities.shape
    if count == 1:
        return math.nan
    doubt = -np.sum(probabilities * np.log(probabilities + _SHARE_FLOOR)) / n_rows
    return float(1 - doubt / math.log(count))


@attrs.frozen(eq=False)
class Family:
    """One model of a table, for any number of classes."""

    table: Table
    spec: ModelSpec
    prepared: Prepared
    problem: Problem
    blank: Array  # (sampled rows,): True for one with no values, which no figure counts.

    @classmethod
    def of(cls, table: Table, spec: ModelSpec, seed: int) -> "Family":
        check_visits(table, spec)
        spec = with_predictors(spec, table)
        typed = attrs.evolve(spec, types=types_for(table, spec))
        prepared = prepare(table, typed, seed)
        return cls(table, spec, prepared, prepared.problem(table), prepared.sample.blank)

    @property
    def n_rows(self) -> int:
        """Those that have values."""
        return int(np.count_nonzero(~self.blank))

    @property
    def is_of_curves(self) -> bool:
        return self.shape(max(self.problem.n_classes, 1)).curve is not None

    def spec_for(self, count: int) -> ModelSpec:
        return self.spec.set({"mixing.components": count})

    def shape(self, count: int) -> Shape:
        model = assemble(self.spec_for(count), self.problem)
        if reason := obstacle(model):
            raise FactormixError(
                f"This model's likelihood cannot be maximised, since {reason}. Compare such models "
                "by their draws: give select their specs, and a grid of mixing.components."
            )
        return Shape.of(model)

    def at(self, count: int) -> "Solution":
        maximum = maximise(self.problem, self.shape(count), thorough=True)
        if self.problem.predictors.size:
            maximum = attrs.evolve(maximum, weights=maximum.priors[~self.blank].mean(axis=0))
        return Solution(self, maximum)

    def like(self, source: Maximum, rng: np.random.Generator) -> Problem:
        """A table drawn from a fitted model, with this one's gaps."""
        if isinstance(source, CurveMaximum):
            return source.like(self.problem, rng)
        prepared, sample = self.prepared, self.prepared.sample
        working = source.working_cells(rng)
        if prepared.reduction:
            working.flat[self.problem.missing] = 0
            return Problem(working, self.problem.missing, predictors=self.problem.predictors)
        depths = prepared.coding.depths(sample)
        values = prepared.coding.record(working * prepared.scale + prepared.centre, depths)
        values[np.isnan(sample.values)] = np.nan
        drawn = attrs.evolve(sample, values=values, sides={})
        problem = attrs.evolve(prepared, sample=drawn).problem(self.table)
        return attrs.evolve(problem, scale_free=self.problem.scale_free)


@attrs.frozen(eq=False)
class Solution:
    family: Family
    maximum: Maximum

    @property
    def count(self) -> int:
        return len(self.maximum.weights)

    @property
    def factors(self) -> int:
        return self.maximum.classes.loadings.shape[1]

    @property
    def parameters(self) -> int:
        prepared = self.family.prepared
        return self.maximum.n_parameters + (
            0 if prepared.reduction else prepared.coding.n_free_cuts
        )

    @functools.cached_property
    def log_likelihood(self) -> float:
        """Of the records, in their own units."""
        prepared = self.family.prepared
        jacobian = prepared.log_jacobian(prepared.sample, prepared.limits(prepared.sample))
        return self.maximum.log_likelihood + float(np.sum(jacobian))

    @property
    def has_thin_class(self) -> bool:
        """Whether one with its own covariance has fewer rows than its share of the parameters."""
        shape = self.family.shape(self.count)
        has_own_noise = not (shape.constraint.shared_noise or self.family.problem.scale_free.all())
        rows = self.family.n_rows * self.maximum.weights.min()
        return bool(
            (shape.has_own_loadings or has_own_noise) and rows < self.parameters / self.count
        )

    @property
    def probabilities(self) -> Array:
        """Of the rows that have values."""
        return self.maximum.probabilities[~self.family.blank]

    @functools.cached_property
    def criteria(self) -> dict[str, float]:
        """As they are published: lower is better.

        SABIC is of Sclove (1987), and CAIC of Bozdogan (1987). ICL is of Biernacki, Celeux and
        Govaert (2000), with each row in its likeliest class, as in mclust.
        """
        n = self.family.n_rows
        deviance = -2 * self.log_likelihood
        bic = deviance + self.parameters * math.log(n)
        of_labels = float(np.log(self.probabilities.max(axis=1)).sum())
        return {
            "bic": bic,
            "aic": deviance + 2 * self.parameters,
            "sabic": deviance + self.parameters * math.log((n + 2) / 24),
            "caic": bic + self.parameters,
            "icl": bic - 2 * of_labels,
        }

    @property
    def bic(self) -> float:
        return self.criteria["bic"]

    def line(self, criterion: str) -> dict[str, Any]:
        """In small letters, BIC and the ``criterion`` are negated, so that higher is better."""
        weights = np.sort(self.maximum.weights)[::-1]
        line = {
            "clusters": self.count,
            "factors": str(self.factors),
            "log_likelihood": self.log_likelihood,
            "parameters": self.parameters,
            **{name.upper(): value for name, value in self.criteria.items()},
            "entropy": entropy(self.probabilities),
            "smallest_class": weights.min() if self.count > 1 else math.nan,
            "class_shares": " ".join(f"{weight:.3f}" for weight in weights),
            **{name: -self.criteria[name] for name in ("bic", criterion)},
        }
        truth = self.family.table.truth
        if truth is not None and np.any(truth != ""):
            truth = truth[self.family.prepared.rows]
            labels = self.maximum.probabilities.argmax(axis=1)
            line["ari"] = adjusted_rand(truth[truth != ""].astype(str), labels[truth != ""])
        return line


def _gain(family: Family, source: Maximum, seed: list[int]) -> float:
    problem = family.like(source, np.random.default_rng(seed))
    count = len(source.weights)
    fewer, more = (
        maximise(problem, family.shape(classes), thorough=True) for classes in (count, count + 1)
    )
    return more.log_likelihood - fewer.log_likelihood


def bootstrap_p(fewer: Solution, more: Solution, bootstraps: int, seed: int) -> float:
    """McLachlan (1987): how often one more class gains as much, in tables that have no more."""
    tasks = [
        functools.partial(_gain, fewer.family, fewer.maximum, [seed, fewer.count, number])
        for number in range(bootstraps)
    ]
    label = f"Testing {more.count} classes against {fewer.count}"
    gains: Array = np.array(list(crew().run(tasks, Work(runs_plugins=True), label)))
    observed = more.log_likelihood - fewer.log_likelihood
    return (1 + np.count_nonzero(gains >= observed - 1e-3)) / (1 + bootstraps)
