"""Ways to choose a chain's first partition. `fm.select` shares the maximum likelihood of one."""

from ._curves import CurveMaximum
from ._finding import maximise
from ._maximise import Maximum, Shape, obstacle

__all__ = ["CurveMaximum", "Maximum", "Shape", "maximise", "obstacle"]
