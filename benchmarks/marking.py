"""How well rules for ranking counts bring known or planted markers to the top.

A cluster is scored if 60% of its cells are of one type. Its score is the number of that type's
markers among its first ten genes, over the most that there could be. Clusters of one type are
averaged, and standard errors are over types, or over simulated tables.

The lists of markers are model-labelled, from memory of the literature, and were written before any
rule was scored. The rule of `markers`, with its pseudocount, was chosen on these same sets.
"""

import argparse
import warnings
from pathlib import Path

import labelled
import numpy as np
import pandas as pd

import factormix as fm
from factormix._results import own_profile

TOP, PURITY = 10, 0.6
_T = "CD3D CD3E CD3G CD2 CD7 LCK IL7R CD27 CCR7 LTB IL32 LEF1 TCF7 MAL TRAC TRBC1 TRBC2 SELL"
_DUCT = "Sox9 Spp1 Krt19 Krt18 Anxa2 Bicc1 Hes1 Muc1 Clu Cldn3 Cldn10 Mt1 Mt2 Sparc Dbi"
KNOWN = {
    "B cells": "CD79A CD79B MS4A1 CD19 CD74 CD37 BANK1 TCL1A VPREB3 BLNK IGHM CD22 FCER2 HLA-DQA1",
    "CD4 T cells": _T,
    "CD8 T cells": "CD8A CD8B CD3D CD3E CD2 CCL5 NKG7 GZMA GZMB GZMH GZMK GNLY PRF1 CST7 KLRD1",
    "CD14+ Monocytes": "CD14 LYZ S100A8 S100A9 S100A12 FCN1 VCAN CCL2 CCL7 CCL8 IL8 CTSL CTSB",
    "FCGR3A+ Monocytes": "FCGR3A MS4A7 MS4A4A VMO1 LST1 AIF1 CDKN1C CXCL16 LILRB2 CSF1R FAM26F",
    "beta": "INS INS1 IAPP MAFA NKX6-1 PDX1 G6PC2 HADH ADCYAP1 DLK1 SLC2A2 UCN3 PCSK1",
    "alpha": "GCG TTR ARX IRX1 IRX2 MAFB GC PCSK2 FEV LOXL4 CRYBA2",
    "delta": "SST RBP4 HHEX LEPR GHSR BCHE PCSK1",
    "macrophage": "CD68 CD74 C1QA C1QB C1QC TYROBP FCER1G AIF1 LAPTM5 CSF1R CD14 APOE CTSS LYZ",
    "activated_stellate": "COL1A1 COL1A2 COL3A1 COL6A1 COL6A2 COL6A3 PDGFRA PDGFRB SPARC TIMP1 "
    "FN1 DCN LUM BGN",
    "Ductal": _DUCT,
    "Ngn3 low EP": _DUCT,
    "Ngn3 high EP": "Neurog3 Sox4 Btbd17 Gadd45a Mdk Hes6 Pax4 Cck Ppp1r14a Neurod2 Tmsb4x",
    "Pre-endocrine": "Fev Chga Chgb Pax4 Neurod1 Runx1t1 Cck Hmgn3 Isl1",
    "Beta": "Ins1 Ins2 Iapp Nnat Pdx1 Nkx6-1 Mafa Slc2a2 G6pc2 Ppp1r1a Dlk1 Npy",
    "Alpha": "Gcg Arx Irx1 Irx2 Ttr Pou3f4 Tmem27 Slc38a5 Mafb Pyy",
    "Epsilon": "Ghrl Mboat4 Arx Acsl1 Irs4",
    "Delta": "Sst Hhex Rbp4",
}
# The last six digits of Ensembl's ids, for the genes of those kinds in pbmc_facs.
_BY_ID = {
    "T cell": "167286 198851 160654 116824 168685 139193 126353 182866 153563 172116 008517 227507",
    "B cell": "105369 007312 156738 177455 100721 019582 104894 128218 153064 196735",
    "CD14+": "170458 090382 143546 163220 163221 085265 101439 204482 204472 011600",
    "NK cell": "115523 105374 100453 145649 180644 134539 150045 137441 203747 077984",
    "CD34+": "174059 128040 185198 170891 101200 179348 124766 172889",
}
KNOWN |= {kind: " ".join(f"ENSG00000{n}" for n in ids.split()) for kind, ids in _BY_ID.items()}
SETS = ["kang", "kang_adjusted", "pbmc_facs", "baron_pancreas", "mouse_pancreas"]
DESIGNS = {"planted": {}, "batches": {"batches": True}, "deep": {"depth": 50}}


def _rates(fit):
    return own_profile(fit).at_typical_depth


def _detected(fit):
    profile = own_profile(fit)
    return profile.positives / profile.seen


def _others(fit):
    others = (1 - np.eye(fit.n_clusters)) * fit.sizes
    return others / others.sum(axis=1, keepdims=True)


def _lead(fit, values):
    return values - _others(fit) @ values


def _over_next(values):
    return np.array([own - np.delete(values, k, 0).max(axis=0) for k, own in enumerate(values)])


def _of_markers(fit, name):
    table = fit.markers(None).pivot(index="cluster", columns="column", values=name)
    return table[fit.columns].to_numpy()


def _fold_change(fit, least=0.001):
    rates = _rates(fit)
    return np.log((rates + least) / (_others(fit) @ rates + least))


RULES = {
    "markers": lambda fit: -_of_markers(fit, "rank"),
    "effect": lambda fit: _of_markers(fit, "effect"),
    "fold change": _fold_change,
    "lead in detection": lambda fit: _lead(fit, _detected(fit)),
    "fold change by detection": lambda fit: _fold_change(fit) * _detected(fit),
    "ratio to the next cluster": lambda fit: _over_next(np.log(_rates(fit) + 0.1)),
    "ratio to the others' mean": lambda fit: _fold_change(fit, 0.1),
    "ratio to each, adding 0.03": lambda fit: _lead(fit, np.log(_rates(fit) + 0.03)),
    "ratio to each, adding 0.3": lambda fit: _lead(fit, np.log(_rates(fit) + 0.3)),
    "ratio to each, adding 1": lambda fit: _lead(fit, np.log(_rates(fit) + 1)),
}


def public(folder, name):
    """(data, each cell's type, options for `fm.fit`, each type's markers)."""
    known = {kind: genes.split() for kind, genes in KNOWN.items()}
    if not name.startswith("kang"):
        return *labelled.load(folder, name), known
    cells = pd.read_csv(folder / "studies" / "kang.csv.gz")
    options = {"adjust": cells["sample"].to_numpy()} if name == "kang_adjusted" else {}
    counts = cells.drop(columns=["label", "sample", "donor", "condition"])
    return counts, cells.label.to_numpy(), options, known


def planted(seed, batches=False, depth=1):
    """As `public`. Each of five types has ten markers, raised 4 to 30 times.

    It also has 30 genes that are high everywhere and up to twice as high in it, and genes that
    burst in a few cells of any type. ``batches`` go with the types, and raise genes of their own.
    """
    rng = np.random.default_rng([seed, 35])
    types = rng.choice(5, 600, p=[0.35, 0.3, 0.2, 0.1, 0.05])
    rates = np.tile(rng.lognormal(-1.5, 1.3, 600), (5, 1))
    rates[:, 50:200] = rng.lognormal(3, 0.7, 150)
    for k in range(5):
        rates[k, 10 * k : 10 * k + 10] *= np.exp(rng.uniform(np.log(4), np.log(30), 10))
        rates[k, 50 + 30 * k : 80 + 30 * k] *= rng.uniform(1.3, 2, 30)
    depths = depth * rng.lognormal(rng.normal(0, 0.4, 5)[types], 0.3)
    shapes = np.repeat([2, 20, 2, 0.02], [50, 150, 360, 40])
    means = rates[types] * depths[:, None] * rng.gamma(shapes, 1 / shapes, (600, 600))
    options = {"types": "counts"}
    if batches:
        is_second = rng.random(600) < np.array([0.15, 0.85, 0.15, 0.85, 0.5])[types]
        means[is_second, 200:230] *= 8
        options["adjust"] = np.where(is_second, "second", "first")
    known = {k: [f"g{j}" for j in range(10 * k, 10 * k + 10)] for k in range(5)}
    return pd.DataFrame(rng.poisson(means)).add_prefix("g"), types, options, known


def scores(fit, types, known, rules=RULES):
    """A line for each type that has a cluster, and a column for each rule."""
    shares = pd.crosstab(fit.labels, types, normalize="index")
    kinds = shares.idxmax(axis=1)[shares.max(axis=1) >= PURITY]
    genes = [name.partition("_ENSG")[0] for name in fit.columns]
    is_known = np.array([np.isin(genes, known[kind]) for kind in kinds])
    most = np.minimum(is_known.sum(axis=1), TOP)
    found = {}
    for name, rule in rules.items():
        first = np.argsort(-rule(fit)[kinds.index], axis=1, kind="stable")[:, :TOP]
        found[name] = np.take_along_axis(is_known, first, axis=1).sum(axis=1) / most
    return pd.DataFrame(found).groupby(kinds.to_numpy()).mean()


def measure(case, saved=None, rules=RULES):
    """The `scores` of the default's fit, which is kept at the path ``saved``."""
    data, types, options, known = case
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fm.FactormixWarning)
        if saved and saved.exists():
            return scores(fm.load(saved), types, known, rules)
        fit = fm.fit(data, jobs=1, progress=False, **options)
        if saved:
            fit.save(saved)
        return scores(fit, types, known, rules)


def _overall(lines):
    behind = lines.rsub(lines["markers"], axis=0)
    return pd.DataFrame({"mean": lines.mean(), "behind": behind.mean(), "error": behind.sem()})


def report(folder, fits, tables, rules=RULES):
    def measured(case, name):
        return measure(case, fits and fits / f"{name}.nc", rules)

    real = pd.concat({name: measured(public(folder, name), name) for name in SETS})
    by_set = real.groupby(level=0, sort=False).mean().T
    print(f"{len(real)} types", by_set.join(_overall(real)).round(2).to_string(), sep="\n")
    for name, design in DESIGNS.items():
        lines = [measured(planted(i, **design), f"{name}{i}").mean() for i in range(tables)]
        print(name, _overall(pd.DataFrame(lines)).round(2).to_string(), sep="\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--fits", type=Path, help="a folder in which to keep the fits")
    parser.add_argument("--tables", type=int, default=6)
    arguments = parser.parse_args()
    report(arguments.data, arguments.fits, arguments.tables)
