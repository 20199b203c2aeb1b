"""The choice of clusters: rivals, their tree, and a probability for each of its splits.

| question | answered in |
|---|---|
| Is there more than one population? | `_population` |
| Does this split part real classes? | `_tree`, and `_population` again for its own rows |
| Is there a gap at it? | `_gaps` |

`gather` takes those measures, `judge` applies the fitted `Rule` to them, and `modelled` fits the
components that then answer for the clusters. A `Learner` spreads a user's answers over the rows
that the rivals find alike.
"""

from ._evidence import POPULATION_MEASURES, SPLIT_MEASURES, Evidence, gather
from ._gaps import CLEAR_DIP, dips
from ._judgement import Judgement, judge
from ._learner import TEACHING, Learner, Teaching, some_of_each
from ._levels import at_grains, level_chances, level_scores, ranked
from ._modelled import modelled
from ._models import answers_spec, factor_spec, mostly_answers, short_run
from ._one_view import leading_view, one_view_rivals
from ._resemblance import Resemblance
from ._rivals import RIVALS
from ._rule import RULE_FILE, Rule, fitted_rule
from ._splits import Splits
from ._votes import Votes

__all__ = [
    "CLEAR_DIP",
    "POPULATION_MEASURES",
    "RIVALS",
    "RULE_FILE",
    "SPLIT_MEASURES",
    "TEACHING",
    "Evidence",
    "Judgement",
    "Learner",
    "Resemblance",
    "Rule",
    "Splits",
    "Teaching",
    "Votes",
    "answers_spec",
    "at_grains",
    "dips",
    "factor_spec",
    "fitted_rule",
    "gather",
    "judge",
    "leading_view",
    "level_chances",
    "level_scores",
    "modelled",
    "mostly_answers",
    "one_view_rivals",
    "ranked",
    "short_run",
    "some_of_each",
]
