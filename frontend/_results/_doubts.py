"""Whether a fit can be trusted, in plain words."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from factormix.core import Array, Draws, Model
from factormix.core.engine import listed
from factormix.core.evidence import FEWEST_SEARCHED, has_few_rows
from factormix.core.partitions import adjusted_rand, cross_tabulate, group_sums

from ._following import following_warnings
from ._identification import identification_warnings
from ._left_out import left_out_warnings
from .clusters._clustering import Clustering
from .clusters._row_priors import has_own_priors
from .estimates._intervals import too_few_draws
from .estimates._odds import has_log_odds
from .estimates._posterior import Posterior
from .run._diagnostics import FEWEST_EFFECTIVE, LEAST_AGREEMENT, MOST_RHAT
from .run._exploration import chains_agree, commonest_counts
from .run._run import Doubt, Run, of_kind

_MOST_INFLATION = 1000  # Of a slope's variance, by the other predictors.
_MOVED = 0.6  # An ARI. Good predictors alone move many doubtful rows.
_FOR_FEW_ROWS = "try the model lamb-dl, or reduce to a few principal components"
_WATCHED = {"log_likelihood": "log likelihood", "n_clusters": "number of clusters"}


def convergence_warnings(diagnostics: Mapping[str, Any], sweeps: int) -> list[str]:
    rhat, ess, agreement = (diagnostics[key] for key in ("rhat", "ess", "agreement"))
    longer = f"Run longer (--sweeps {4 * sweeps})"
    if math.isnan(ess["log_likelihood"]):
        return [f"Too few draws were kept to tell whether the sampler had settled. {longer}."]
    if agreement < LEAST_AGREEMENT:
        return [
            f"Independent runs of the sampler found different clusters (they agree at ARI "
            f"{agreement:.2f}, where 1 is full agreement), so another seed may answer differently. "
            f"{longer} or with more --chains, and rely on the rows with a high probability."
        ]
    if drifting := [name for name in _WATCHED if rhat[name] > MOST_RHAT]:
        calm = "The runs agree on most rows, but" if agreement >= 0 else "The draws"
        return [
            f"{calm} have not settled on the {_WATCHED[drifting[0]]} (R-hat "
            f"{min(rhat[drifting[0]], 99):.2f}, where under {MOST_RHAT} is good), so probabilities "
            f"and intervals are rough. {longer} or with more --chains if you need those."
        ]
    if ess["log_likelihood"] < FEWEST_EFFECTIVE:
        return [
            f"The draws are worth only {ess['log_likelihood']:.0f} independent ones, so "
            f"probabilities and intervals are rough. {longer}."
        ]
    return []


def _way_to_explore(run: Run, model: Model) -> str:
    spec, settings = run.spec, run.settings
    if "regroup" not in [move.name for move in spec.moves]:
        return "Set moves=regroup, which searches for it"
    if settings.burn_in < FEWEST_SEARCHED:
        return f"Give it a burn-in of at least {FEWEST_SEARCHED} sweeps, or there is no search"
    if has_few_rows(model):
        return f"With so few rows for the columns, {_FOR_FEW_ROWS}"
    if spec.start_clusters and settings.chains > 1:
        return "Leave out start_clusters, so that the chains start far apart"
    return f"Run longer (--sweeps {4 * settings.sweeps}) or with more --chains"


def _exploration_warnings(run: Run, model: Model) -> list[str]:
    if run.diagnostics["explored"]:
        return []
    counts = sorted(set(commonest_counts(run.draws, run.post)))
    if len(counts) > 1:
        cause = f"the chains settled on different numbers ({', '.join(map(str, counts))})"
    elif not chains_agree(run.draws, run.post):
        cause = f"the chains differ on how often it is {counts[0]}"
    else:
        cause = f"the chains did not each find {counts[0]}, from fewer clusters and from more"
    return [
        f"The number of clusters was not explored: {cause}. So it has no probability, and another "
        f"start may give another. {_way_to_explore(run, model)}; or compare fixed numbers, by "
        "select with mixing=dirichlet and a grid of mixing.components."
    ]


def _few_rows_warnings(run: Run, model: Model) -> list[str]:
    if not (run.diagnostics["explored"] and model.mixing.learns_count() and has_few_rows(model)):
        return []
    return [
        "With under two rows for each column, this model's prior can merge clusters that are far "
        f"apart. To check that it has not, {_FOR_FEW_ROWS}."
    ]


def fusing_warnings(results: Mapping[str, Array]) -> list[str]:
    stability = float(results.get("groups_stability", 1))
    if stability >= LEAST_AGREEMENT:
        return []
    return [
        f"Which components to fuse was a close call (a slightly different threshold agrees at ARI "
        f"{stability:.2f}), so another seed may join or part some clusters. For finer ones, set "
        "post.fuse.resolution=2, or read fit.components."
    ]


def bound_warnings(model: Model, draws: Draws, n_factors: Array) -> list[str]:
    texts = []
    most = model.mixing.most_clusters()
    if model.mixing.learns_count() and most and most < model.problem.n_rows:
        share = np.mean(draws.n_clusters >= most)
        if share > 0.01:
            texts.append(
                f"All {most} components were in use in {share:.0%} of the draws, so there may be "
                "more clusters than the model allows. Raise the mixing prior's bound."
            )
    most = model.shrinkage.most_active()
    adapts = any("reshaped" in step.writes for step in model.partners.shrinkage)
    if adapts and n_factors.max() >= most and most < min(model.problem.data.shape) - 1:
        texts.append(
            f"Cluster {int(n_factors.argmax())} reached the bound of {most} factor(s). If it is "
            "not "
            "tiny, it may need more: raise the shrinkage prior's max_factors."
        )
    return texts


def _count_warnings(clustering: Clustering, model: Model) -> list[str]:
    asked = model.mixing.most_clusters()
    held = clustering.run.post["probabilities"].shape[1]
    if not (clustering.chosen.votes or model.mixing.learns_count()) and asked and held < asked:
        causes = ["There may be no more clusters", "the chains began badly: try start=search"]
        if not model.constraint.shared_loadings:
            causes.append("the rows are too few for each cluster's parameters: try constraint=CCU")
        return [
            f"Only {held} of the {asked} components hold rows. {'; or '.join(causes)}. For {asked} "
            "clusters all the same, try mixing.alpha=10, which favours even shares; or cut the "
            f"tree, which gives no intervals: fit.cut({asked}), or factormix cut DIR {asked}."
        ]
    return []


def _pattern_warnings(clustering: Clustering, model: Model) -> list[str]:
    """Each class has a mean for every working column, and a share."""
    asked = None if model.mixing.learns_count() else model.mixing.most_clusters()
    least = (asked or 1) * (model.problem.n_columns + 1) - 1
    if clustering.run.prepared.reduction or least <= clustering.run.prepared.coding.most_parameters:
        return []
    return [
        f"These questions are too few to identify {asked} classes, so the classes and their "
        "intervals come largely from the prior. Use fewer classes, or more questions."
    ]


def _cut_warnings(clustering: Clustering, model: Model) -> list[str]:
    has_factor_means = clustering.run.spec.placement.options.get("factor_means")
    if not (has_factor_means and model.problem.has_intervals and clustering.n_clusters > 1):
        return []
    return [
        "The cuts between ordinal answers were fixed as if all rows were one normal population. So "
        "factor means that lie far apart come out too small, and their ranges too sure. Compare a "
        "fit with types=continuous."
    ]


def _ledermann_warnings(clustering: Clustering, model: Model) -> list[str]:
    if model.context.pattern:
        return identification_warnings(model.context.pattern) + _cut_warnings(clustering, model)
    p = model.problem.n_columns
    most = max(clustering.n_factors)
    bound = math.floor((2 * p + 1 - math.sqrt(8 * p + 1)) / 2)
    is_for_covariances = clustering.run.spec.shrinkage.options.get("full")
    if most <= bound or is_for_covariances or model.placement.score_variance() is not None:
        return []
    return [
        f"Cluster {clustering.n_factors.index(most)} has {most} factor(s), and {p} column(s) can "
        f"identify at most {bound} (the Ledermann bound). The clusters and covariances stand; to "
        "read the loadings, lower the shrinkage prior's factors or max_factors."
    ]


def _confounded(clustering: Clustering, values: Array, discrete: bool, effect: float) -> bool:
    """Whether a covariate marks out a cluster, or moves rows far where no clusters tie it."""
    seen = ~np.isnan(values)
    values = values[seen]
    labels = np.unique(clustering.sampled_labels[seen], return_inverse=True)[1]
    if not len(values):
        return False
    if not discrete:
        within = values - (group_sums(values, labels) / np.bincount(labels))[labels]
        return bool(within.var() < 0.1 * values.var())
    table = cross_tabulate(np.unique(values, return_inverse=True)[1], labels)
    lone = table.max(axis=1) >= 0.95 * table.sum(axis=1)
    marked = table.max(axis=0) >= 0.95 * table.sum(axis=0)
    mutual = marked[table.argmax(axis=1)] & (
        table.argmax(axis=0)[table.argmax(axis=1)] == range(len(table))
    )
    large = table.sum(axis=1) >= 10
    return len(table) > 1 and bool(
        np.any(
            large & ((lone & (mutual | (effect > 3))) | (table @ marked > 0.95 * table.sum(axis=1)))
        )
    )


def _covariate_warnings(clustering: Clustering) -> list[str]:
    covariates, design, confounded = (
        clustering.run.table.covariates,
        clustering.run.prepared.design,
        [],
    )
    posterior = Posterior(clustering)
    for j, name in enumerate(covariates.names):
        values = clustering.run.prepared.sample.covariates[:, j]
        of_source = np.array(design.sources) == j
        discrete = name in covariates.levels or len(np.unique(values[~np.isnan(values)])) == 2
        spread = sum(w * posterior.working_variances(k) for k, w in enumerate(posterior.weights))
        effects = (
            clustering.run.effects[:, of_source] * 2 / np.sqrt(spread)
        )  # A level's, in spreads of a cluster.
        sizes = np.sum(effects.mean(axis=0) ** 2 - effects.var(axis=0), axis=1)
        if _confounded(clustering, values, discrete, math.sqrt(sizes.max(initial=0))):
            confounded.append(name)
    following = following_warnings(clustering, confounded)
    if not confounded:
        return following
    return [
        f"The clusters cannot be told from {listed(map(repr, confounded))}: some of its values go "
        "with only one cluster, so a real difference may have been taken for its effect, or the "
        "reverse. Compare a fit without adjusting for it, or add rows that mix the two.",
        *following,
    ]


def _predictor_warnings(clustering: Clustering, model: Model) -> list[str]:
    predictors = model.problem.predictors
    if not has_log_odds(clustering):
        return []
    scaled = predictors / np.maximum(np.linalg.norm(predictors, axis=0), 1e-300)
    inflation = np.diag(np.linalg.inv(scaled.T @ scaled + 1e-9 * np.eye(scaled.shape[1])))
    if not (
        tied := np.array(clustering.run.prepared.predictors.names)[
            inflation > _MOST_INFLATION
        ].tolist()
    ):
        return []
    return [
        f"The predictors {listed(tied)} are constant or follow from each other, so their log odds "
        "come from the prior. Leave one out."
    ]


def _wild_warnings(run: Run) -> list[str]:
    if not run.prepared.fences:
        return []
    sample = run.prepared.sample
    rows, columns = run.prepared.fences.places(sample)
    cells = [
        f"{sample.values[row, j]:,.10g} in {run.table.columns[j]!r} of row "
        f"{run.table.ids[run.prepared.rows[row]]}"
        for row, j in zip(rows, columns, strict=True)
    ]
    if not cells:
        return []
    return [
        f"{len(cells)} value(s) lie far beyond the rest of their column: {listed(cells)}. They had "
        "no say in choosing the clusters, but can decide their own row's, and count in its "
        "averages. If they are mistakes, correct or empty them."
    ]


def moved_warnings(clustering: Clustering, start: Array | None) -> list[str]:
    """Where the default's clusters were only the start for a model with predictors."""
    if clustering.n_clusters == 1:
        return [
            "With one cluster the predictors have nothing to predict. To look for two all the "
            "same, set mixing.components=2."
        ]
    agreement = 1.0 if start is None else adjusted_rand(start, clustering.sampled_labels)
    if agreement >= _MOVED:
        return []
    return [
        f"With predictors the clusters are one model's own, and they differ from the default's "
        f"(ARI {agreement:.2f}). To keep those, give these columns as relate instead."
    ]


def _unsampled_warnings(clustering: Clustering) -> list[str]:
    run = clustering.run
    if not (run.is_subset and has_own_priors(run)) or clustering.chosen.components.priors:
        return []
    return [
        "The membership part defines no new_odds, so the rows that were not sampled are judged by "
        "their own cells and the clusters' shares. Set rows=0 to sample them all."
    ]


def doubts(clustering: Clustering, model: Model) -> list[Doubt]:
    """What a user can act on. Where rivals have a say, the sampler's doubts are in the answer's."""
    run = clustering.run
    unsettled = too_few_draws(clustering)
    texts = [*_covariate_warnings(clustering), *_count_warnings(clustering, model)]
    texts += [*fusing_warnings(run.post), *_predictor_warnings(clustering, model)]
    texts += [*left_out_warnings(clustering, model), *_unsampled_warnings(clustering)]
    if not (clustering.chosen.votes or (len(run.rivals) and "refits" in run.post)):
        unsettled = unsettled or convergence_warnings(run.diagnostics, run.settings.sweeps)
        unsettled = [*_exploration_warnings(run, model), *unsettled]
        texts += _few_rows_warnings(run, model)
        texts += bound_warnings(model, run.draws, np.array(clustering.n_factors))
        texts += [*_ledermann_warnings(clustering, model), *_pattern_warnings(clustering, model)]
    of_input = of_kind("input", _wild_warnings(run))
    return [*of_input, *of_kind("convergence", unsettled), *of_kind("model", texts)]
