"""What a catalogue keeps of one result. It is small, so that thousands fit in memory."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from labrador import storage
from labrador.analysis.bilby_prior import prior_name
from labrador.analysis.derived import component_probabilities
from labrador.analysis.population import population_samples
from labrador.analysis.result import Result
from labrador.arrays import Array
from labrador.catalogue.columns import LEVELS, LISTED
from labrador.catalogue.finding import Found
from labrador.catalogue.truth import RANKED, population_weight, ranks, truth_of
from labrador.errors import InputError
from labrador.model.cosmology import redshift
from labrador.report.files import SAMPLES, SUMMARY
from labrador.weights import evenly_weighted_rows

MOST_SAMPLES = 5000  # Of each event in `population.h5`.
DRAWN = "chirp_mass_source", "mass_ratio", "chi_eff", "chi_p", "luminosity_distance"
_DRAWN_SAMPLES = 2000
_READ = {*LISTED, *RANKED, "tilt_1", "tilt_2", "weight"}


@dataclass
class Event:
    name: str
    folder: Path
    status: str  # good, untrusted, refused, failed or waiting.
    messages: list[str]  # Its warnings, or why it has no result.
    left_out: str = ""  # Why it is not in `population.h5`.
    facts: dict[str, Any] = field(default_factory=dict)  # By the headings of `table.csv`.
    intervals: dict[str, list[float]] = field(default_factory=dict)  # At the `LEVELS`.
    draws: dict[str, Array] = field(default_factory=dict)  # Of equal weight, for the figures.
    truth: dict[str, float] = field(default_factory=dict)
    ranks: dict[str, float] = field(default_factory=dict)
    not_reweighted: str = ""  # Why its `ranks` are under its own prior, and not its population.
    cosmology: str = ""  # That of its own files.
    fits: dict[str, dict[str, str]] = field(default_factory=dict)  # Of its remnant.
    signal: str = ""  # The same for two analyses of the same data and time.

    @property
    def remarks(self) -> list[str]:
        """Why it is left out, and then its other warnings."""
        return [self.left_out] * bool(self.left_out) + self.messages


def _column(file: h5py.File, name: str) -> Array:
    """`file[name][:]` takes several times as long."""
    dataset = h5py.h5d.open(file.id, name.encode())
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values := np.empty(dataset.shape))
    return values


def _interval(values: Array, weight: Array) -> list[float]:
    """As `weights.quantiles`, whose stable sort would be a third of a catalogue's time."""
    order = values.argsort()
    return [*map(float, values[order[np.searchsorted(weight[order].cumsum(), LEVELS)]])]


def _read(folder: Path) -> Result:
    """Without the sky map and the other columns, which would take most of the time."""
    summary = storage.read_json(folder / SUMMARY, "result")
    with storage.reading(folder / SAMPLES), h5py.File(folder / SAMPLES) as file:
        stamp = {key: np.asarray(value).tolist() for key, value in file.attrs.items()}
        storage.check_stamp(stamp, "result", folder / SAMPLES)
        samples = {name: _column(file, name) for name in file if name in _READ}
    weight = samples["weight"]
    if not weight.sum() > 0 or any(column.shape != weight.shape for column in samples.values()):
        raise InputError(f"{folder / SAMPLES} does not hold weighted columns of one length")
    if damaged := [k for k in LISTED if k in samples and not np.isfinite(samples[k]).all()]:
        raise InputError(f"{folder / SAMPLES} has values of {damaged[0]} that are not numbers")
    return Result(samples | {"weight": weight / weight.sum()}, summary)


def _in_cosmology(samples: dict[str, Array], cosmology: str) -> dict[str, Array]:
    z = redshift(samples["luminosity_distance"], cosmology)
    scaled = (name for name in samples if name.endswith("_source") or name == "radiated_energy")
    change = (1 + samples["redshift"]) / (1 + z)
    return samples | {name: samples[name] * change for name in scaled} | {"redshift": z}


def _facts(result: Result, samples: dict[str, Array]) -> dict[str, Any]:
    summary, odds = result.summary, component_probabilities(samples)
    numbers = {key: summary[key] for key in ("log_bayes_factor", "n_eff", "sky_area_90")}
    return {
        "gps": float(summary["gps"]),
        "detectors": " ".join(summary["detectors"]),
        "waveform": str(summary["waveform"]["approximant"]),
        "prior": prior_name(result),
        "method": str(summary["method"]),
        "network_snr": float(np.linalg.norm([*summary["snr"].values()])),
        **{key: None if value is None else float(value) for key, value in numbers.items()},
        **{f"p_{kind}": odds[kind]["either"] for kind in ("neutron_star", "mass_gap")},
    }


def _signal(summary: dict[str, Any]) -> str:
    inputs = summary.get("inputs", {})
    records = [inputs[key] for key in ("event_data", "injection") if key in inputs]
    records += [record for files in inputs.get("strain", {}).values() for record in files]
    checksums = sorted(record["sha256"] for record in records if "sha256" in record)
    return f"{summary['gps']:.0f} {checksums}" if checksums else ""


def _reason(summary: dict[str, Any]) -> list[str]:
    """Why it is not to be trusted. An older result does not tell which of its warnings says so."""
    reasons = [item["message"] for item in summary.get("findings", ()) if item["disqualifies"]]
    return reasons or summary["warnings"]


def _described(found: Found, result: Result, cosmology: str) -> tuple[Event, dict[str, Array]]:
    summary, samples = result.summary, result.samples
    if summary["cosmology"] != cosmology:
        samples = _in_cosmology(samples, cosmology)
    weight = samples["weight"]
    event = Event(
        *(found.name, found.folder, "good", [*map(str, result.warnings)]),
        facts=_facts(result, samples),
        intervals={name: _interval(samples[name], weight) for name in LISTED if name in samples},
        cosmology=summary["cosmology"],
        fits=summary.get("remnant", {}).get("fits", {}),
        signal=_signal(summary),
    )
    event.truth = truth = truth_of(summary)
    if truth.keys() >= {"redshift", "luminosity_distance"}:
        row = _in_cosmology({name: np.array([value]) for name, value in truth.items()}, cosmology)
        event.truth = {name: float(values[0]) for name, values in row.items()}
    if summary["trusted"] is not True:
        reasons = _reason(summary)
        event.status, event.left_out = "untrusted", "; ".join(reasons) or "it is not to be trusted"
        event.messages = [message for message in event.messages if message not in reasons]
        return event, {}

    rows = evenly_weighted_rows(weight, _DRAWN_SAMPLES)
    event.draws = {name: samples[name][rows] for name in DRAWN if name in samples}
    if truth:
        try:
            event.ranks = ranks(samples, population_weight(samples, summary, found.folder), truth)
        except InputError as error:
            event.ranks, event.not_reweighted = ranks(samples, weight, truth), str(error)
    # The name seeds it, so that an event's samples do not depend on the catalogue's other events.
    rng = np.random.default_rng([*found.name.encode()])
    count = min(round(1 / (weight @ weight)), MOST_SAMPLES)
    rows = rng.permutation(evenly_weighted_rows(weight, count))
    chosen = {name: values[rows] for name, values in samples.items()}
    try:
        return event, population_samples(chosen, summary, cosmology, rng)
    except InputError as error:
        event.left_out = str(error)
        return event, {}


def read_event(found: Found, cosmology: str | None) -> tuple[Event, dict[str, Array]]:
    """The event in this `cosmology`, or else in its own; and its group of `population.h5`, if it
    can have one. A result that cannot be read is a failed event."""
    if found.status:
        return Event(found.name, found.folder, found.status, [], "; ".join(found.reasons)), {}
    try:
        with storage.reading(found.folder, "result"):
            result = _read(found.folder)
            return _described(found, result, cosmology or result.summary["cosmology"])
    except InputError as error:
        return Event(found.name, found.folder, "failed", [], str(error)), {}
