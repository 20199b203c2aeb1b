"""A post-processor that is registered from a script, with no packaging."""

import numpy as np
from sklearn.datasets import load_wine

import factormix as fm
from factormix.core import PostProcessor


@fm.register
class Largest(PostProcessor):
    """The share of the rows in each draw's largest cluster."""

    name = "largest"
    gives = ("largest_share",)

    def run(self, draws, problem, results):
        sizes = [np.bincount(labels).max() for labels in draws.labels]
        return {"largest_share": np.array(sizes) / problem.n_rows}


fit = fm.fit(load_wine().data, "mifa", set={"post": "largest"}, sweeps=1000, progress=False)
print("95% interval:", np.quantile(fit.post["largest_share"], [0.025, 0.975]).round(2))
