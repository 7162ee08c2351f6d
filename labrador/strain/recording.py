"""One detector's strain in time, from files or from a gwpy `TimeSeries`."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.limits import DETECTOR_NAMES, DETECTORS
from labrador.strain.frame_cache import listed_files
from labrador.strain.quality import Flag
from labrador.strain.series import Series
from labrador.strain.strain_files import of_gwpy, open_series

SAMPLE_RATES = (512, 65_536)


@dataclass(frozen=True)
class Recording:
    samples: Array
    start: float  # GPS.
    rate: int
    origin: str  # Names it in messages.
    flags: tuple[Flag, ...] = ()
    gates: tuple[tuple[float, float], ...] = ()  # The GPS times of each, tapers and all.

    @property
    def end(self) -> float:
        return self.start + len(self.samples) / self.rate

    def index(self, gps: float) -> int:
        return int(np.clip(round((gps - self.start) * self.rate), 0, len(self.samples)))

    def part(self, first: int, stop: int) -> "Recording":
        start = self.start + first / self.rate
        return replace(self, samples=self.samples[first:stop], start=start)


def detector_name(name: str) -> str:
    """`H1` for `H1`, `h1` or `H`."""
    if detector := DETECTOR_NAMES.get(name.strip().upper()):
        return detector
    raise InputError(f"unknown detector {name!r}: expected one of {', '.join(DETECTORS)}")


def _excerpt(series: Series, detector: str, origin: str, span: Array) -> tuple[Recording, str]:
    """The samples within `span`, if any, and the times that the whole series covers."""
    named = re.match(r"([HLVKCA]1|ET?[123]|CE)(?![A-Za-z0-9])", series.label)
    if named and DETECTOR_NAMES[named[1]] != detector:
        raise InputError(f"{origin} holds {named[1]} data, but was given for {detector}")
    rate, (slowest, fastest) = 1 / series.spacing if series.spacing > 0 else 0.0, SAMPLE_RATES
    if not slowest <= rate <= fastest or abs(rate - round(rate)) > 1e-6:
        raise InputError(
            f"{origin} is sampled at {rate:g} Hz; a whole number from {slowest} to {fastest} Hz "
            "is needed"
        )
    if not np.isfinite(series.start):
        raise InputError(f"{origin} has no start time")
    rate = round(rate)
    ends = np.rint((span - series.start) * rate)
    first, stop = np.clip(ends, 0, series.length).astype(int).tolist()
    samples = np.asarray(series.read(first, stop) if stop > first else [], dtype=np.float64)
    covered = f"{origin} covers {series.start:.2f} to {series.start + series.length / rate:.2f}"
    return Recording(samples, series.start + first / rate, rate, origin, series.flags), covered


def _join(parts: list[Recording]) -> Recording:
    """With NaN between them."""
    first = min(parts, key=lambda part: part.start)
    if len(parts) == 1:
        return first
    samples = np.full(round((max(part.end for part in parts) - first.start) * first.rate), np.nan)
    for part in parts:
        offset = (part.start - first.start) * first.rate
        if part.rate != first.rate or abs(offset - round(offset)) > 0.02:
            raise InputError(f"{first.origin} and {part.origin} are not on one grid of samples")
        place = samples[round(offset) : round(offset) + len(part.samples)]
        if (np.isfinite(place) & np.isfinite(part.samples) & (place != part.samples)).any():
            raise InputError(f"{part.origin} disagrees with another file where they overlap")
        np.copyto(place, part.samples, where=np.isfinite(part.samples))
    origin = " and ".join(part.origin for part in parts)
    flags = tuple(flag for part in parts for flag in part.flags)
    return Recording(samples, first.start, first.rate, origin, flags)


def expanded(
    sources: list[Any], detector: str, gps: float, reach: tuple[float, float]
) -> list[Any]:
    """With each cache replaced by those of its files that hold any of the stretch."""
    span = gps - reach[0], gps + reach[1]
    return [
        item
        for source in sources
        for item in (isinstance(source, Path) and listed_files(source, detector, span)) or [source]
    ]


def read_recording(
    sources: list[Any],
    detector: str,
    gps: float,
    reach: tuple[float, float],
    channel: str | None = None,
) -> Recording:
    """Read `reach` seconds before and after `gps`, or as much of that as the `sources` have."""
    span, excerpts = gps + np.array([-reach[0], reach[1]]), []
    for source in expanded(sources, detector, gps, reach):
        if isinstance(source, Path):
            with open_series(source, detector, channel) as series:
                excerpts.append(_excerpt(series, detector, str(source), span))
        else:
            origin = f"the {detector} strain"
            excerpts.append(_excerpt(of_gwpy(source, origin), detector, origin, span))
    if not any(part.start <= gps < part.end for part, _ in excerpts):
        covered = "; ".join(text for _, text in excerpts) or "none was given"
        raise InputError(f"GPS time {gps:.2f} is outside the {detector} data: {covered}")
    return _join([part for part, _ in excerpts if len(part.samples)])
