"""The exponential in single precision, for compiled loops. libm's does not vectorize."""

import numpy as np

from labrador.neural.model.flow import LARGEST_LOGIT
from labrador.runtime import compiled

_LIMIT, _LN_2 = np.float32(LARGEST_LOGIT), np.float32(np.log(2))
_TAYLOR = tuple(np.float32(1 / factorial) for factorial in (1, 1, 2, 6, 24, 120, 720))


@compiled
def exp(logit: np.float32) -> np.float32:
    """Of the logit clipped to `LARGEST_LOGIT`, to a relative error of 1e-7 (3 + |logit|).

    It is 2^n exp(x), with x small enough for a Taylor series.
    """
    logit = min(max(logit, -_LIMIT), _LIMIT)
    n = np.rint(logit / _LN_2)
    x, (c0, c1, c2, c3, c4, c5, c6) = logit - n * _LN_2, _TAYLOR
    series = c0 + x * (c1 + x * (c2 + x * (c3 + x * (c4 + x * (c5 + x * c6)))))
    # A float's exponent lies above its 23 bits of fraction, with 127 added.
    power = np.int32((np.int32(n) + 127) << 23).view(np.float32)
    return series * power
