"""Functions of one number with no branch and no call of libm, so that a loop over them vectorizes.

Unless it says otherwise, each is within about 1e-15 of the true value.
"""

import numpy as np

from labrador.runtime import compiled

_TAN_EIGHTH = np.sqrt(2) - 1  # tan(pi / 8)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD  # sqrt(1 / 2) as a double.


@compiled
def _odd_series(x: float, y: float) -> float:
    """x times the sum of y^k / (2 k + 1), to k = 9. With y = x^2 it is artanh x."""
    square = y * y
    even = 1 + square * (1 / 5 + square * (1 / 9 + square * (1 / 13 + square * (1 / 17))))
    odd = 1 / 3 + square * (1 / 7 + square * (1 / 11 + square * (1 / 15 + square * (1 / 19))))
    return x * (even + y * odd)


@compiled
def log(x: float) -> float:
    """For x > 0. With x = 2^n m and m near one, ln m = 2 artanh((m - 1) / (m + 1))."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return float(np.int32(exponent) * np.log(2.0) + 2 * _odd_series(ratio, ratio * ratio))


@compiled
def arctan2(y: float, x: float) -> float:
    """The angle is folded into the first octant, and counted from the nearest of three there."""
    small, large = min(abs(x), abs(y)), max(abs(x), abs(y)) + 1e-300
    is_low, is_high = small < 0.1989 * large, small > 0.6682 * large  # tan(pi/16), tan(3 pi/16)
    slope = 0.0 if is_low else (1.0 if is_high else _TAN_EIGHTH)
    angle = 0.0 if is_low else (np.pi / 4 if is_high else np.pi / 8)
    rest = (small - slope * large) / (large + slope * small)
    angle += _odd_series(rest, -rest * rest)
    angle = np.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = np.pi - angle if x < 0 else angle
    return -angle if y < 0 else angle


@compiled
def small_sin(angle: float) -> float:
    """For an angle of at most pi / 3."""
    x = angle * angle
    series = 1 - x / 110 * (1 - x / 156 * (1 - x / 210 * (1 - x / 272)))
    return angle * (1 - x / 6 * (1 - x / 20 * (1 - x / 42 * (1 - x / 72 * series))))
