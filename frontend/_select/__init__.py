"""Choosing among models: a grid by its draws, or a number of classes by maximum likelihood."""

from ._api import Question, select
from ._selection import Selection

__all__ = ["Question", "Selection", "select"]
