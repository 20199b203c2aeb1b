"""All that is measured of a table before any coefficient is applied."""

import functools

import attrs
import numpy as np

from factormix._input import Table
from factormix._prepare import Prepared
from factormix._work import Work, crew
from factormix.core import Array, Problem
from factormix.core.engine import generator
from factormix.core.partitions import spaced
from factormix.core.spectrum import embed
from factormix.registry import ModelSpec

from ._departures import effects_differ, guessed_departures, settled
from ._gaps import dips
from ._imputation import FactorModel
from ._informative import Informative
from ._models import drawn_cells, mostly_answers
from ._population import leading_components, made_normal, mixture_gain, oneness
from ._rivals import fit_rivals
from ._splits import Splits
from ._tree import grow
from ._views import views_of
from ._votes import Votes

SPLIT_MEASURES = ("agreement", "contact", "oneness")
POPULATION_MEASURES = (
    "the best mixture's gain, with long-tailed columns made normal",
    "its gain with all columns made normal",
    "the least agreement at a split",
    "the deepest dip",
    "the rows tested",
    "whether the cells are answers, whose classes show less clearly",
)
_TESTED_ROWS, _TESTED_COLUMNS = 1000, 3000
_STARTS = (2, 3, 5)  # The levels of the tree that mixtures start from.
_GAIN_UNIT, _NORMAL_GAIN_UNIT = 5.0, 2.0  # Of log likelihood: about what chance gives.
_FIRST_SPLITS = 8
_GUESSES = 4  # Of the departures in each view. With one, all its rivals would be wrong together.


@attrs.frozen(eq=False)
class Evidence:
    """What the rule judges by.

    Attributes
    ----------
    measures, dips
        (splits, `SPLIT_MEASURES`), and (splits,) evidence of a valley.
    gain, normal_gain
        Of the best mixture over one population, with the long-tailed columns made normal, and all.
    least_agreement
        At any split, with every rival counted: the table's clearest division.
    n_rows
        The sampled rows that have values.
    effects
        The covariates' effects that the rivals allowed for, as a spec names them.
    """

    votes: Votes
    splits: Splits
    measures: Array
    dips: Array
    gain: float
    normal_gain: float
    least_agreement: float
    of_answers: bool
    n_rows: int
    effects: str = "shared"

    @property
    def population(self) -> Array:
        """The `POPULATION_MEASURES`."""
        gain = np.tanh(self.gain / _GAIN_UNIT)  # A flat population's is large too: it levels off.
        normal_gain = np.arcsinh(self.normal_gain / _NORMAL_GAIN_UNIT)
        dip = np.log1p(self.dips[:_FIRST_SPLITS].max(initial=0))
        rows = np.log(min(self.n_rows, _TESTED_ROWS))
        return np.array([gain, normal_gain, self.least_agreement, dip, rows, self.of_answers])


def _tested_rows(prepared: Prepared, rng: np.random.Generator) -> Array:
    """A fair sample, although the sampled rows may have been topped up."""
    count = len(prepared.rows)
    sampling_weights = prepared.sampling_weights
    chances = None if sampling_weights is None else sampling_weights / sampling_weights.sum()
    return np.sort(rng.choice(count, min(count, _TESTED_ROWS), replace=False, p=chances))


def _tested_cells(
    table: Table, prepared: Prepared, tested: Problem, rows: Array, rng: np.random.Generator
) -> Array:
    """What any principal components are made of; or else the working cells, standardised.

    Latent cells are drawn under one cluster, so that they speak for no split.
    """
    if prepared.reduction:
        some = table.around(prepared.rows[rows], prepared.sample.values[rows])
        cells = prepared.reduction.scaled(some)
        if some.n_missing.any():
            cells = next(FactorModel.of(prepared.reduction, some).completions(cells, rng))
        return cells[:, spaced(cells.shape[1], _TESTED_COLUMNS)].astype(float)
    cells = drawn_cells(tested, rng)
    widths = prepared.coding.each("width")
    spreads = cells.std(axis=0) * np.sqrt(np.repeat(widths, widths))
    return cells / np.where(spreads > 0, spreads, 1)


def _adjusted(cells: Array, covariates: Array) -> Array:
    return Problem(cells, covariates=covariates).adjusted


def mixture_starts(splits: Splits) -> list[Array]:
    """Some levels of the tree. Its first splits may only pare off scraps, so its main one too."""
    starts = [splits.cut(count) for count in _STARTS if count <= len(splits) + 1]
    if len(splits) and (main := int(splits.pairs().argmax())) > 0:
        starts.append(splits.go[main][splits.leaves].astype(int))
    return starts


def _tested_components(
    table: Table, prepared: Prepared, problem: Problem, rng: np.random.Generator
) -> tuple[Array, list[Array]]:
    """The rows that are tested for more than one population, and two ways to see them."""
    rows = _tested_rows(prepared, rng)
    tested = problem.take(rows)
    cells = _adjusted(_tested_cells(table, prepared, tested, rows, rng), tested.covariates)
    return rows, list(map(leading_components, made_normal(cells)))


def gather(
    table: Table,
    prepared: Prepared,
    problem: Problem,
    spec: ModelSpec,
    seed: int,
    *,
    chooses_effects: bool = False,
    in_full: bool = False,
) -> Evidence:
    """Fit the spec's rivals, grow their tree, and measure it.

    If it ``chooses_effects``, cross-validation says whether they are by cluster, and not the spec.
    Rivals that run ``in_full`` do not stop once they have settled.
    """
    informative = Informative.of(table, prepared, problem)
    evidence = _measured(
        table, informative.prepared, informative.problem, spec, seed, chooses_effects, in_full
    )
    votes, splits = informative.for_all_rows(evidence.votes, evidence.splits)
    return attrs.evolve(evidence, votes=votes, splits=splits)


def _measured(
    table: Table,
    prepared: Prepared,
    problem: Problem,
    spec: ModelSpec,
    seed: int,
    chooses_effects: bool,
    in_full: bool,
) -> Evidence:
    rng = generator(seed, 6)
    views = views_of(table, prepared, problem, spec, rng)
    seen = [
        Problem(view.look(rng), known=problem.known, covariates=problem.covariates)
        for view in views
    ]
    effects = spec.effects
    if chooses_effects:
        effects = "by-cluster" if effects_differ(seen[0], generator(seed, 7)) else "shared"
    guesses: list[list[Array]] = [[] for _ in seen]
    if effects == "by-cluster" and problem.covariates.size:
        seen = [settled(look, rng) for look in seen]
        guesses = [[guessed_departures(look, rng) for _ in range(_GUESSES)] for look in seen]
    looks = [
        look.adjusted - np.mean(departures, axis=0) if departures else look.adjusted
        for look, departures in zip(seen, guesses, strict=True)
    ]
    rivals = fit_rivals(views, seen, guesses, spec.rivals, seed, in_full=in_full)
    testing = functools.partial(_tested_components, table, prepared, problem, generator(seed, 8))
    with crew().start([testing], Work(lasts="a moment", in_background=True)) as tested:
        votes = Votes.of(rivals, len(views), problem)
        points = [embed(look) for look in looks]
        splits, closeness = grow(votes, points, rng)
        as_one = oneness(splits, looks[0], rng)
        dip_sizes = dips(splits, points[0], rng)
        rows, both_ways = next(tested)
    agreement, contact = closeness.T
    measures = np.column_stack([votes.agreement(splits), contact, as_one])
    starts = [labels[rows] for labels in mixture_starts(splits)]
    gain, normal_gain = (mixture_gain(components, starts) for components in both_ways)
    least = float(agreement.min(initial=0))
    of_answers = mostly_answers(problem)
    return Evidence(
        votes,
        splits,
        measures,
        dip_sizes,
        gain,
        normal_gain,
        least,
        of_answers,
        problem.n_rows,
        effects,
    )
