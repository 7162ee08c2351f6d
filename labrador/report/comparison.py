"""How far apart two posteriors are, one parameter at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from labrador.analysis.angles import branch_start, on_branch
from labrador.analysis.bilby_prior import fixed_parameters
from labrador.analysis.result import CALIBRATION_PREFIX, Result
from labrador.arrays import Array
from labrador.weights import cdf_gap, quantiles

MEMBER = "member"  # The column of a mixture that says which result a sample is of, from 0.

_NOT_PARAMETERS = ("weight", "log_likelihood", "log_prior", MEMBER)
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
    from scipy.spatial.distance import jensenshannon  # Every report imports this module.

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


def compared(results: Sequence[Result]) -> list[str]:
    """The source's parameters among `sampled_by_all`."""
    names = (name for name in sampled_by_all(results) if name not in _NOT_PARAMETERS)
    return [name for name in names if not name.startswith(CALIBRATION_PREFIX)]


def differences(first: Result, second: Result) -> dict[str, Difference]:
    """Of every parameter that both results sampled."""
    found, weights = {}, (first.samples["weight"], second.samples["weight"])
    for name in compared([first, second]):
        start = shared_branch([first, second], name)
        one, other = (on_branch(name, item.samples[name], start) for item in (first, second))
        found[name] = difference((one, other), weights)
    return found


def stated(entry: Any) -> Any:
    """A summary's entry without its null settings, which an older result may not have at all, and
    without the reason for a choice."""
    if isinstance(entry, dict):
        return {k: x for k, x in entry.items() if x is not None and k != "chosen_because"}
    return entry


def is_same_noise_evidence(first: Result, second: Result) -> bool | None:
    """That depends on all of the data. Not every file has it."""
    one, other = (result.summary.get("log_noise_evidence") for result in (first, second))
    return None if one is None or other is None else abs(one - other) < 1e-7 * abs(one)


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


def _unlike_settings(one: dict[str, Any], other: dict[str, Any]) -> list[str]:
    """Of two summaries. Another program's has no prior, and perhaps no waveform."""
    if "prior" in one and "prior" in other:
        names = {"prior": "priors", "waveform": "waveforms", "detectors": "detectors"}
        names["calibration"] = "calibration priors"
        unlike = (name for k, name in names.items() if stated(one.get(k)) != stated(other.get(k)))
        return [f"the {name} differ" for name in unlike]
    found = ["the priors may differ: those of another program's file are not read"]
    mine, theirs = stated(one["waveform"]), stated(other["waveform"])
    for key, name in (
        ("approximant", "waveforms"),
        ("reference_frequency", "reference frequencies"),
    ):
        if key in mine and key in theirs and mine[key] != theirs[key]:
            found.append(f"the {name} differ")
    return found


def caveats(first: Result, second: Result, labels: Sequence[str] = "AB") -> list[str]:
    """Reasons, other than the method, for two results to differ."""
    found = [
        f"{label} is not to be trusted"
        for label, result in zip(labels, (first, second), strict=True)
        if not result.trusted
    ]
    found += _unlike_settings(first.summary, second.summary)
    if is_same_noise_evidence(first, second) is False:
        found.append("the data or the noise curves differ, so the Bayes factors do not compare")
    fixed = fixed_parameters(first), fixed_parameters(second)
    if fixed[0] != fixed[1]:
        names = fixed[0] | fixed[1]
        verbs = ("are", "were") if len(names) > 1 else ("is", "was")
        found.append("{} {} fixed, and {} not compared".format(" and ".join(names), *verbs))
    times = first.summary["gps"], second.summary["gps"]
    if all(times) and abs(times[0] - times[1]) > 1:
        found.append("they are of different times")
    return found
