"""A simulated event's truth, and where it lies in the posterior.

That rank is uniform only if the prior is what the sources were drawn from, so a campaign's
posteriors are first reweighted to its population. A cut on the data alone
leaves the ranks uniform.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from labrador import storage
from labrador.analysis.drawn_from import DrawnFrom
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
FEWEST_SAMPLES = 20  # Effective ones, after the reweighting. Fewer give ranks near 0 and 1.


def _places(path: str, folder: Path) -> list[Path]:
    """Where an input of the result in `folder` may be. Its path may be relative to another working
    directory, or it may have moved with the results."""
    tails = [Path(*Path(path).parts[-count:]) for count in (2, 3, 4)]
    return [Path(path), *(up / tail for up in folder.resolve().parents[:3] for tail in tails)]


def _recorded(paths: Sequence[Path], record: Mapping[str, Any]) -> Path:
    for path in paths:
        if path.is_file() and storage.checksum(path) == record["sha256"]:
            return path
    raise InputError("the campaign's files are missing or have changed")


@lru_cache(maxsize=8)
def _population(path: Path, sha256: str) -> DrawnFrom:
    return DrawnFrom.read(path)


def truth_of(summary: Mapping[str, Any]) -> dict[str, float]:
    """As it was given to `infer`, or as its campaign drew it. Empty for a real event."""
    injection = summary.get("inputs", {}).get("injection", {})
    truth = summary.get("truth") or injection.get("parameters", {})
    return {name: float(value) for name, value in truth.items() if value is not None}


def population_weight(
    samples: Mapping[str, Array], summary: Mapping[str, Any], folder: Path
) -> Array:
    """The weights under the population that the event in `folder` was drawn from. Raises
    `InputError` with the reason if there are none."""
    if not (record := summary.get("inputs", {}).get("injection")):
        raise InputError("no campaign drew them")
    path = _recorded(_places(record["path"], folder), record).resolve()
    if not (record := storage.read_json(path, "injection").get("population")):
        raise InputError("the campaign has no record of its population")
    population = _population(_recorded([path.parent / record["path"]], record), record["sha256"])
    return samples["weight"] * population.over_prior(samples, summary)


def ranks(
    samples: Mapping[str, Array], weight: Array, truth: Mapping[str, float]
) -> dict[str, float]:
    """The share of the posterior below the truth, in each parameter that was not fixed. There are
    none if the samples are too few."""
    if not weight.sum() ** 2 > FEWEST_SAMPLES * (weight @ weight):
        return {}
    free = (name for name in RANKED if name in truth and name in samples and np.ptp(samples[name]))
    return {name: float(np.average(samples[name] < truth[name], weights=weight)) for name in free}


def p_values(events: Sequence[Mapping[str, float]]) -> dict[str, float]:
    """Kolmogorov-Smirnov's, from the ranks of each event, in the parameters that all have."""
    if not (ranked := [each for each in events if each]):
        return {}
    from scipy.stats import kstest

    shared = (name for name in RANKED if all(name in each for each in ranked))
    return {k: float(kstest([each[k] for each in ranked], "uniform").pvalue) for k in shared}
