"""An answer whose doubt covers other models, other seeds and other rows.

Three voices share each row's probability:

- the chains' draws;
- the rivals, each of whose components votes for the cluster that holds most of its rows;
- refits: the consensus tree is grown and cut again, from resampled rivals and rows. Their clusters
  are paired one to one with the answer's, and the rows of a spare one count as misplaced.

With ``cut="consensus"`` the clusters are a level of the rivals' tree. With ``"model"`` they are the
chains' own, and there are no refits. With ``"islands"`` they are groups that share almost no
nearest neighbours, the refits find those again, and the rivals have no voice. With ``"none"`` there
is one cluster.
"""

from collections.abc import Mapping
from typing import Literal

import attrs
import numpy as np

from factormix.core import Array, Draws, FactormixError, PostProcessor, Problem, option
from factormix.core.consensus import Consensus
from factormix.core.islands import islands
from factormix.core.partitions import adjusted_rand, cross_tabulate, group_sums, spaced
from factormix.core.spectrum import embed

from ._partition import canonical
from ._relabel import favour, largest_first

_REFIT_ROWS, _ISLAND_ROWS, _VOTING_DRAWS = 800, 8000, 100
# Of the draws, the rivals and the refits.
_SHARES = {"consensus": (0.15, 0.35, 0.5), "islands": (0.3, 0, 0.7), "model": (0.85, 0.15)}


def _votes(partitions: Array, labels: Array) -> Array:
    votes = np.zeros((len(labels), labels.max() + 1))
    for line in partitions:
        votes[np.arange(len(labels)), cross_tabulate(line, labels).argmax(axis=1)[line]] += 1
    return votes / len(partitions)


def _paired_votes(partitions: Array, labels: Array, otherwise: Array) -> Array:
    from scipy.optimize import linear_sum_assignment

    votes = np.zeros((len(labels), labels.max() + 1))
    for line in partitions:
        table = cross_tabulate(line, labels)
        homes = np.full(len(table), -1)
        ours, theirs = linear_sum_assignment(table, maximize=True)
        homes[ours] = theirs
        votes[np.arange(len(labels)), np.where(homes[line] < 0, otherwise, homes[line])] += 1
    return votes / len(partitions)


def _second_choices(points: Array, labels: Array, votes: Array) -> Array:
    centres = group_sums(points, labels) / np.bincount(labels)[:, None]
    nearness = 2 * points @ centres.T - np.sum(centres**2, axis=1)
    liking = votes + 1e-6 * nearness / (np.ptp(nearness) + 1e-300)
    liking[np.arange(len(labels)), labels] = -np.inf
    return liking.argmax(axis=1)


def _usual_count(counts: Array) -> int:
    """The commonest count, if a quarter of the refits have it, and otherwise the median."""
    tally = np.bincount(counts)
    median = np.sort(counts)[len(counts) // 2]
    modes = np.flatnonzero(tally == tally.max())
    return int(modes[np.abs(modes - median).argmin()] if 4 * tally.max() >= len(counts) else median)


@attrs.frozen
class ConsensusAnswer(PostProcessor):
    """Pool the draws with the spec's rivals, so that the doubt covers the choice of model."""

    name = "consensus"
    gives = ("cluster_probabilities", "refits")
    needs = ("probabilities",)

    cut: Literal["consensus", "islands", "model", "none"] = option(
        "model", "Whose clusters are reported"
    )
    refits: int = option(16, "How often the tree is grown and cut again", at_least=1)

    def _from_tree(self, rivals: Array, points: Array) -> tuple[Array, Array]:
        """The clusters, and the refits."""
        rng = np.random.default_rng(0)
        partitions = []
        n = len(points)
        for _ in range(self.refits):
            rows = rng.permutation(n)[: max(min(_REFIT_ROWS, round(0.8 * n)), 2)]
            some = rivals[rng.integers(len(rivals), size=len(rivals))]
            tree = Consensus(some, points, None, rows)
            partitions.append(tree.branches.cut(tree.best_count()))
        whole = Consensus(rivals, points)  # It has seen the most, so it has a fifth of the say.
        partitions += [whole.branches.cut(whole.best_count())] * (self.refits // 4)
        refits = np.array(partitions, np.int16)
        return whole.branches.cut(_usual_count(refits.max(axis=1) + 1)), refits

    def _from_islands(self, points: Array) -> tuple[Array, Array]:
        rng = np.random.default_rng(0)
        n = len(points)
        size = max(min(_ISLAND_ROWS, round(0.8 * n)), 2)
        partitions = [
            islands(points, rng.permutation(n)[:size])[0] for _ in range(1 + self.refits // 3)
        ]
        partitions.insert(0, islands(points)[0])
        counts = np.array([labels.max() + 1 for labels in partitions])
        usual = [partitions[i] for i in np.flatnonzero(counts == _usual_count(counts))]
        labels = max(
            usual,
            key=lambda labelling: sum(adjusted_rand(labelling, other) for other in partitions),
        )
        return labels, np.array(partitions, np.int16)

    def run(self, draws: Draws, problem: Problem, results: Mapping[str, Array]) -> dict[str, Array]:
        of_draws, rivals, n = results["probabilities"], problem.rivals, problem.n_rows
        refits = np.empty((0, n), np.int16)
        classed = problem.known >= 0
        if self.cut == "none" and problem.n_classes < 2:
            return {"cluster_probabilities": np.ones((n, 1)), "refits": refits}
        if not len(rivals):
            if self.cut in ("consensus", "islands"):
                raise FactormixError(f"The cut {self.cut!r} needs rivals. Set rivals=45.")
            return {"cluster_probabilities": of_draws, "refits": refits}
        if self.cut in ("consensus", "islands") and not classed.any():
            points = embed(problem.adjusted)
            labels, refits = (
                self._from_islands(points)
                if self.cut == "islands"
                else self._from_tree(rivals, points)
            )
            chains = _votes(
                canonical(draws.labels[spaced(len(draws.labels), _VOTING_DRAWS)]), labels
            )
            votes = _votes(rivals, labels)
            voices = [
                chains,
                votes,
                _paired_votes(refits, labels, _second_choices(points, labels, votes)),
            ]
            pooled = np.tensordot(_SHARES[self.cut], voices, 1)
        else:
            labels = of_draws.argmax(axis=1)
            pooled = np.tensordot(_SHARES["model"], [of_draws, _votes(rivals, labels)], 1)
            pooled[classed] = of_draws[classed]
        return {"cluster_probabilities": largest_first(favour(pooled, labels)), "refits": refits}
