"""A fit's other levels, its uncertainty, and what it says of new rows."""

import functools
import warnings
from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np

from factormix._choice import PREFIX
from factormix._input import Table, dense, read_new_rows
from factormix._settings import whole_number
from factormix.core import Array, FactormixError, FactormixWarning
from factormix.core.engine import require_memory, unknown
from factormix.core.partitions import adjusted_rand, spaced
from factormix.plugins.post import PartitionEstimate, agreeing_counts, describe

from . import (
    _criteria,
    _intervals,
    _levels,
    _odds,
    _predict,
    _replicate,
    _tree,
)
from ._batches import Batches
from ._estimates import Estimates
from ._posterior import check_loss, frequencies
from ._run import ALL_ROWS, ANSWER, CUT, LEVEL_CHANCES

_COMPARED_CELLS = 200_000  # Of the fitted rows, beside which new ones are checked.
_OF_ANY_CUT = {"_embedding", "_judgement", "_gaps", "_problem"}
_QUANTITIES = (
    "weights",
    "means",
    "noise",
    "loadings",
    "correlation",
    "scores",
    "effects",
    "shares",
    "log_odds",
)


class Answer(Estimates):
    """All of a `Fit` that is a number or an array."""

    # Other levels

    @functools.cached_property
    def tree(self) -> _tree.Tree:
        """How the clusters join and split, with each split's support."""
        return _tree.grow(self)

    @property
    def levels(self) -> list[int]:
        """Up to three numbers of clusters that are worth a `cut`. The fit's own choice is first.

        `n_clusters_posterior` has the probability of each.
        """
        return _levels.levels(self, self.n_clusters_posterior, lambda: self.tree.most)

    @functools.cached_property
    def _gaps(self) -> Array:
        return _levels.gaps(self, lambda: self.tree)

    @property
    def structure(self) -> str:
        """What the fit's own clusters are like.

        ``"separate"`` if some split between them runs through a gap. ``"continuous"`` if they shade
        into each other, so that they may be segments of one continuum. ``"none"`` for one
        population.
        """
        if not len(self._gaps):
            return "none"
        return "separate" if self._gaps.any() else "continuous"

    def _with_clusters(self, probabilities: Array | None) -> Self:
        post = {name: value for name, value in self.post.items() if name != CUT}
        if probabilities is not None:
            post[CUT] = probabilities
        other = attrs.evolve(self, post=post)
        vars(other)["tree"] = self.tree
        vars(other).update({name: vars(self)[name] for name in vars(self).keys() & _OF_ANY_CUT})
        return other

    def cut(self, k: int) -> Self:
        """This fit with k clusters, a level of its `tree`. Nothing is sampled again."""
        self.tree.groups(k)
        if k == self.tree.chosen:
            return self._with_clusters(None)
        return self._with_clusters(_levels.cut_probabilities(self, self.tree, k))

    def split(self, k: int) -> Self:
        """This fit with cluster k divided in two, by its likeliest split in the `tree`.

        The other clusters keep their rows, and all are numbered afresh by size. Nothing is sampled
        again.
        """
        self._check_cluster(k)
        return self._with_clusters(_levels.split_probabilities(self, self.tree, k))

    @functools.cached_property
    def components(self) -> Self:
        """This fit with the model's own components as its clusters; itself if they are."""
        by_component = self.post["probabilities"]
        if by_component.shape[1] == self.n_clusters and CUT not in self.post:
            from_rivals = self._judgement or len(self.post.get("refits", ()))
            same_rows = np.array_equal(by_component.argmax(axis=1), self._sampled_labels)
            if same_rows or not from_rivals or "groups" in self.post:
                return self
        stale = [ANSWER, ALL_ROWS, CUT, "refits", "groups"]
        stale += ("n_factors", "loadings", "rotated_loadings") * ("groups" in self.post)
        stale += [name for name in self.post if name.startswith(PREFIX)]
        return attrs.evolve(self, post={k: v for k, v in self.post.items() if k not in stale})

    # Uncertainty

    def interval(self, name: str, k: int | None = None, *, level: float = 0.95) -> Array:
        """Lower and upper credible limits, stacked on a new first axis.

        They are of ``weights``, ``means``, ``shares``, ``noise``, ``scores``, ``effects`` or
        ``log_odds``; or of the ``loadings`` or ``correlation`` of a cluster ``k``. All take the
        number of clusters as given. A cluster that `cut` or `split` took out of one of the fit's
        own has NaN.
        """
        if name not in _QUANTITIES:
            raise unknown("quantity", name, _QUANTITIES)
        limits = self._limits(name, k, level)
        if name not in ("scores", "effects"):
            clusters = list(range(self.n_clusters)) if k is None else [k]
            _intervals.warn(self, self._posterior, name, clusters)
        return limits

    def _limits(self, name: str, k: Any = None, level: float = 0.95) -> Array:
        """`interval`, for a view that says in its own words what is withheld."""
        tails = _intervals.tails(level)
        if name == "scores":
            return self._score_limits(k, tails)
        if name == "effects":
            if not self.effects.size:
                return np.empty((2, *self.effects.shape))
            return np.quantile(self._posterior.effects.draws(), tails, axis=0)
        if name == "log_odds":
            limits = _odds.limits(self, tails)
            if k is not None:
                self._check_cluster(k)
            return limits if k is None else limits[..., k]
        if name == "shares":
            return self._share_limits(k, level)
        if k is None and name not in ("loadings", "correlation"):
            return np.stack([self._limits(name, c, level) for c in range(self.n_clusters)], axis=1)
        if name != "means":
            return _intervals.of_cluster(self, self._posterior, name, k, level)
        self._check_cluster(k)
        if (k, level) not in self._mean_limits:
            limits = _intervals.of_cluster(self, self._posterior, name, k, level)
            self._mean_limits[k, level] = limits
        return self._mean_limits[k, level].copy()

    @functools.cached_property
    def _mean_limits(self) -> dict[tuple[int, float], Array]:
        """By cluster and level. They are slow for a wide table, and several views want them."""
        return {}

    def _score_limits(self, k: int | None, tails: Array) -> Array:
        from scipy.special import ndtri

        both = self.scores + ndtri(tails)[:, None, None] * self._scores(spread=True)
        return both if k is None else both[:, self.labels == k, : len(self._working_loadings(k))]

    def _share_limits(self, k: int | None, level: float) -> Array:
        answered = np.flatnonzero(self._posterior.shares.n_levels).tolist()
        if not answered:
            raise FactormixError("No column is ordinal or categorical, so none has shares.")
        each = [_intervals.of_shares(self, self._posterior, j, level) for j in answered]
        limits = np.concatenate(each, axis=2)
        if k is None:
            return limits
        self._check_cluster(k)
        return limits[:, k]

    @functools.cached_property
    def _counts(self) -> tuple[dict[int, float], str]:
        """The probability of each number of clusters, and where those come from."""
        if self._judgement:
            return dict(enumerate(self._judgement.level_chances.tolist(), 1)), "splits"
        if LEVEL_CHANCES in self.post:
            return dict(enumerate(self.post[LEVEL_CHANCES].tolist(), 1)), "splits"
        if len(refits := self.post.get("refits", np.empty(0))):
            return frequencies(refits.max(axis=1) + 1), "refits"
        labels = self._uncut[self._prepared.rows].argmax(axis=1)
        counts, how = agreeing_counts(self._draws.labels, labels)
        return frequencies(counts), how

    @property
    def n_clusters_posterior(self) -> dict[int, float]:
        """The probability of each number of clusters, counted as the answer counts them.

        For ``auto`` it is the chance that this level of the `tree` matches real classes best.
        """
        return dict(self._counts[0])

    def n_factors_posterior(self, k: int) -> dict[int, float]:
        """The probability of each number of factors in cluster k."""
        return frequencies(np.array([draw.n_factors for draw in self._cluster(k)]))

    def credible_ball(self, *, loss: str = "vi", level: float = 0.95) -> PartitionEstimate:
        """How far the draws lie from the labels of the `components`."""
        check_loss(loss, level)
        return describe(self.draws.labels, self.components.labels, loss, level)

    @functools.cached_property
    def _histograms(self) -> _replicate.Histograms:
        return _replicate.histograms(self)

    @property
    def ppre(self) -> Array:
        """Posterior predictive reconstruction errors of 20 replicates, from 0 (best) to 1."""
        return _replicate.ppre(self._histograms)

    @functools.cached_property
    def criteria(self) -> dict[str, float]:
        """Information criteria; higher is better."""
        return _criteria.criteria(self)

    @property
    def ari(self) -> float | None:
        """The adjusted Rand index against the ``truth`` classes, if some were given."""
        truth = self._table.truth
        if truth is None or np.all(truth == ""):
            return None
        return adjusted_rand(truth[truth != ""].astype(str), self.labels[truth != ""])

    # New rows

    def simulate(self, n_rows: int | None = None, *, seed: int = 0) -> _replicate.Simulation:
        """New records from one stored draw, with their clusters.

        By default as many as were fitted.
        """
        count = len(self.ids) if n_rows is None else whole_number("n_rows", n_rows, 1)
        require_memory(48 * count * len(self.columns), "This simulation", "Ask for fewer rows.")
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        return _replicate.simulate(self, self._posterior, count, rng)

    def _new_rows(self, data: Any, reading: Mapping[str, Any]) -> tuple[Table, Batches]:
        """As a table, and with the effects of any batches that the fit never saw."""
        sample = self._prepared.sample.values
        some = spaced(sample.shape[0], max(_COMPARED_CELLS // sample.shape[1], 50))
        table = read_new_rows(data, self._table, dense(sample[some]), reading)
        batches = Batches.of(self, table)
        for doubt in (*table.doubts, *batches.doubts):
            warnings.warn(doubt, FactormixWarning, stacklevel=3)
        return table, batches

    def _classify(self, table: Table, batches: Batches, exact: bool) -> tuple[Array, Array]:
        """The rows' probabilities and their log densities."""
        return _predict.classify(self, table, batches, exact)

    def predict_proba(self, data: Any, **reading: Any) -> Array:
        """(new rows, K). Columns are matched by name, and missing cells are integrated out."""
        return self._classify(*self._new_rows(data, reading), exact=False)[0]

    def predict(self, data: Any, **reading: Any) -> Array:
        """(new rows,): each one's likeliest cluster."""
        return self.predict_proba(data, **reading).argmax(axis=1)

    def score_samples(self, data: Any, **reading: Any) -> Array:
        """(new rows,): the log posterior predictive density, or probability, of the cells there."""
        return self._classify(*self._new_rows(data, reading), exact=True)[1]

    def typicality(self, data: Any, **reading: Any) -> Array:
        """(new rows,): the share of the fitted population that is less typical of its cluster.

        Rows like the fitted ones are spread evenly from 0 to 1. Near 0, a row belongs to no
        cluster, however sure `predict_proba` is of the nearest.
        """
        return self._typicality.of(*self._new_rows(data, reading))
