"""The columns that mark each cluster, ranked by the size of their effects.

There are no p-values: the same data made the clusters, so any usual test would find markers in
pure noise.
"""

import attrs
import numpy as np

from factormix._results import Answer, Workings, own_profile
from factormix._settings import whole_number
from factormix.core import Array

from ._tables import Columns, contrasts, typical_of_rows, with_classes


def _of_counts(fit: Answer) -> dict[str, Array]:
    """(K, columns) figures, which are NaN for columns that are not counts."""
    workings = Workings(fit)
    profile = own_profile(fit)
    firsts = profile.lines.firsts
    detected = attrs.evolve(profile, sums=profile.positives)
    elsewhere = workings.posterior.contrasts[0]
    unseen = 1 / len(workings.rows)  # One count in the table, so that no ratio is infinite.
    with np.errstate(invalid="ignore", divide="ignore"):
        changes = np.log2((fit.means + unseen) / (elsewhere + unseen))
    blank = np.where(workings.coding.each("uses_depth"), 0, np.nan)
    return {
        "log2_fold_change": changes + blank,
        "detected": detected.values[:, firsts] + blank,
        "others_detected": detected.elsewhere[:, firsts] + blank,
    }


def _of_answers(
    answers: dict[int, list[tuple[str, float, float]]], shape: tuple[int, ...]
) -> Columns:
    """(K, columns): the most typical answer, and its share there and elsewhere."""
    typical = np.full(shape, "", object)
    shares, others = np.full((2, *shape), np.nan)
    for j, by_cluster in answers.items():
        typical[:, j], shares[:, j], others[:, j] = zip(*by_cluster, strict=True)
    return {"answer": typical, "share": shares, "others_share": others}


def markers(fit: Answer, top: int | None = 25) -> Columns:
    workings = Workings(fit)
    contrast = contrasts(fit)
    top = None if top is None else whole_number("top", top, 1)
    counted = workings.coding.each("uses_depth")
    effects = contrast.effects
    figures = {"effect": effects, "mean": fit.means, "others": workings.posterior.contrasts[0]}
    for name in ("mean", "others"):  # That of two categories' codes would only mislead.
        figures[name] = np.where(workings.coding.each("ordered"), figures[name], np.nan)
    if counted.any():
        figures |= _of_counts(fit)
    if contrast.answers:
        figures |= _of_answers(contrast.answers, effects.shape)
    figures["of_rows"] = typical_of_rows(fit)
    strengths = np.where(counted, effects, np.abs(effects))
    ranked = np.argsort(-strengths, axis=1, kind="stable")[:, : top if fit.n_clusters > 1 else 0]
    clusters, ranks = np.indices(ranked.shape).reshape(2, -1)
    places = ranked.ravel()
    heads = {
        "cluster": clusters,
        "rank": ranks + 1,
        "column": np.array(fit.columns, object)[places],
    }
    lines = {name: values[clusters, places] for name, values in figures.items()}
    return with_classes(fit, heads | lines)
