"""The rule applied to a table's evidence: its clusters, and the doubt about them."""

from collections.abc import Mapping

import attrs
import numpy as np

from factormix.core import Array
from factormix.core.consensus import Branches

from ._evidence import Evidence
from ._gaps import CLEAR_DIP
from ._levels import (
    at_grains,
    best_split_level,
    level_chances,
    level_scores,
    offered_levels,
    ranked,
)
from ._rule import Rule
from ._splits import Splits
from ._votes import Votes

PREFIX = "splits_"  # Of the names under which a fit stores it.
_PLAIN_FIELDS = ("support", "gaps", "levels", "level_chances", "sharpness", "traits_suffice")
_CLEAR_GAIN = 10.0  # Of log likelihood. One population of answers seldom gives a mixture more.


@attrs.frozen(eq=False)
class Judgement:
    """The tree of the sampled rows, with its likeliest splits first.

    Attributes
    ----------
    support
        (splits,): the chance that a row of one side and a row of the other differ in class.
    gaps
        (splits,): whether it runs through a gap.
    levels
        Numbers of clusters that are worth a look. The first is the answer.
    level_chances
        For 1, 2, ... clusters, the chance that this level matches the classes best.
    traits_suffice
        Whether the cells are answers that continuous traits explain as well as classes do.
    """

    votes: Votes
    splits: Splits
    support: Array
    gaps: Array
    levels: Array
    level_chances: Array
    sharpness: float = attrs.field(converter=float)
    traits_suffice: bool = attrs.field(converter=bool)

    @property
    def count(self) -> int:
        return int(self.levels[0])

    def probabilities(self, clusters: Array) -> Array:
        """(rows, clusters), given that these are the clusters."""
        from scipy.special import softmax

        return softmax(self.sharpness * self.votes.affinities(clusters), axis=1)

    def similarity(self, rows: Array) -> Array:
        """(rows, rows): the chance that no split parts two rows.

        Splits within a leaf were not judged, and are taken to be as likely as the last one.
        """
        sides = self.splits.stay.T * self.support
        apart = sides @ self.splits.go
        apart += apart.T
        np.fill_diagonal(apart, self.support.min() if len(self.support) else 0)
        leaves = self.splits.leaves[rows]
        return (1 - apart)[np.ix_(leaves, leaves)]

    def arrays(self) -> dict[str, Array]:
        """All but the rivals' labels, which a fit stores anyway."""
        branches = self.splits.branches()
        fields = {name: getattr(self, name) for name in _PLAIN_FIELDS}
        fields |= {"leaves": branches.leaves, "parents": branches.parents}
        fields |= {"weights": self.votes.weights, "records": self.votes.records}
        return {PREFIX + name: np.asarray(value) for name, value in fields.items()}

    @classmethod
    def stored(cls, results: Mapping[str, Array], rivals: Array) -> "Judgement | None":
        """Undo `arrays`, if they are among the results."""
        if PREFIX + "leaves" not in results:
            return None
        votes = Votes(rivals, results[PREFIX + "weights"], results[PREFIX + "records"])
        branches = Branches(results[PREFIX + "leaves"], results[PREFIX + "parents"])
        return cls(votes, Splits.of(branches), *(results[PREFIX + name] for name in _PLAIN_FIELDS))


def judge(evidence: Evidence, rule: Rule) -> Judgement:
    several = rule.several(evidence.population)
    order, chances = ranked(evidence.splits, rule.parting(evidence.measures))
    splits = evidence.splits.reordered(order)
    scores = level_scores(splits, at_grains(chances, rule.grain))
    by_level = level_chances(scores, several, rule.strictness, rule.thinning)
    return Judgement(
        evidence.votes,
        evidence.votes.settled(splits, best_split_level(scores)),
        several * chances,
        evidence.dips[order] >= CLEAR_DIP,
        np.array(offered_levels(scores, by_level)),
        by_level,
        rule.sharpness,
        evidence.of_answers and evidence.normal_gain < _CLEAR_GAIN,
    )
