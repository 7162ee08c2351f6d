"""How far apart two posteriors are, one parameter at a time."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import jensenshannon

from labrador.analysis.result import Result
from labrador.arrays import Array
from labrador.physics.weights import quantiles

_NOT_PARAMETERS = ("weight", "log_likelihood")
_BIN_RANGE = (4, 50)


@dataclass(frozen=True)
class Difference:
    jensen_shannon: float  # In bits: 0 for equal distributions, 1 for disjoint ones.
    sampling_noise: float  # What that would be, on average, for two runs of one posterior.
    largest_cdf_gap: float


def _size(weight: Array) -> float:
    return float(weight.sum() ** 2 / (weight @ weight))


def difference(values: tuple[Array, Array], weights: tuple[Array, Array]) -> Difference:
    """The bins hold equal shares of the two posteriors together, so units, bounds and long tails
    do not matter."""
    first, second = (weight / weight.sum() for weight in weights)
    pooled = np.concatenate(values)
    count = int(np.clip(2 * min(_size(first), _size(second)) ** (1 / 3), *_BIN_RANGE))
    count += count % 2  # With an edge at the median, disjoint posteriors share no bin.
    edges = quantiles(pooled, np.append(first, second), tuple(np.arange(1, count) / count))
    histograms = [
        np.bincount(np.searchsorted(edges, column), weight, count)
        for column, weight in zip(values, (first, second), strict=True)
    ]
    _, places = np.unique(pooled, return_inverse=True)
    gaps = np.cumsum(np.bincount(places, np.append(first, -second)))
    noise = (count - 1) / (8 * np.log(2)) * (1 / _size(first) + 1 / _size(second))
    # Rounding can take the square of equal histograms' distance below zero.
    with np.errstate(invalid="ignore"):
        divergence = np.nan_to_num(jensenshannon(*histograms, base=2) ** 2)
    return Difference(float(divergence), min(float(noise), 1.0), float(np.abs(gaps).max()))


def differences(first: Result, second: Result) -> dict[str, Difference]:
    """Of every parameter that both results have."""
    weights = first.samples["weight"], second.samples["weight"]
    return {
        name: difference((values, second.samples[name]), weights)
        for name, values in first.samples.items()
        if name in second.samples and name not in _NOT_PARAMETERS
    }


def caveats(first: Result, second: Result) -> list[str]:
    """Reasons, other than the method, for two results to differ."""
    found = [
        f"{label} is not to be trusted"
        for label, result in (("A", first), ("B", second))
        if not result.trusted
    ]
    for key, name in {"prior": "priors", "waveform": "waveforms", "detectors": "detectors"}.items():
        if first.summary.get(key) != second.summary.get(key):
            found.append(f"the {name} differ")
    if abs(first.summary["gps"] - second.summary["gps"]) > 1:
        found.append("they are of different times")
    return found
