"""A logarithm that compiles to vector instructions, which the C library's does not."""

import math

import numpy as np

from ._kernel import Array, kernel

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # Of the square root of a half.
_MANTISSA_BITS = 52
_LOG_2 = math.log(2.0)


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
