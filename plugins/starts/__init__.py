"""Ways to choose a chain's first partition. `fm.select` shares the maximum likelihood of one."""

from ._maximise import Maximum, Shape, maximise, obstacle

__all__ = ["Maximum", "Shape", "maximise", "obstacle"]
