"""The labelled tables that the default is fitted to and scored on."""

import zlib

import numpy as np
import pandas as pd
import random_tables
from sklearn import datasets

PAPERS = "olive coffee wine27 wave1500 yeast pbmc68k_reduced zeisel srbct usps".split()  # noqa: SIM905
SHIPPED = ["iris", "wine", "breast_cancer", "digits"]
UNLABELLED = "unlabelled"
# Sets that share a study or their rows are held out together.
_TWINS = {"cellbench_5cl": "mixology_3cl", "mixology_rnamix": "mixology_3cl", "wine": "wine27"}
_NOT_FEATURES = ["label", "region", "region4", "total", "batch"]
_FOLDS = 10
_GENERATORS = random_tables.POPULATIONS | random_tables.MIXTURES


def index(folder):
    """The panel's sets, with the peers' recorded figures from one seed each."""
    return pd.read_csv(folder / "panel" / "index.tsv", sep="\t", index_col="name")


def scored(folder):
    """The panel's sets that have classes, and a figure for each peer."""
    return list(index(folder).query("group != 'continuum'").dropna(subset="released").index)


def continua(folder):
    return list(index(folder).query("group == 'continuum'").index)


def simulated():
    return [f"{make.__name__}/{i}" for make, count in _GENERATORS.items() for i in range(count)]


def fold(name):
    """A table named SET/classes has some of that set's classes, and goes where the set goes."""
    source = name.removesuffix("/classes")
    return zlib.crc32(_TWINS.get(source, source).encode()) % _FOLDS


def read(folder, name):
    place = folder if name in PAPERS else folder / "panel"
    return pd.read_csv(place / f"{name}.csv.gz", keep_default_na=False, na_values=[""])


def _public(folder, name):
    if name in SHIPPED:
        bunch = getattr(datasets, f"load_{name}")(as_frame=True)
        return bunch.data, bunch.target.to_numpy(), {}
    frame = read(folder, name)
    data = frame.drop(columns=_NOT_FEATURES, errors="ignore")
    options = {"total": frame["total"].to_numpy()} if "total" in frame else {}
    if len(text := data.select_dtypes(exclude="number").columns):
        options["types"] = dict.fromkeys(text, "categorical")
    return data, frame["label"].to_numpy(), options


def _some_classes(data, classes, options, rng):
    """Two to six of them, in at most 1,500 rows."""
    sizes = pd.Series(classes).value_counts().drop(UNLABELLED, errors="ignore")
    large = sizes.index[sizes >= 10]
    if len(large) < 3:
        return None
    kept = rng.choice(large, rng.integers(2, min(len(large), 7)), replace=False)
    rows = np.sort(rng.permutation(np.flatnonzero(np.isin(classes, kept)))[:1500])
    if "total" in options:
        options = options | {"total": options["total"][rows]}
    return data.iloc[rows], classes[rows], options


def load(folder, name):
    """(data, classes, options for `fm.fit`), or None for SET/classes if the set has few classes."""
    source, _, variant = name.partition("/")
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    if not variant:
        return _public(folder, name)
    if variant == "classes":
        return _some_classes(*_public(folder, source), rng)
    return *getattr(random_tables, source)(rng), {}


def class_codes(classes):
    """From 0 up, with -1 for a row that has no class."""
    names = np.asarray(classes).astype(str)
    return np.where(names == UNLABELLED, -1, np.unique(names, return_inverse=True)[1])
