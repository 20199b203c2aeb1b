"""The components that answer for a fit: how they are fitted, and a row's probabilities under them.

A component is one factor analyser, and a cluster is a set of components.
"""

from ._analysers import Estimator, Form
from ._cells import Cells
from ._classifier import Classifier, Division, Grouping, descended
from ._components import Components, FittedComponents, Prior, effects_times, usual_priors
from ._fitting import Fitter, tie_widths
from ._nesting import carry_as_given, divide_as_given, divide_leaf, group_as_labelled, nest
from ._slopes import shrunken_departures

__all__ = [
    "Cells",
    "Classifier",
    "Components",
    "Division",
    "Estimator",
    "FittedComponents",
    "Fitter",
    "Form",
    "Grouping",
    "Prior",
    "carry_as_given",
    "descended",
    "divide_as_given",
    "divide_leaf",
    "effects_times",
    "group_as_labelled",
    "nest",
    "shrunken_departures",
    "tie_widths",
    "usual_priors",
]
