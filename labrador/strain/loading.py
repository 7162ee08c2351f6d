"""From what a user names (files, channels, a time) to an `Observation`."""

import hashlib
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

import lal
import numpy as np

from labrador.errors import InputError
from labrador.storage import checksum, user_path
from labrador.strain.band import Band
from labrador.strain.conditioning import REACH, condition, good_stretch
from labrador.strain.event import Event
from labrador.strain.event_data import read_event_data
from labrador.strain.glitches import remove_loud_glitches
from labrador.strain.noise import check_level
from labrador.strain.noise_curve import (
    Kind,
    NoiseCurve,
    curve_file,
    locate_curve,
    noise_curve,
    read_noise_curve,
)
from labrador.strain.observation import Observation
from labrador.strain.open_data import cache_folder, fetch_open_data, identifier_of
from labrador.strain.recording import Recording, detector_name, expanded, read_recording
from labrador.trust.check import Finding
from labrador.trust.data import DETECTOR_UNUSABLE

Value = TypeVar("Value")

_LATEST_GPS = 2**31 - 1  # LAL's limit.
_MIN_BAND = 100.0  # Hz that a detector must contribute, or half of a chosen band that is narrow.


def _seconds(time: Any) -> float:
    """Of a number, its text, LAL's or gwpy's GPS time, or astropy's `Time` or `Quantity`."""
    if hasattr(time, "gps"):
        return float(time.gps)
    return float(time.to_value("s") if hasattr(time, "unit") else time)


def parse_gps(time: Any) -> float:
    """A GPS time, from any of `_seconds` or from a date. One without a time zone is in UTC."""
    try:
        gps = _seconds(str(time) if isinstance(time, np.datetime64) else time)
    except (ValueError, TypeError, OverflowError):
        try:
            date = datetime.fromisoformat(str(time).strip().removesuffix("UTC").strip())
        except ValueError:
            raise InputError(f"{time!r:.60} is neither a GPS time nor an ISO date") from None
        date = date.astimezone(UTC) if date.tzinfo else date
        whole = lal.UTCToGPS(date.timetuple()) if 1980 < date.year < 2048 else math.nan
        gps = whole + date.microsecond / 1e6
    if not 0 <= gps < _LATEST_GPS:
        raise InputError(f"{time} is not a usable GPS time")
    return gps


def by_detector(values: Mapping[str, Value] | None) -> dict[str, Value]:
    named = {detector_name(name): value for name, value in (values or {}).items()}
    if len(named) < len(values or {}):
        raise InputError(f"a detector is named twice among {', '.join(values or {})}")
    return dict(sorted(named.items()))


def _source(value: Any) -> Any:
    return user_path(value) if isinstance(value, str | os.PathLike) else value


def strain_sources(strain: Mapping[str, Any] | None) -> dict[str, list[Any]]:
    """Each detector's paths, or gwpy series."""
    return {
        detector: [*map(_source, given if isinstance(given, list | tuple) else [given])]
        for detector, given in by_detector(strain).items()
    }


def _describe(given: Any) -> dict[str, str]:
    source = _source(given)
    if isinstance(source, Path):
        return {"path": str(source), "sha256": checksum(curve_file(source))}
    return {"sha256": hashlib.sha256(source.value.tobytes()).hexdigest()}


def _curve(source: Any, kind: Kind, detector: str) -> NoiseCurve:
    if isinstance(source, Path):
        return read_noise_curve(locate_curve(source), kind, detector)
    origin = f"the {detector} {kind.upper()}"
    if not hasattr(source, "frequencies"):
        raise InputError(f"{origin} must be a path or a gwpy FrequencySeries")
    return noise_curve(source.frequencies.value, source.value.astype(float), kind, origin)


def load_curves(
    asd: Mapping[str, Any] | None, psd: Mapping[str, Any] | None
) -> dict[str, NoiseCurve]:
    asds, psds = by_detector(asd), by_detector(psd)
    if both := asds.keys() & psds.keys():
        raise InputError(f"{min(both)} was given both --asd and --psd")
    curves = {name: _curve(_source(given), "asd", name) for name, given in asds.items()}
    return curves | {name: _curve(_source(given), "psd", name) for name, given in psds.items()}


def chosen_detectors(names: Sequence[str] | None) -> list[str]:
    """From names such as H1, or several in one word: H1,L1 or H1L1 or HL. ET is all three."""
    text = names if isinstance(names, str) else " ".join(names or ())
    words = re.split(r"[\s,;+]+", re.sub(r"\bET\b", "E1 E2 E3", text, flags=re.I))
    parts = (
        re.findall(r"\D\d?", word) if re.fullmatch(r"([HLVKAC]1?|E[123])*", word, re.I) else [word]
        for word in words
    )
    return sorted({detector_name(name) for names in parts for name in names})


def _require(detectors: list[str], available: Iterable[str]) -> None:
    if missing := set(detectors) - set(available):
        raise InputError(f"--detector names {min(missing)}, of which there are no data")


def _least_width(band: Band, detector: str) -> float:
    low, high = band.of(detector)
    return min(_MIN_BAND, (high - low) / 2)


def check_bands(curves: Mapping[str, NoiseCurve], band: Band) -> None:
    for detector, curve in curves.items():
        least = _least_width(band, detector)
        if (curve.inverse_psd(np.arange(*band.of(detector), 0.25)) > 0).sum() / 4 < least:
            raise InputError(f"the {detector} noise curve covers under {least:g} Hz of the band")


def _from_event_data(
    path: Path, gps: float | None, curves: Mapping[str, NoiseCurve], chosen: list[str], band: Band
) -> Event:
    event = read_event_data(path, gps, curves, band)
    _require(chosen, event.detectors)
    event = event.only(tuple(chosen or sorted(event.detectors)))
    for detector, row in zip(event.detectors, event.inverse_psd, strict=True):
        if (row > 0).sum() * event.resolution < (least := _least_width(band, detector)):
            raise InputError(f"the {detector} data of {path} cover under {least:g} Hz of the band")
        check_level(event, detector)
    return event


def _from_recipe(
    path: Path, gps: float | None, curves: Mapping[str, NoiseCurve], chosen: list[str], band: Band
) -> Observation:
    """Its `inputs` are the true parameters. `curves` replace the campaign's in the analysis."""
    from labrador.strain.recipe import read_recipe

    recipe, parameters = read_recipe(path)
    _require(chosen, recipe.detectors)
    recordings = recipe.made_again(path)
    recordings = {detector: recordings[detector] for detector in chosen or sorted(recordings)}
    curves = recipe.curves(path.resolve().parent) | dict(curves)
    loaded = condition(recordings, recipe.gps if gps is None else gps, curves, (), band)
    return replace(loaded, inputs={"parameters": parameters})


def _recordings(
    sources: dict[str, list[Any]], gps: float, channels: dict[str, str], may_be_off: bool
) -> tuple[dict[str, Recording], list[Finding]]:
    """GWOSC has files of the detectors that were off too, which are then left out."""
    recordings, refusals = {}, {}
    for detector, files in sources.items():
        try:
            recording = read_recording(files, detector, gps, REACH, channels.get(detector))
            if may_be_off:
                good_stretch(recording, detector, gps)
            recordings[detector] = recording
        except InputError as error:
            if not may_be_off:
                raise
            refusals[detector] = error
    if not recordings:
        raise next(iter(refusals.values()))
    return recordings, [
        DETECTOR_UNUSABLE.found(f"{detector} was left out: {error}")
        for detector, error in refusals.items()
    ]


def load_observation(
    strain: Mapping[str, Any] | None = None,
    gps: float | str | None = None,
    event_data: str | os.PathLike[str] | None = None,
    asd: Mapping[str, Any] | None = None,
    psd: Mapping[str, Any] | None = None,
    channel: Mapping[str, str] | None = None,
    event: str | None = None,
    catalog: str | None = None,
    detectors: Sequence[str] | None = None,
    cache: str | os.PathLike[str] | None = None,
    band: Band | None = None,
    injection: str | os.PathLike[str] | None = None,
) -> Observation:
    """`analysis.inputs.Inputs` declares every argument but `band`."""
    band = band or Band()
    channels, chosen = by_detector(channel), chosen_detectors(detectors)
    sources = strain_sources(strain)
    n_kinds = bool(sources) + sum(given is not None for given in (event_data, event, injection))
    if n_kinds > 1 or (not n_kinds and gps is None):
        raise InputError(
            "give one of: a GWOSC event, --gps, --strain with --gps, --event-data, or --injection"
        )
    if extra := channels.keys() - sources.keys():
        raise InputError(f"--channel names {min(extra)}, which has no --strain")
    if catalog and event is None:
        raise InputError("--catalog needs the name of a GWOSC event")
    time = None if gps is None else parse_gps(gps)
    curves = load_curves(asd, psd)
    check_bands(curves, band)

    inputs: dict[str, Any] = {}
    if event_data is not None:
        stored = _from_event_data(user_path(event_data), time, curves, chosen, band)
        loaded = Observation(remove_loud_glitches(stored), with_glitches=lambda: stored)
        inputs["event_data"] = _describe(event_data)
    elif injection is not None:
        loaded = _from_recipe(user_path(injection), time, curves, chosen, band)
        inputs["injection"] = _describe(injection) | loaded.inputs
    else:
        findings: list[Finding] = []
        name, chirp_mass = None, None
        if not sources:
            target = identifier_of(event, catalog) if event is not None else time or 0.0
            found = fetch_open_data(target, cache_folder(cache), chosen)
            sources, findings, inputs["gwosc"] = dict(found.files), found.findings, found.origin
            name, chirp_mass = found.origin["name"], found.origin["chirp_mass"]
            time = found.gps if time is None else time
        if time is None:
            raise InputError("--strain needs --gps, the time of the merger to within 0.2 s")
        _require(chosen, sources)
        sources = {
            detector: expanded(sources[detector], detector, time, REACH)
            for detector in chosen or sorted(sources)
        }
        may_be_off = "gwosc" in inputs and not chosen
        recordings, left_out = _recordings(sources, time, channels, may_be_off)
        loaded = condition(recordings, time, curves, findings + left_out, band)
        loaded = replace(loaded, name=name, chirp_mass=chirp_mass)
        inputs["strain"] = {key: [*map(_describe, sources[key])] for key in recordings}
    band.check_detectors(loaded.shortest.detectors)
    if not chosen and (extra := curves.keys() - set(loaded.shortest.detectors)):
        raise InputError(f"a noise curve was given for {min(extra)}, which has no strain")

    for key, named in (("asd", by_detector(asd)), ("psd", by_detector(psd))):
        if named:
            inputs[key] = {detector: _describe(source) for detector, source in named.items()}
    return replace(loaded, inputs=inputs | ({"channel": channels} if channels else {}))
