"""Equal shares of several results of one signal, as in the catalogues' "Mixed" samples.

That is no Bayesian average over models: the shares take no account of the evidences, and a mixture
has none.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np

from labrador.analysis.bilby_prior import fixed_parameters
from labrador.analysis.derived import with_sky_and_odds
from labrador.analysis.remnant import REMNANT, with_remnant
from labrador.analysis.result import Result
from labrador.errors import InputError
from labrador.model.approximants import MIXED
from labrador.report.comparison import MEMBER, is_same_noise_evidence, stated
from labrador.trust.check import Finding, verdict
from labrador.trust.mixing import MEMBER_UNTRUSTED, MEMBER_WARNED, UNLIKE_MEMBERS

# Of a summary: what the first member's says for all, and what is kept of each.
_SHARED = (
    *("name", "gps", "detectors", "band", "bands", "duration", "log_noise_evidence", "prior"),
    *("cosmology", "settings", "seed", "inputs", "model", "versions", "calibration", "truth"),
)
_OF_EACH = "method", "waveform", "trusted", "n_eff", "log_bayes_factor", "log_bayes_factor_error"
_NONE = "log_bayes_factor", "log_bayes_factor_error", "pareto_k"
_SAME_SIGNAL = 0.1  # Seconds, between the medians of two results' times.


def _checksums(entry: Any) -> Any:
    """`inputs` without the paths, which differ from one machine to another."""
    if isinstance(entry, dict):
        return entry.get("sha256") or {key: _checksums(item) for key, item in entry.items()}
    return [*map(_checksums, entry)] if isinstance(entry, list) else entry


def _data(result: Result) -> tuple[Any, Any]:
    summary = result.summary
    inputs = _checksums(summary.get("inputs", {}))
    files = {key: inputs[key] for key in inputs.keys() & {"strain", "asd", "psd", "event_data"}}
    bands = summary.get("bands") or dict.fromkeys(summary["detectors"], summary["band"])
    return files, {name: round(band[0]) for name, band in bands.items()}


def _obstacle(first: Result, second: Result) -> str | None:
    """A model may take a longer segment than another, so one noise evidence is not required."""
    pair, data = (first, second), _data(first)
    times = [float(result.quantiles("geocent_time")[1]) for result in pair]
    if abs(times[0] - times[1]) > _SAME_SIGNAL:
        return "they are of different times"
    if sorted(first.summary["detectors"]) != sorted(second.summary["detectors"]):
        return "they are of different detectors"
    if not (is_same_noise_evidence(first, second) or (data[0] and data == _data(second))):
        return "their strain, noise curves or bands differ"
    if len({result.summary["waveform"]["reference_frequency"] for result in pair}) > 1:
        return "their spins and phases are at different reference frequencies"
    if first.summary["cosmology"] != second.summary["cosmology"]:
        return "their cosmologies differ"
    fixed, shared = [*map(fixed_parameters, pair)], first.samples.keys() & second.samples.keys()
    unlike = sorted(name for name in shared if fixed[0].get(name) != fixed[1].get(name))
    return f"they do not fix {unlike[0]} alike" if unlike else None


def _findings(results: Mapping[str, Result], kept: list[str]) -> Iterator[Finding]:
    for label, result in results.items():
        said = "; ".join(result.warnings)
        if not result.trusted:
            yield MEMBER_UNTRUSTED.found(f"{label} is not to be trusted: {said}")
        elif said:
            yield MEMBER_WARNED.found(f"{label}: {said}")
    first, *others = (stated(result.summary["prior"]) for result in results.values())
    if any(prior != first for prior in others):
        yield UNLIKE_MEMBERS.found("the priors differ, and the files describe the first one alone")
    columns = {name for result in results.values() for name in result.samples}
    if lost := sorted(columns - {*kept, *REMNANT}):
        yield UNLIKE_MEMBERS.found(f"only some results have {', '.join(lost)}: those are left out")


def mixed(results: Mapping[str, Result]) -> Result:
    """The keys name them in messages. Raises `InputError` unless they can be joined."""
    if len(results) < 2:
        raise InputError("a mixture needs at least two different results")
    for label, result in results.items():
        if MEMBER in result.samples or "cosmology" not in result.summary:
            raise InputError(f"{label} cannot be mixed: give results of `labrador infer`")
    for one, other in combinations(results, 2):
        if obstacle := _obstacle(results[one], results[other]):
            raise InputError(f"{one} and {other} cannot be mixed: {obstacle}")

    members = [*map(with_remnant, results.values())]  # An earlier release's result has none.
    tables, summaries = [one.samples for one in members], [one.summary for one in members]
    kept = [name for name in tables[0] if all(name in table for table in tables)]
    samples = {name: np.concatenate([table[name] for table in tables]) for name in kept}
    shares = [table["weight"] / table["weight"].sum() / len(tables) for table in tables]
    samples["weight"] = weight = np.concatenate(shares)
    samples[MEMBER] = np.repeat(np.arange(len(tables), dtype=float), [*map(len, shares)])

    first, draws = summaries[0], sum(summary["n_draws"] for summary in summaries)
    best = max(summaries, key=lambda summary: sum(np.square([*summary["snr"].values()])))
    summary = {key: first[key] for key in _SHARED if all(key in item for item in summaries)}
    if "lambda_1" not in kept:
        summary["prior"] = summary["prior"] | {"deformability_max": None}
    frequency = first["waveform"]["reference_frequency"]
    summary |= {
        "method": "mixed",
        "waveform": {"approximant": MIXED, "reference_frequency": frequency},
        "members": [
            {"result": label} | {key: result.summary[key] for key in _OF_EACH}
            for label, result in results.items()
        ],
        "remnant": min((item["remnant"] for item in summaries), key=lambda note: "fits" in note),
        "n_draws": draws,
        "n_eff": (size := float(1 / (weight @ weight))),
        "efficiency": size / draws,
        "seconds": sum(item["seconds"] for item in summaries),
        **{key: best[key] for key in ("snr", "optimal_snr")},
        **dict.fromkeys(_NONE),
        **verdict(_findings(results, kept)),
    }
    return with_sky_and_odds(Result(samples, summary))
