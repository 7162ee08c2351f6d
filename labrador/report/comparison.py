"""How far apart two posteriors are, one parameter at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import jensenshannon

from labrador.analysis.angles import branch_start, on_branch
from labrador.analysis.bilby_prior import fixed_parameters
from labrador.analysis.result import CALIBRATION_PREFIX, Result
from labrador.arrays import Array
from labrador.weights import cdf_gap, quantiles

_NOT_PARAMETERS = ("weight", "log_likelihood", "log_prior")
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
    gap = cdf_gap(pooled, np.append(first, -second))
    noise = (count - 1) / (8 * np.log(2)) * (1 / _size(first) + 1 / _size(second))
    # Rounding can take the square of equal histograms' distance below zero.
    with np.errstate(invalid="ignore"):
        divergence = np.nan_to_num(jensenshannon(*histograms, base=2) ** 2)
    return Difference(float(divergence), min(float(noise), 1.0), gap)


def shared_branch(results: Sequence[Result], name: str) -> float | None:
    """`branch_start` of these posteriors together, so that all are cut at one angle."""
    weights = [result.samples["weight"] / result.samples["weight"].sum() for result in results]
    values = np.concatenate([result.samples[name] for result in results])
    return branch_start(name, values, np.concatenate(weights))


def sampled_by_all(results: Sequence[Result]) -> list[str]:
    """The columns that all these results have, and that none of them holds fixed."""
    return [
        name
        for name in results[0].samples
        if all(name in item.samples and name not in fixed_parameters(item) for item in results)
    ]


def differences(first: Result, second: Result) -> dict[str, Difference]:
    """Of every parameter that both results sampled."""
    found, weights = {}, (first.samples["weight"], second.samples["weight"])
    for name in sampled_by_all([first, second]):
        if name not in _NOT_PARAMETERS and not name.startswith(CALIBRATION_PREFIX):
            start = shared_branch([first, second], name)
            one, other = (on_branch(name, item.samples[name], start) for item in (first, second))
            found[name] = difference((one, other), weights)
    return found


def _stated(entry: Any) -> Any:
    """A summary's entry without its null settings, which an older result may not have at all, and
    without the reason for a choice."""
    if isinstance(entry, dict):
        stated = entry | {"chosen_because": None}
        return {key: value for key, value in stated.items() if value is not None}
    return entry


def _are_of_the_same_data(first: Result, second: Result) -> bool:
    """As far as their summaries tell. The noise's evidence depends on all of the data."""
    one, other = (result.summary.get("log_noise_evidence") for result in (first, second))
    return one is None or other is None or abs(one - other) < 1e-7 * abs(one)


def bayes_factor(first: Result, second: Result) -> dict[str, Any] | None:
    """The ln B of the first's model against the second's, if both have an evidence."""
    summaries = first.summary, second.summary
    if any(summary["log_bayes_factor"] is None for summary in summaries):
        return None
    return {
        "waveforms": [summary["waveform"]["approximant"] for summary in summaries],
        "log": summaries[0]["log_bayes_factor"] - summaries[1]["log_bayes_factor"],
        "error": float(np.hypot(*(summary["log_bayes_factor_error"] for summary in summaries))),
    }


def caveats(first: Result, second: Result) -> list[str]:
    """Reasons, other than the method, for two results to differ."""
    found = [
        f"{label} is not to be trusted"
        for label, result in (("A", first), ("B", second))
        if not result.trusted
    ]
    for key, name in {"prior": "priors", "waveform": "waveforms", "detectors": "detectors"}.items():
        if _stated(first.summary.get(key)) != _stated(second.summary.get(key)):
            found.append(f"the {name} differ")
    if first.summary.get("calibration") != second.summary.get("calibration"):
        found.append("the calibration priors differ")
    if not _are_of_the_same_data(first, second):
        found.append("the data or the noise curves differ, so the Bayes factors do not compare")
    fixed = fixed_parameters(first), fixed_parameters(second)
    if fixed[0] != fixed[1]:
        names = fixed[0] | fixed[1]
        verbs = ("are", "were") if len(names) > 1 else ("is", "was")
        found.append("{} {} fixed, and {} not compared".format(" and ".join(names), *verbs))
    if abs(first.summary["gps"] - second.summary["gps"]) > 1:
        found.append("they are of different times")
    return found
