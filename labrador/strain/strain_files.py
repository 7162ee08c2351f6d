"""The forms that strain is stored in. Each is opened as a `Series`, and read only in part."""

import itertools
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.text import open_text

LARGEST_FILE = 8 * 10**9  # Bytes. 4096 s at 16 kHz are 0.5 GB, or 1.6 GB as text.

_FRAME_SIGNATURE = b"IGWD\0"
_LONGEST_FRAME_ENDING = 64  # Bytes.
_LONGEST_HEADER = 4096  # Characters.


@dataclass(frozen=True)
class Series:
    """A time series as it is stored."""

    start: float
    spacing: float
    length: int
    label: str  # Whatever may name the detector.
    read: Callable[[int, int], Array]  # The samples from one index up to another.


def _of_array(samples: Any, start: float, spacing: float, label: str, origin: str) -> Series:
    if samples.ndim != 1 or samples.dtype.kind != "f":
        raise InputError(f"{origin} does not hold one series of real numbers")
    return Series(float(start), float(spacing), len(samples), label, lambda i, j: samples[i:j])


def of_gwpy(series: Any, origin: str) -> Series:
    if not all(hasattr(series, name) for name in ("value", "t0", "dt")):
        raise InputError(f"{origin} must be a path or a gwpy TimeSeries")
    return _of_array(series.value, series.t0.value, series.dt.value, str(series.name or ""), origin)


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def gwpy_datasets(file: h5py.File, unit: str) -> list[str]:
    """The series in one of gwpy's files whose axis is in this unit."""
    return [
        name
        for name, item in file.items()
        if item is not None
        and {"x0", "dx"} <= set(item.attrs)
        and _text(item.attrs.get("xunit", unit)) == unit
    ]


def _choose_channel(names: list[str], channel: str | None, detector: str, path: Path) -> str:
    strain = names if len(names) == 1 else [name for name in names if "STRAIN" in name.upper()]
    if len(strain) > 1:
        strain = [name for name in strain if name.startswith(detector)]
    if channel in names or (channel is None and len(strain) == 1):
        return channel or strain[0]
    if not names:
        raise InputError(f"{path} holds no time series")
    problem = f"has no channel {channel}" if channel else "needs --channel"
    raise InputError(f"{path} {problem}; it holds {', '.join(names[:8])}")


def _of_hdf5(file: h5py.File, path: Path, detector: str, channel: str | None) -> Series:
    if "strain/Strain" in file:
        dataset = file["strain/Strain"]
        label = _text(file["meta/Detector"][()]) if "meta/Detector" in file else ""
        return _of_array(
            dataset, dataset.attrs["Xstart"], dataset.attrs["Xspacing"], label, str(path)
        )
    name = _choose_channel(gwpy_datasets(file, "s"), channel, detector, path)
    return _of_array(file[name], file[name].attrs["x0"], file[name].attrs["dx"], name, str(path))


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


@contextmanager
def _open_frame(path: Path, detector: str, channel: str | None) -> Iterator[Series]:
    if not _is_whole_frame(path):
        raise InputError(f"cannot read {path}: the frame file is truncated")
    import lal
    from gwpy.io.gwf import data_segments, get_channel_names
    from gwpy.timeseries import TimeSeries

    def between(first: float, last: float) -> Any:
        return TimeSeries.read(str(path), name, start=first, end=last, format="gwf", pad=np.nan)

    def read(first: int, stop: int) -> Array:
        # Whole seconds are on every sample grid, so nothing is left to gwpy's rounding.
        whole = first // rate
        part = between(start + whole, min(start - (-stop // rate), end))
        return np.asarray(part.value[first - whole * rate : stop - whole * rate])

    level = lal.GetDebugLevel()
    lal.ClobberDebugLevel(0)  # LAL would print a trace beside the error that is raised.
    try:
        name = _choose_channel(get_channel_names(str(path)), channel, detector, path)
        start, end = data_segments([str(path)], name, warn=False).extent()
        sample = of_gwpy(between(start, min(start + 1, end)), str(path))
        rate = max(round(1 / sample.spacing), 1)
        yield Series(sample.start, sample.spacing, round(float(end - start) * rate), name, read)
    finally:
        lal.ClobberDebugLevel(level)


def _of_text(path: Path) -> Series:
    """GWOSC's: three comment lines, then one sample to a line."""
    with open_text(path) as stream:
        header = stream.read(_LONGEST_HEADER)
    rate = re.search(r"(\d+) samples per second", header)
    span = re.search(r"starting GPS (\d+(?:\.\d+)?) duration (\d+)", header)
    if not (rate and span and int(rate[1])):
        raise InputError(f"{path} is neither HDF5, a frame file nor GWOSC's text")
    named = re.search(r"\bfor ([HLVK]1)\b", header)

    def read(first: int, stop: int) -> Array:
        with open_text(path) as stream:
            lines = (line for line in stream if not (line.isspace() or line.startswith("#")))
            wanted = itertools.islice(lines, first, stop)
            samples = np.fromiter((float(line.replace(",", ".")) for line in wanted), np.float64)
            # A line that is missing or doubled anywhere before would shift the time of all these.
            surplus = sum(1 for _ in lines) - (length - stop)
        if len(samples) < stop - first or surplus:
            raise InputError(f"{path} does not hold the {length} samples that its header promises")
        return samples

    length = int(span[2]) * int(rate[1])
    return Series(float(span[1]), 1 / int(rate[1]), length, named[1] if named else "", read)


@contextmanager
def open_series(path: Path, detector: str, channel: str | None) -> Iterator[Series]:
    """Whatever goes wrong with the file, while it is open too, is an `InputError`."""
    try:
        with path.open("rb") as file:
            signature = file.read(len(_FRAME_SIGNATURE))
        if not signature:
            raise InputError(f"{path} is empty")
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"{path} is over {LARGEST_FILE // 10**9} GB, which is the limit")
        if signature == _FRAME_SIGNATURE:
            with _open_frame(path, detector, channel) as series:
                yield series
        elif h5py.is_hdf5(path):
            with h5py.File(path) as hdf5:
                yield _of_hdf5(hdf5, path, detector, channel)
        else:
            yield _of_text(path)
    except InputError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, AttributeError) as error:
        reason = error.strerror if isinstance(error, OSError) and error.filename else error
        raise InputError(f"cannot read {path}: {reason}") from error
