"""Log densities for a part's ``log_prior``. Each is summed over its first argument."""

from typing import Any

import numpy as np

__all__ = ["log_beta_density", "log_gamma_density", "log_inverse_gamma_density"]


def log_gamma_density(x: Any, shape: Any, rate: Any) -> float:
    from scipy.special import gammaln

    return float(np.sum(shape * np.log(rate) - gammaln(shape) + (shape - 1) * np.log(x) - rate * x))


def log_inverse_gamma_density(x: Any, shape: Any, scale: Any) -> float:
    return log_gamma_density(1 / x, shape, scale) - 2 * float(np.sum(np.log(x)))


def log_beta_density(x: Any, a: Any, b: Any) -> float:
    from scipy.special import betaln, xlog1py, xlogy

    return float(np.sum(xlogy(a - 1, x) + xlog1py(b - 1, -x) - betaln(a, b)))
