"""One detector's strain in time, from a file or from a gwpy `TimeSeries`."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.physics.detectors import DETECTORS

_FRAME_SIGNATURE = b"IGWD\0"
_LONGEST_FRAME_ENDING = 64  # Bytes.
_MIN_SAMPLE_RATE = 512


@dataclass(frozen=True)
class Recording:
    samples: Array
    start: float  # GPS.
    rate: int
    origin: str  # Names it in messages.

    @property
    def end(self) -> float:
        return self.start + len(self.samples) / self.rate

    def index(self, gps: float) -> int:
        return int(np.clip(round((gps - self.start) * self.rate), 0, len(self.samples)))

    def part(self, first: int, stop: int) -> "Recording":
        start = self.start + first / self.rate
        return Recording(self.samples[first:stop], start, self.rate, self.origin)


@dataclass(frozen=True)
class _Series:
    """A time series as it is stored. The samples may still be on disk."""

    samples: Any
    start: float
    spacing: float
    label: str  # Whatever may name the detector.


def detector_name(name: str) -> str:
    """`H1` for `H1`, `h1` or `H`."""
    for detector in DETECTORS:
        if name.strip().upper() in (detector, detector[0]):
            return detector
    raise InputError(f"unknown detector {name!r}: expected one of {', '.join(DETECTORS)}")


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _from_hdf5(file: h5py.File, path: Path, channel: str | None) -> _Series:
    if "strain/Strain" in file:
        dataset = file["strain/Strain"]
        label = _text(file["meta/Detector"][()]) if "meta/Detector" in file else ""
        return _Series(dataset, dataset.attrs["Xstart"], dataset.attrs["Xspacing"], label)
    names = [name for name in file if {"x0", "dx"} <= set(file[name].attrs)]
    dataset = file[_choose_channel(names, channel, path)]
    return _Series(dataset, dataset.attrs["x0"], dataset.attrs["dx"], dataset.name.lstrip("/"))


def _choose_channel(names: list[str], channel: str | None, path: Path) -> str:
    strain = names if len(names) == 1 else [name for name in names if "STRAIN" in name.upper()]
    if channel in names or (channel is None and len(strain) == 1):
        return channel or strain[0]
    if not names:
        raise InputError(f"{path} holds no time series")
    problem = f"has no channel {channel}" if channel else "needs --channel"
    raise InputError(f"{path} {problem}; it holds {', '.join(names[:8])}")


def _from_gwpy(series: Any) -> _Series:
    return _Series(series.value, series.t0.value, series.dt.value, str(series.name or ""))


def _is_whole_frame(path: Path) -> bool:
    """Whether the file ends in its end-of-file record, which starts with its own length.

    LAL crashes the process on a frame file that has lost its end.
    """
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _LONGEST_FRAME_ENDING, 0))
        tail = file.read()
    return any(
        tail[-length:][:8] in (length.to_bytes(8, "little"), length.to_bytes(8, "big"))
        for length in range(8, len(tail) + 1)
    )


def _from_frame(path: Path, channel: str | None) -> _Series:
    if not _is_whole_frame(path):
        raise InputError(f"cannot read {path}: the frame file is truncated")
    import lal
    from gwpy.io.gwf import get_channel_names
    from gwpy.timeseries import TimeSeries

    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)  # LAL would print a trace beside the error that is raised.
    try:
        name = _choose_channel(get_channel_names(str(path)), channel, path)
        return _from_gwpy(TimeSeries.read(str(path), name, format="gwf"))
    finally:
        lal.ClobberDebugLevel(level)


def _load(series: _Series, detector: str, origin: str, gps: float, span: Array) -> Recording:
    named = re.match(r"([HLVK]1)(?![A-Za-z0-9])", series.label)
    if named and named[1] != detector:
        raise InputError(f"{origin} holds {named[1]} data, but was given for {detector}")
    if series.samples.ndim != 1 or series.samples.dtype.kind != "f":
        raise InputError(f"{origin} does not hold one series of real numbers")
    rate = 1 / float(series.spacing) if series.spacing > 0 else 0.0
    if rate < _MIN_SAMPLE_RATE or abs(rate - round(rate)) > 1e-6:
        raise InputError(
            f"{origin} is sampled at {rate:g} Hz; a whole number of at least "
            f"{_MIN_SAMPLE_RATE} Hz is needed"
        )
    whole = Recording(series.samples, float(series.start), round(rate), origin)
    if not whole.start < gps < whole.end:
        raise InputError(
            f"GPS time {gps:.2f} is outside the {detector} data: "
            f"{origin} covers {whole.start:.2f} to {whole.end:.2f}"
        )
    part = whole.part(whole.index(span[0]), whole.index(span[1]))
    return Recording(np.asarray(part.samples, dtype=np.float64), part.start, part.rate, origin)


def read_recording(
    source: Any, detector: str, gps: float, reach: tuple[float, float], channel: str | None = None
) -> Recording:
    """Read `reach` seconds before and after `gps`, or as much of that as `source` has."""
    span = gps + np.array([-reach[0], reach[1]])
    if not isinstance(source, Path):
        if not all(hasattr(source, name) for name in ("value", "t0", "dt")):
            raise InputError(f"the {detector} strain must be a path or a gwpy TimeSeries")
        return _load(_from_gwpy(source), detector, f"the {detector} TimeSeries", gps, span)
    try:
        with source.open("rb") as file:
            signature = file.read(len(_FRAME_SIGNATURE))
        if signature == _FRAME_SIGNATURE:
            return _load(_from_frame(source, channel), detector, str(source), gps, span)
        if not h5py.is_hdf5(source):
            found = "neither HDF5 nor a frame file" if signature else "empty"
            raise InputError(f"{source} is {found}")
        with h5py.File(source) as hdf5:
            return _load(_from_hdf5(hdf5, source, channel), detector, str(source), gps, span)
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError) as error:
        reason = error.strerror if isinstance(error, OSError) and error.filename else error
        raise InputError(f"cannot read {source}: {reason}") from error
