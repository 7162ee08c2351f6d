"""The forms that strain is stored in. Each is opened as a `Series`, and read only in part."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.limits import DETECTORS
from labrador.strain.forms import opened
from labrador.strain.hdf5 import as_text, series_in
from labrador.strain.quality import INJECTION_BITS, QUALITY_BITS, Flag, flags_of
from labrador.strain.series import Series, of_array
from labrador.strain.strain_text import of_numpy, of_text

LARGEST_FILE = 8 * 10**9  # Bytes. 4096 s at 16 kHz are 0.5 GB, or 1.6 GB as text.

_LONGEST_MASK = 10**7  # Values, of which there is one a second.
_MASK_CHANNELS = {"DQMASK": QUALITY_BITS, "INJMASK": INJECTION_BITS}


def of_gwpy(series: Any, origin: str) -> Series:
    if not all(hasattr(series, name) for name in ("value", "t0", "dt")):
        raise InputError(f"{origin} must be a path or a gwpy TimeSeries")
    return of_array(series.value, series.t0.value, series.dt.value, str(series.name or ""), origin)


def _choose_channel(names: list[str], channel: str | None, detector: str, path: Path) -> str:
    strain = names if len(names) == 1 else [name for name in names if "STRAIN" in name.upper()]
    if len(strain) > 1:
        strain = [name for name in strain if detector in name]
    if channel not in names and len(own := [n for n in names if n.endswith(f"/{channel}")]) == 1:
        return own[0]
    if not strain and len(own := [name for name in names if detector in name]) == 1:
        strain = own
    if channel in names or (channel is None and len(strain) == 1):
        return channel or strain[0]
    if not names:
        raise InputError(f"{path} holds no time series")
    problem = f"has no channel {channel}" if channel else "needs --channel"
    raise InputError(f"{path} {problem}; it holds {', '.join(names[:8])}")


def _gwosc_flags(file: h5py.File, start: float) -> tuple[Flag, ...]:
    flags: tuple[Flag, ...] = ()
    for stem, usual in (("simple/DQ", QUALITY_BITS), ("injections/Inj", INJECTION_BITS)):
        mask, names = (file.get(f"quality/{stem}{part}") for part in ("mask", "Shortnames"))
        if isinstance(mask, h5py.Dataset) and mask.ndim == 1 and len(mask) <= _LONGEST_MASK:
            flags += flags_of(
                mask[:],
                float(mask.attrs.get("Xstart", start)),
                float(mask.attrs.get("Xspacing", 1)),
                usual if names is None else [*map(as_text, names[:32])],
            )
    return flags


def _of_hdf5(file: h5py.File, path: Path, detector: str, channel: str | None) -> Series:
    """GWOSC's layout, or else a dataset of gwpy's or PyCBC's in any group."""
    if "strain/Strain" in file:
        dataset = file["strain/Strain"]
        label = as_text(file["meta/Detector"][()]) if "meta/Detector" in file else ""
        start, spacing = dataset.attrs["Xstart"], dataset.attrs["Xspacing"]
        series = of_array(dataset, start, spacing, label, str(path))
        return replace(series, flags=_gwosc_flags(file, series.start))
    found = series_in(file, "s")
    name = _choose_channel([*found], channel, detector, path)
    dataset, start, spacing = found[name]
    # The detector may be named by the dataset, by a group that holds it, or by its channel.
    labels = name.split("/")[::-1]
    labels += [as_text(dataset.attrs.get(key, "")) for key in ("name", "channel")]
    label = next((text for text in labels if text[:2] in DETECTORS), "")
    return of_array(dataset, start, spacing, label, str(path))


def _of_frames(path: Path, detector: str, channel: str | None) -> Series:
    from gwpy.io.gwf import data_segments, get_channel_names
    from gwpy.timeseries import TimeSeries

    def between(first: float, last: float) -> Any:
        return TimeSeries.read(str(path), name, start=first, end=last, format="gwf", pad=np.nan)

    def read(first: int, stop: int) -> Array:
        # Whole seconds are on every sample grid, so nothing is left to gwpy's rounding.
        whole = first // rate
        part = between(start + whole, min(start - (-stop // rate), end))
        return np.asarray(part.value[first - whole * rate : stop - whole * rate])

    name = _choose_channel(channels := get_channel_names(str(path)), channel, detector, path)
    start, end = data_segments([str(path)], name, warn=False).extent()
    sample = of_gwpy(between(start, min(start + 1, end)), str(path))
    rate = max(round(1 / sample.spacing), 1)
    length = round(float(end - start) * rate)
    flags: tuple[Flag, ...] = ()
    for other in channels:  # GWOSC's frames have its masks as channels.
        if kind := re.fullmatch(rf"{detector}:(?:GWOSC|LOSC).*(DQMASK|INJMASK)", other):
            mask = TimeSeries.read(str(path), other, format="gwf")
            flags += flags_of(mask.value, mask.t0.value, mask.dt.value, _MASK_CHANNELS[kind[1]])
    return Series(sample.start, sample.spacing, length, name, read, flags)


@contextmanager
def open_series(path: Path, detector: str, channel: str | None) -> Iterator[Series]:
    """Whatever goes wrong with the file, while it is open too, is an `InputError`."""
    with opened(path) as (form, content):
        if not path.stat().st_size:
            raise InputError(f"{path} is empty")
        if path.stat().st_size > LARGEST_FILE:
            raise InputError(f"{path} is over {LARGEST_FILE // 10**9} GB, which is the limit")
        if form == "frames":
            yield _of_frames(path, detector, channel)
        elif form == "hdf5":
            yield _of_hdf5(content, path, detector, channel)
        else:
            yield of_numpy(content, path) if form == "numpy" else of_text(path)
