"""The maximum of the likelihood, for either family of classes."""

from factormix.core import Problem

from . import _maximise
from ._curves import maximise_curves
from ._maximise import Maximum, Shape


def maximise(problem: Problem, shape: Shape, *, thorough: bool = False) -> Maximum:
    """Curves share their covariance, so none is singular and every search is ``thorough``."""
    if shape.curve:
        return maximise_curves(problem, shape)
    return _maximise.maximise(problem, shape, thorough=thorough)
