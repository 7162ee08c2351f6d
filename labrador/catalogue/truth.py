"""A simulated event's truth, and where it lies in the posterior."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from labrador import storage
from labrador.arrays import Array
from labrador.errors import InputError

# Those of the P-P plot. None depends much on a waveform's conventions.
RANKED = {
    "chirp_mass": r"$\mathcal{M}^\mathrm{det}$",
    "mass_ratio": "$q$",
    "chi_eff": r"$\chi_\mathrm{eff}$",
    "a_1": "$a_1$",
    "a_2": "$a_2$",
    "luminosity_distance": r"$D_\mathrm{L}$",
    "theta_jn": r"$\theta_{JN}$",
    "ra": "RA",
    "dec": "Dec",
}
_SIMULATED, _BESIDE = "_SIMULATED-", "injection.json"  # In the names of one injection's files.


def _places(path: str, folder: Path) -> list[Path]:
    """Where an input of the result in `folder` may be. Its path may be relative to another working
    directory, or it may have moved with the results."""
    tails = [Path(*Path(path).parts[-count:]) for count in (2, 3, 4)]
    return [Path(path), *(up / tail for up in folder.resolve().parents[:3] for tail in tails)]


def _is_recorded(path: Path, record: Mapping[str, Any]) -> bool:
    return path.is_file() and storage.checksum(path) == record["sha256"]


def _parameters(path: Path) -> dict[str, float]:
    parameters = storage.read_json(path, "injection")["parameters"]
    return {name: float(value) for name, value in parameters.items()}


def read_truth(summary: Mapping[str, Any], folder: Path) -> dict[str, float]:
    """From the injection that a result's inputs name, or else from the one that `labrador inject`
    left beside its strain. Raises `InputError` if one that is named is not to be found."""
    inputs = summary.get("inputs", {})
    if record := inputs.get("injection"):
        for path in _places(record["path"], folder):
            if _is_recorded(path, record):
                return _parameters(path)
        raise InputError(f"{record['path']} is missing or has changed")
    strain = (item for files in inputs.get("strain", {}).values() for item in files)
    record = next((item for item in strain if _SIMULATED in item.get("path", "")), dict[str, Any]())
    for path in _places(record["path"], folder) if record else ():
        if (beside := path.with_name(_BESIDE)).is_file() and _is_recorded(path, record):
            truth = _parameters(beside)
            return truth if abs(truth["geocent_time"] - summary["gps"]) < 1 else {}
    return {}


def ranks(samples: Mapping[str, Array], truth: Mapping[str, float]) -> dict[str, float]:
    """The share of the posterior below the truth, in each parameter that was not fixed."""
    free = (name for name in RANKED if name in truth and name in samples and np.ptp(samples[name]))
    return {name: float(samples["weight"] @ (samples[name] < truth[name])) for name in free}
