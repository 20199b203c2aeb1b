"""Information criteria, with l the draws' log likelihoods and d their free parameters."""

import math

import numpy as np

from factormix.core import Array, Criterion, Evidence, RowCriterion, RowEvidence


def _best(evidence: Evidence, penalty: float, among: Array | bool = True) -> float:
    """2 max l - penalty d."""
    fits = evidence.trace["log_likelihood"]
    best = np.argmax(np.where(among, fits, -np.inf))
    return float(2 * fits[best] - penalty * evidence.trace["n_parameters"][best])


class Bic(Criterion):
    """2 max l - d ln n, over the draws with the modal number of clusters."""

    name = "bic"

    def value(self, evidence: Evidence) -> float:
        counts = evidence.trace["n_clusters"].astype(int)
        return _best(evidence, math.log(evidence.n_rows), counts == np.bincount(counts).argmax())


class BicMcmc(Criterion):
    """2 max l - d ln n, over all draws."""

    name = "bic-mcmc"

    def value(self, evidence: Evidence) -> float:
        return _best(evidence, math.log(evidence.n_rows))


class AicMcmc(Criterion):
    """2 max l - 2 d, over all draws."""

    name = "aic-mcmc"

    def value(self, evidence: Evidence) -> float:
        return _best(evidence, 2)


class Bicm(Criterion):
    """2 (mean l + var l) - 2 var l ln n, of Raftery and others (2007)."""

    name = "bicm"

    def value(self, evidence: Evidence) -> float:
        fits = evidence.trace["log_likelihood"]
        return float(2 * (fits.mean() + fits.var()) - 2 * fits.var() * math.log(evidence.n_rows))


class Aicm(Criterion):
    """2 (mean l - var l), of Raftery and others (2007)."""

    name = "aicm"

    def value(self, evidence: Evidence) -> float:
        fits = evidence.trace["log_likelihood"]
        return float(2 * (fits.mean() - fits.var()))


class Dic(Criterion):
    """4 mean l - 2 ln(predictive density): minus the DIC3 of Celeux and others (2006)."""

    name = "dic"

    def value(self, evidence: Evidence) -> float:
        mean = evidence.trace["log_likelihood"].mean()
        return float(4 * mean - 2 * evidence.central_log_likelihood)


class Loo(RowCriterion):
    """Each row's log density given the others, of Vehtari, Gelman and Gabry (2017)."""

    name = "loo"

    def row_values(self, rows: RowEvidence) -> Array:
        return rows.loo


class Waic(RowCriterion):
    """Each row's ln(predictive density) - var l, of Watanabe (2010)."""

    name = "waic"

    def row_values(self, rows: RowEvidence) -> Array:
        fits = rows.log_likelihood
        predictive = np.logaddexp.reduce(fits, axis=0) - math.log(len(fits))
        return predictive - fits.var(axis=0)
