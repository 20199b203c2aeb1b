"""The components that answer for a fit: how they are fitted, and a row's probabilities under them.

A component is one factor analyser, and a cluster is a set of components.
"""

from ._cells import Cells
from ._classifier import Classifier, Division, Grouping, descended
from ._components import Components, FittedComponents, Prior, usual_priors
from ._fitting import Fitter, tie_widths
from ._nesting import carry_as_given, divide_as_given, divide_leaf, group_as_labelled, nest

__all__ = [
    "Cells",
    "Classifier",
    "Components",
    "Division",
    "FittedComponents",
    "Fitter",
    "Grouping",
    "Prior",
    "carry_as_given",
    "descended",
    "divide_as_given",
    "divide_leaf",
    "group_as_labelled",
    "nest",
    "tie_widths",
    "usual_priors",
]
