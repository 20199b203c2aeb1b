"""A logarithm and its inverse that compile to vector instructions, as the C library's do not."""

import math

import numpy as np

from ._kernel import Array, kernel

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # Of the square root of a half.
_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_LOG_2 = math.log(2.0)
NEGLIGIBLE = -37.0  # exp of anything lower is lost in rounding when added to 1.


@kernel
def take_logs(values: Array) -> None:
    """In place, and right to rounding, for positive numbers that are not subnormal.

    With x = 2^e m and s = (m - 1) / (m + 1), log x = e log 2 + 2 (s + s^3 / 3 + s^5 / 5 + ...).
    """
    for i in range(len(values)):
        bits = np.float64(values[i]).view(np.int64)
        exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
        mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
        s = (mantissa - 1.0) / (mantissa + 1.0)
        z = s * s
        series = 1 / 13 + z * (1 / 15 + z * (1 / 17 + z * (1 / 19)))
        series = 1 / 3 + z * (1 / 5 + z * (1 / 7 + z * (1 / 9 + z * (1 / 11 + z * series))))
        log = np.int32(exponent) * _LOG_2 + 2.0 * (s + s * z * series)
        values[i] = log if values[i] < math.inf else values[i]


@kernel
def take_exps(values: Array, top: float) -> None:
    """exp(value - top) in place, for values up to ``top``; 0 where that is `NEGLIGIBLE`.

    With x = e log 2 + r and |r| < 0.35, exp x = 2^e (1 + r + r^2 / 2 + ...).
    """
    for i in range(len(values)):
        gap = values[i] - top
        x = gap if gap > NEGLIGIBLE else NEGLIGIBLE
        exponent = np.int32(x * (1.0 / _LOG_2) - 0.5)
        r = x - exponent * _LOG_2
        series = 1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r * (1 / 479001600)))
        series = 1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * series)))
        series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * series))))
        power = np.int64((np.int64(exponent) + _EXPONENT_BIAS) << _MANTISSA_BITS).view(np.float64)
        values[i] = power * series if gap > NEGLIGIBLE else 0.0
