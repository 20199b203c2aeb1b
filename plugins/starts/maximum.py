"""A start at the maximum of the likelihood."""

import weakref

import numpy as np

from factormix.core import Array, Model, Problem, Start

from ._finding import maximise
from ._maximise import Maximum, Shape, obstacle
from .search import Searched

_found: weakref.WeakKeyDictionary[Problem, dict[Shape, Maximum]] = weakref.WeakKeyDictionary()


class AtMaximum(Start):
    """Labels drawn at a finite mixture's maximum likelihood; for other models, as `search` does."""

    name = "maximum"

    def labels(self, model: Model, rng: np.random.Generator, count: int | None) -> Array:
        if obstacle(model):
            return Searched().labels(model, rng, count)
        shape = Shape.of(model)
        count = min(count or shape.classes, shape.classes)
        known = _found.setdefault(model.problem, {})
        if shape not in known:  # Every chain would find the same.
            known[shape] = maximise(model.problem, shape)
        passed = rng.random((model.problem.n_rows, 1)) > known[shape].probabilities.cumsum(axis=1)
        return np.minimum(passed.sum(axis=1), count - 1)
