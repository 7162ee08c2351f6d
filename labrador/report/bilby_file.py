"""A result in bilby's JSON, which PESummary reads too."""

import json
from typing import Any, BinaryIO

import numpy as np

from labrador.analysis.bilby_prior import bilby_prior
from labrador.analysis.result import Result
from labrador.arrays import Array
from labrador.model.approximants import bilby_arguments
from labrador.model.source import tidal_combinations
from labrador.weights import evenly_weighted_rows

_MOST_SAMPLES = 100_000
# bilby solves for the deformabilities from their two combinations, and LAL refuses one that then
# rounds to below zero. So in those a black hole has this share of lambda_tilde.
_LEAST_DEFORMABILITY = 1e-7


def _equal_weight_samples(result: Result) -> dict[str, Array]:
    """As many as the effective sample size, shuffled, since some tools read only the first."""
    weight = result.samples["weight"]
    count = int(np.clip(np.rint(1 / (weight @ weight)), 1, _MOST_SAMPLES))
    rows = np.random.default_rng(result.summary["seed"]).permutation(
        evenly_weighted_rows(weight, count)
    )
    samples = {name: values[rows] for name, values in result.samples.items() if name != "weight"}
    for body in "" if "tilt_1" in samples else "12":
        spin = samples[f"chi_{body}"]
        samples |= {
            f"a_{body}": np.abs(spin),
            f"tilt_{body}": np.pi * (spin < 0),
            f"spin_{body}z": spin,
        }
    if "lambda_1" in samples:
        least = _LEAST_DEFORMABILITY * samples["lambda_tilde"]
        tides = (np.maximum(samples[name], least) for name in ("lambda_1", "lambda_2"))
        samples |= tidal_combinations(samples["mass_ratio"], *tides)
    return samples


def _configuration(summary: dict[str, Any], waveform: dict[str, Any]) -> dict[str, str]:
    """The entries of bilby_pipe's from which PESummary takes the band."""
    bands = summary.get("bands") or dict.fromkeys(summary["detectors"], summary["band"])
    starts = {name: band[0] for name, band in bands.items()}
    return {
        "minimum_frequency": repr(starts | {"waveform": waveform["minimum_frequency"]}),
        "maximum_frequency": repr(waveform["maximum_frequency"]),
        "reference_frequency": repr(waveform["reference_frequency"]),
    }


def _storable(value: Any) -> Any:
    """`value` in the types that both bilby and PESummary can save as HDF5.

    Those are dictionaries of numbers, ASCII text, nulls, and lists of only numbers or only text.
    Other characters are escaped, and any other value becomes JSON text.
    """

    def is_number(item: Any) -> bool:
        return isinstance(item, float) or (isinstance(item, int) and abs(item) < 2**63)

    if isinstance(value, dict):
        return {key: _storable(item) for key, item in value.items()}
    if isinstance(value, str):
        return value.encode("ascii", "backslashreplace").decode()
    if isinstance(value, list | tuple):
        if all(map(is_number, value)) or all(isinstance(item, str) for item in value):
            return [_storable(item) for item in value]
    elif value is None or is_number(value):
        return value
    return json.dumps(value)


def write_bilby_result(result: Result, file: BinaryIO) -> None:
    summary, samples = result.summary, _equal_weight_samples(result)
    bayes, error, noise = (
        np.nan if summary[key] is None else summary[key]
        for key in ("log_bayes_factor", "log_bayes_factor_error", "log_noise_evidence")
    )
    searched, fixed = bilby_prior(result)
    priors = {name: marginal.spelling for name, marginal in searched.items()}
    for name, value in fixed.items():
        priors[name] = f"bilby.core.prior.DeltaFunction(peak={float(value)!r})"
        samples[name] = np.full(len(samples["chirp_mass"]), float(value))
    constraints = summary["prior"].get("constraints", {})
    for name, (low, high) in constraints.items():
        limits = f"minimum={float(low)!r}, maximum={float(high)!r}"
        priors[name] = f"bilby.core.prior.Constraint({limits})"
    waveform = bilby_arguments(summary["waveform"], *summary["band"])
    detectors = {
        name: {
            "matched_filter_SNR": summary["snr"][name],
            "optimal_SNR": summary["optimal_snr"][name],
        }
        for name in summary["detectors"]
    }
    document = {
        "label": summary["name"],
        "sampler": f"labrador-{summary['method']}",
        # PESummary chooses its reader by this word.
        "version": f"bilby format, by labrador {summary['versions']['labrador']}",
        "search_parameter_keys": [*searched],
        "fixed_parameter_keys": [*fixed],
        "constraint_parameter_keys": [*constraints],
        "priors": priors,
        "posterior": {
            "__dataframe__": True,
            "content": {k: v.tolist() for k, v in samples.items()},
        },
        "use_ratio": True,
        "log_evidence": bayes + noise,
        "log_evidence_err": error,
        "log_noise_evidence": noise,
        "log_bayes_factor": bayes,
        "meta_data": {
            "likelihood": {
                "interferometers": detectors,
                "waveform_arguments": waveform,
                "duration": summary["duration"],
                "time_marginalization": False,
                "phase_marginalization": False,
                "distance_marginalization": False,
            },
            "command_line_args": _configuration(summary, waveform),
            "labrador": _storable(summary),
            "labrador_json": json.dumps(summary),
        },
    }
    file.write(json.dumps(document).encode())
