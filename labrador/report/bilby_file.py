"""A result in bilby's JSON, which PESummary reads too."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from labrador.analysis.result import CALIBRATION_PREFIX, Result
from labrador.arrays import Array
from labrador.physics.approximants import Approximant, approximant_named
from labrador.physics.waveform import PAPER_WAVEFORM
from labrador.physics.weights import evenly_weighted_rows
from labrador.report.parameters import fixed_parameters

_MOST_SAMPLES = 100_000
_DELTA = "bilby.core.prior.DeltaFunction"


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
    return samples


def _approximant(summary: dict[str, Any]) -> Approximant:
    return approximant_named(summary["settings"].get("waveform", PAPER_WAVEFORM.name))


def _calibration_priors(summary: dict[str, Any]) -> dict[str, str]:
    priors = {}
    for detector, spline in summary.get("calibration", {}).get("detectors", {}).items():
        for node, frequency in enumerate(spline["frequencies"]):
            name = f"{CALIBRATION_PREFIX}{detector}_{{}}_{node}".format
            priors[name("frequency")] = f"{_DELTA}(peak={frequency!r})"
            for kind in ("amplitude", "phase"):
                mean, deviation = spline[f"{kind}_mean"][node], spline[f"{kind}_deviation"][node]
                priors[name(kind)] = f"bilby.core.prior.Gaussian(mu={mean!r}, sigma={deviation!r})"
    return priors


def _priors(summary: dict[str, Any]) -> dict[str, str]:
    """As bilby spells them. It has no class for spins flat in chi_eff, so that names chi_eff."""
    prior, turn = summary["prior"], 2 * np.pi

    def between(kind: str, low: float, high: float, more: str = "") -> str:
        return f"{kind}(minimum={low!r}, maximum={high!r}{more})"

    uniform, periodic = "bilby.core.prior.Uniform", ", boundary='periodic'"
    spin, window = prior["spin_max"], prior["time_window"]
    priors = {
        "chirp_mass": between(
            "bilby.gw.prior.UniformInComponentsChirpMass", *prior["chirp_mass_range"]
        ),
        "mass_ratio": between(
            "bilby.gw.prior.UniformInComponentsMassRatio", prior["mass_ratio_min"], 1
        ),
        "luminosity_distance": between(
            "bilby.core.prior.PowerLaw", 0, prior["distance_max"], ", alpha=2"
        ),
        "theta_jn": between("bilby.core.prior.Sine", 0, np.pi),
        "ra": between(uniform, 0, turn, periodic),
        "dec": between("bilby.core.prior.Cosine", -np.pi / 2, np.pi / 2),
        "psi": between(uniform, 0, np.pi, periodic),
        "phase": between(uniform, 0, turn, periodic),
        "geocent_time": between(uniform, summary["gps"] - window, summary["gps"] + window),
    }
    if prior["volume"] == "comoving":
        priors["luminosity_distance"] = between(
            "bilby.gw.prior.UniformSourceFrame",
            0,
            prior["distance_max"],
            ", name='luminosity_distance'",
        )
    if precesses := _approximant(summary).precesses:
        priors |= dict.fromkeys(("phi_12", "phi_jl"), between(uniform, 0, turn, periodic))
    if prior["spins"] == "isotropic" and precesses:
        priors |= dict.fromkeys(("a_1", "a_2"), between(uniform, 0, spin))
        priors |= dict.fromkeys(("tilt_1", "tilt_2"), between("bilby.core.prior.Sine", 0, np.pi))
    elif prior["spins"] == "isotropic":
        projected = f"bilby.gw.prior.AlignedSpin(a_prior=Uniform(minimum=0, maximum={spin!r}))"
        priors |= dict.fromkeys(("chi_1", "chi_2"), projected)
    else:
        priors["chi_eff"] = between(uniform, -spin, spin)
    if prior["deformability_max"]:
        priors |= dict.fromkeys(
            ("lambda_1", "lambda_2"), between(uniform, 0, prior["deformability_max"])
        )
    return priors | _calibration_priors(summary)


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


def write_bilby_result(result: Result, path: Path) -> None:
    summary, samples = result.summary, _equal_weight_samples(result)
    bayes, error, noise = (
        np.nan if summary[key] is None else summary[key]
        for key in ("log_bayes_factor", "log_bayes_factor_error", "log_noise_evidence")
    )
    fixed = fixed_parameters(result)
    priors = _priors(summary) | {k: f"{_DELTA}(peak={float(v)!r})" for k, v in fixed.items()}
    fixed_names = [name for name, prior in priors.items() if prior.startswith(_DELTA)]
    waveform = {
        "waveform_approximant": summary["waveform"]["approximant"].partition("-")[0],
        **dict(_approximant(summary).options),
        "reference_frequency": summary["waveform"]["reference_frequency"],
        "minimum_frequency": summary["band"][0],
        "maximum_frequency": summary["band"][1],
    }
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
        "search_parameter_keys": [name for name in priors if name not in fixed_names],
        "fixed_parameter_keys": fixed_names,
        "constraint_parameter_keys": [],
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
            "labrador": _storable(summary),
            "labrador_json": json.dumps(summary),
        },
    }
    path.write_text(json.dumps(document), encoding="utf-8")
