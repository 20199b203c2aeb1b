"""What is decided before a chain runs: the default model, and a first partition."""

from ._choose import choose, usual_sweeps
from ._search import search_start
from ._starts import kmeans_start, random_start

STARTS = {"kmeans": kmeans_start, "random": random_start, "search": search_start}

__all__ = ["STARTS", "choose", "usual_sweeps"]
