"""Parameters that go round a circle.

Samples of such an angle are stored between zero and its period. A posterior that lies across zero
then seems to be at both ends, so intervals and plots first cut the circle somewhere emptier.
"""

import numpy as np

from labrador.arrays import Array

PERIODS = dict.fromkeys(("ra", "phase", "phi_12", "phi_jl", "mean_per_ano"), 2 * np.pi) | {
    "psi": np.pi
}

_CUTS = 72  # The places that are tried.
# The cut leaves zero only for a variance below this share of the usual one, so that a flat
# posterior is not turned by its sampling noise.
_WORTHWHILE = 0.7


def branch_start(name: str, values: Array, weight: Array) -> float | None:
    """Where the turn begins on which the samples are most compact, with their median between zero
    and the period. None if the stored values serve, as for any parameter that is not periodic."""
    if not (period := PERIODS.get(name)):
        return None
    step = period / _CUTS
    shares = np.bincount((values // step).astype(int) % _CUTS, weight / weight.sum(), _CUTS)
    places = np.arange(_CUTS)
    turned = shares[(places[:, None] + places) % _CUTS]  # (cut, bin after it)
    variances = turned @ places**2 - (turned @ places) ** 2
    cut = int(variances.argmin())
    if variances[cut] >= _WORTHWHILE * variances[0] - 1e-9:
        return None
    # Many cuts through an empty stretch are as good. The one opposite the mean is in its middle.
    start = ((cut + 0.5 + turned[cut] @ places) * step - period / 2) % period
    is_median_past_zero = weight @ (values % period >= start) < weight.sum() / 2
    return float(start - period * is_median_past_zero)


def on_branch(name: str, values: Array, start: float | None) -> Array:
    """The same angles, within one period above `start`."""
    return values if start is None else (values - start) % PERIODS[name] + start


def nearest_turn(name: str, value: float, centre: float) -> float:
    """The same angle, within half a period of `centre`. Any other parameter is left as it is."""
    period = PERIODS.get(name)
    return (value - centre + period / 2) % period + centre - period / 2 if period else value
