"""How often a row's nearest neighbours share its class, on the panel's count sets.

`fit.embedding` is set beside 30 principal components of the scaled and logged counts, and `fit.map`
beside scikit-learn's t-SNE of those.
"""

import argparse
from pathlib import Path

import labelled
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from known_truth import quiet_fit
from sklearn.decomposition import PCA
from sklearn.manifold import TSNE
from sklearn.neighbors import NearestNeighbors

NEIGHBOURS, COMPONENTS = 10, 30


def sharing(points, classes):
    known = classes >= 0
    neighbours = NearestNeighbors(n_neighbors=NEIGHBOURS).fit(points[known]).kneighbors()[1]
    return np.mean(classes[known][neighbours] == classes[known, None])


def peers(data, total):
    logged = np.log1p(data.to_numpy(float) * (np.median(total) / total)[:, None])
    components = PCA(COMPONENTS, random_state=0).fit_transform(logged)
    return {"components": components, "t-SNE": TSNE(random_state=0).fit_transform(components)}


def measure(folder, name):
    data, classes, options = labelled.load(folder, name)
    if "total" not in options:
        return None
    fit = quiet_fit(data, seed=0, **options)
    layouts = {"embedding": fit.embedding, "map": fit.map} | peers(data, options["total"])
    codes = labelled.class_codes(classes)
    return pd.Series({kind: sharing(points, codes) for kind, points in layouts.items()}, name=name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    folder = parser.parse_args().data
    lines = Parallel(-1)(delayed(measure)(folder, name) for name in labelled.scored(folder))
    table = pd.DataFrame([line for line in lines if line is not None])
    table.loc["mean"] = table.mean()
    print(table[["embedding", "components", "map", "t-SNE"]].round(3).to_string())
