"""From what a user names (files, channels, a time) to an `Event`."""

import hashlib
import math
import os
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypeVar

import lal

from labrador.errors import InputError
from labrador.storage import checksum
from labrador.strain.conditioning import REACH, condition
from labrador.strain.event import Event
from labrador.strain.event_data import read_event_data
from labrador.strain.noise_curve import (
    Kind,
    NoiseCurve,
    locate_curve,
    noise_curve,
    read_noise_curve,
)
from labrador.strain.recording import detector_name, read_recording

Value = TypeVar("Value")

INPUTS = {"strain", "gps", "event_data", "asd", "psd", "channel"}  # What `load_event` takes.

_LATEST_GPS = 2**31 - 1  # LAL's limit.
_MIN_BAND = 100.0  # Hz.


def parse_gps(time: float | str) -> float:
    """A GPS time, from a number or from an ISO date in UTC."""
    try:
        gps = float(time)
    except ValueError:
        try:
            date = datetime.fromisoformat(str(time).strip().removesuffix("UTC").strip())
        except ValueError:
            raise InputError(f"{time!r} is neither a GPS time nor an ISO date") from None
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


def _sources(values: Mapping[str, Any] | None) -> dict[str, Any]:
    return {
        detector: Path(value).expanduser() if isinstance(value, str | os.PathLike) else value
        for detector, value in by_detector(values).items()
    }


def _describe(source: Any) -> dict[str, str]:
    if isinstance(source, Path):
        return {"path": str(source), "sha256": checksum(locate_curve(source))}
    return {"sha256": hashlib.sha256(source.value.tobytes()).hexdigest()}


def _curve(source: Any, kind: Kind, detector: str) -> NoiseCurve:
    if isinstance(source, Path):
        return read_noise_curve(locate_curve(source), kind)
    origin = f"the {detector} {kind.upper()}"
    if not hasattr(source, "frequencies"):
        raise InputError(f"{origin} must be a path or a gwpy FrequencySeries")
    return noise_curve(source.frequencies.value, source.value.astype(float), kind, origin)


def load_curves(
    asd: Mapping[str, Any] | None, psd: Mapping[str, Any] | None
) -> dict[str, NoiseCurve]:
    asds, psds = _sources(asd), _sources(psd)
    if both := asds.keys() & psds.keys():
        raise InputError(f"{min(both)} was given both --asd and --psd")
    curves = {detector: _curve(source, "asd", detector) for detector, source in asds.items()}
    return curves | {detector: _curve(source, "psd", detector) for detector, source in psds.items()}


def load_event(
    strain: Mapping[str, Any] | None = None,
    gps: float | str | None = None,
    event_data: str | os.PathLike[str] | None = None,
    asd: Mapping[str, Any] | None = None,
    psd: Mapping[str, Any] | None = None,
    channel: Mapping[str, str] | None = None,
) -> Event:
    sources, channels = _sources(strain), by_detector(channel)
    if bool(sources) == (event_data is not None):
        raise InputError("give either --strain for each detector, with --gps, or --event-data")
    if extra := channels.keys() - sources.keys():
        raise InputError(f"--channel names {min(extra)}, which has no --strain")
    time = None if gps is None else parse_gps(gps)
    curves = load_curves(asd, psd)

    inputs: dict[str, Any] = {}
    if event_data is not None:
        event = read_event_data(Path(event_data), time, curves)
        inputs["event_data"] = _describe(Path(event_data))
    elif time is None:
        raise InputError("--strain needs --gps, the time of the merger to within 0.2 s")
    else:
        recordings = {
            detector: read_recording(source, detector, time, REACH, channels.get(detector))
            for detector, source in sources.items()
        }
        event = condition(recordings, time, curves)
    if extra := curves.keys() - set(event.detectors):
        raise InputError(f"a noise curve was given for {min(extra)}, which has no strain")
    for detector, row in zip(event.detectors, event.inverse_psd, strict=True):
        if (row > 0).sum() * event.resolution < _MIN_BAND:
            raise InputError(
                f"the {detector} noise curve covers under {_MIN_BAND:g} Hz of the band"
            )

    for key, named in (("strain", sources), ("asd", _sources(asd)), ("psd", _sources(psd))):
        if named:
            inputs[key] = {detector: _describe(source) for detector, source in named.items()}
    return replace(event, inputs=inputs | ({"channel": channels} if channels else {}))
