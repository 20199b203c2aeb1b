"""Fits of formats 1 to 3, which kept their clusters among the post-processors' results.

They open with the probabilities, the tree and the chances that they had. They have no components of
their own, so those are fitted to their clusters when a new row or a cut first needs them.
"""

from collections.abc import Mapping

import attrs

from factormix._choice import Votes
from factormix._prepare import Prepared
from factormix._results import (
    GIVEN,
    Chosen,
    Clustering,
    Contents,
    Counts,
    Cut,
    Doubt,
    Hierarchy,
    Run,
    Stored,
    chains_agree,
    consensus,
    counts_by_chance,
    drawn_counts,
    measured,
    summed,
)
from factormix.core import Array, FactormixError
from factormix.core.consensus import Branches
from factormix.core.engine import section

from ._first_fits import first_clustering
from ._keys import with_keys

_SPLITS = "splits_"
_ALL_ROWS, _CUT, _STAND_INS = "row_probabilities", "cut_probabilities", "twins"
_GIVEN_COUNT, _LEVEL_CHANCES = "count_is_given", "level_chances"


def _by_level(chances: Array) -> dict[int, float]:
    return dict(enumerate(chances.tolist(), 1))


def _counts(run: Run, results: Mapping[str, Array], sampled: Array) -> Counts:
    if splits := section(results, _SPLITS):
        chances, levels = _by_level(splits["level_chances"]), splits["levels"].tolist()
        return Counts(chances, "splits", levels, traits_suffice=bool(splits["traits_suffice"]))
    if _LEVEL_CHANCES in results:
        chances = _by_level(results[_LEVEL_CHANCES])
        return counts_by_chance(chances, "splits", sampled.shape[1], is_given=False)
    return drawn_counts(run, sampled.argmax(axis=1), _GIVEN_COUNT in results)


def _with_its_tree(chosen: Chosen) -> Chosen:
    """The one that a stored cut is a level of. Growing it needs the plugins of the columns' types,
    and opening a fit must not."""
    try:
        branches = consensus(chosen.run, chosen.sampled_labels)
    except FactormixError:
        return chosen
    return attrs.evolve(chosen, grown=measured(chosen.run, branches, chosen.n_clusters))


def _clustering(run: Run) -> Clustering:
    results = run.post
    splits = section(results, _SPLITS)
    ours = {_ALL_ROWS, _CUT, _STAND_INS, _GIVEN_COUNT, _LEVEL_CHANCES}
    ours |= {_SPLITS + name for name in splits}
    run = attrs.evolve(run, post={name: results[name] for name in results if name not in ours})
    sampled = results[GIVEN] if GIVEN in results else summed(results)
    stand_ins = results.get(_STAND_INS)
    chosen = Chosen(
        run=run,
        probabilities=results.get(_ALL_ROWS, sampled if stand_ins is None else sampled[stand_ins]),
        counts=_counts(run, results, sampled),
        are_drawn=GIVEN not in results,
        stand_ins=stand_ins,
    )
    if splits:
        branches = Branches(splits["leaves"], splits["parents"])
        hierarchy = Hierarchy(branches, splits["support"], splits["gaps"])
        votes = Votes(run.rivals, splits["weights"], splits["records"])
        chosen = attrs.evolve(chosen, grown=hierarchy, votes=votes)
    elif _CUT in results:
        chosen = _with_its_tree(chosen)
    return Clustering(chosen, Cut(results[_CUT]) if _CUT in results else None)


def _as_sampled(prepared: Prepared) -> Prepared:
    """Under reduce, the chains saw a row with no values at the origin, and drew nothing for it."""
    if not (prepared.reduction and prepared.sample.blank.any()):
        return prepared
    reduction = attrs.evolve(prepared.reduction, blank_at_origin=True)
    return attrs.evolve(prepared, reduction=reduction)


def _doubt(text: str, run: Run) -> Doubt:
    """Only the text was stored. A doubt about the input is among the notes too."""
    if text in run.table.notes:
        return Doubt("input", text)
    return Doubt("convergence" if "--sweeps" in text else "model", text)


def _later_clustering(stored: Stored) -> Clustering:
    """Of format 2 or 3."""
    table = with_keys(stored.table())
    prepared = _as_sampled(stored.prepared(table))
    return _clustering(stored.run(table, prepared))


def _with_exploration(clustering: Clustering) -> Clustering:
    """Their chains all had one start, so only those that moved and agree have explored."""
    run, counts = clustering.run, clustering.chosen.counts
    is_the_chains = not counts.is_given and counts.source not in ("splits", "refits")
    explored = not is_the_chains or (len(counts.chances) > 1 and chains_agree(run.draws, run.post))
    run = attrs.evolve(run, diagnostics={**run.diagnostics, "explored": explored})
    return attrs.evolve(clustering, chosen=attrs.evolve(clustering.chosen, run=run))


def older_contents(stored: Stored) -> Contents:
    clustering = first_clustering(stored) if stored.version == 1 else _later_clustering(stored)
    clustering = _with_exploration(clustering)
    doubts = [_doubt(text, clustering.run) for text in stored.document["warnings"]]
    return Contents(clustering, doubts, stored.document["reasons"])
