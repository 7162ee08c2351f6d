"""cogwheel's `EventData` files, which hold data that are already conditioned."""

import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.fft

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.model.limits import DETECTORS
from labrador.storage import DAMAGE
from labrador.strain.band import Band
from labrador.strain.event import Event
from labrador.strain.noise import (
    NOISELESS,
    checked_band,
    curve_findings,
    filter_findings,
    filter_power,
    misfit,
)
from labrador.strain.noise_curve import NoiseCurve
from labrador.strain.pass_band import find_pass_band
from labrador.strain.recording import detector_name

_FIELDS = ("frequencies", "strain", "wht_filter", "detector_names", "tgps", "tcoarse")
_LARGEST = 2 * 10**9  # Bytes, uncompressed.
_LONGEST = 4096  # Seconds.
_EDGE = 1.0  # Seconds at each end that are taken to be tapered.


def _in_time(frequencies: Array, strain: Array, inverse_psd: Array) -> tuple[Array, int]:
    """The strain and its sample rate. It is empty unless it starts at zero Hz and holds noise."""
    rate = round(2 * frequencies[-1])
    is_whole = frequencies[0] == 0 and np.isfinite(strain).all() and inverse_psd.any()
    if not is_whole or np.median(filter_power(frequencies, strain, inverse_psd)) < NOISELESS:
        return np.zeros(0), rate
    return scipy.fft.irfft(strain.astype(np.complex128)) * rate, rate


def read_event_data(
    path: Path, gps: float | None, curves: Mapping[str, NoiseCurve], band: Band | None = None
) -> Event:
    """`gps` and `curves` replace the file's own time and whitening filters."""
    try:
        with np.load(path, allow_pickle=False) as file:
            if sum(item.file_size for item in file.zip.infolist()) > _LARGEST:
                raise InputError(f"{path} holds over {_LARGEST // 10**9} GB, which is the limit")
            frequencies, strain, filters, names, own_gps, position = (file[key] for key in _FIELDS)
        own_gps, position = float(own_gps), float(position)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    # A MemoryError is of a header that claims more than the file holds.
    except (*DAMAGE, zipfile.BadZipFile, zlib.error, MemoryError) as error:
        raise InputError(f"{path} is not a cogwheel EventData file") from error
    if not (
        names.dtype.kind == "U"
        and names.ndim < 2
        and names.size <= len(DETECTORS)
        and strain.dtype.kind == "c"
    ):
        raise InputError(f"{path} is not a cogwheel EventData file")
    detectors = tuple(detector_name(name) for name in names.tolist())
    steps = np.diff(frequencies.ravel())
    if not (
        strain.shape == filters.shape == (len(detectors), *frequencies.shape)
        and len(set(detectors)) == len(detectors)
        and len(steps) > 1
        and steps[0] > 0
        and np.allclose(steps, steps[0])
    ):
        raise InputError(f"{path} does not hold one row per detector on evenly spaced frequencies")

    gps = own_gps if gps is None else gps
    lead, duration = position + (gps - own_gps), 1 / steps[0]
    if duration > _LONGEST:
        raise InputError(f"{path} is {duration:.0f} s long, and the limit is {_LONGEST} s")
    if not _EDGE < lead < duration - 0.25:
        raise InputError(
            f"GPS time {gps:.2f} is outside the data, or too near their edge: "
            f"{path} covers {gps - lead:.2f} to {gps - lead + duration:.2f}"
        )
    inverse_psd = filters.astype(np.float64) ** 2
    band = replace(band or Band(), gps=gps)
    for row, (low, high) in enumerate(map(band.of, detectors)):
        inverse_psd[row, (frequencies < low) | (frequencies > high)] = 0
    kept = inverse_psd.any(axis=0)
    if not (kept.any() and np.isfinite(strain[:, kept] * inverse_psd[:, kept]).all()):
        raise InputError(f"{path} has no data, or values that are not finite, in the band")
    low, high = frequencies[kept][[0, -1]]
    findings, excess = [], {}
    for row, detector in enumerate(detectors):
        if (own := inverse_psd[row] > 0).sum() > 1:
            # A whitening filter that was estimated from filtered strain shows that filter too.
            ends = band.of(detector)
            passed = find_pass_band(frequencies[own], 1 / inverse_psd[row, own], ends, detector)
            first, last = checked_band(passed, detector, *ends)
            inverse_psd[row] *= (frequencies >= first) & (frequencies <= last)
            inverse_psd[row] *= passed.keeps(frequencies)
            findings += filter_findings(
                passed,
                *_in_time(frequencies, strain[row], inverse_psd[row]),
                detector,
                *np.clip(ends, low, high),
            )
        if detector in curves:
            curve, ends = curves[detector], tuple(np.clip(band.of(detector), low, high))
            inverse_psd[row] = curve.inverse_psd(frequencies) * (inverse_psd[row] > 0)
            findings += curve_findings(curve, detector, *ends)
            first, last = curve.within(*ends)
            inverse_psd[row] *= (frequencies >= first) & (frequencies <= last)
            if inverse_psd[row].any():
                power = filter_power(frequencies, strain[row], inverse_psd[row])
                excess[detector] = float(np.median(power))
                misfit(excess[detector], detector, False)
        if len(heard := frequencies[inverse_psd[row] > 0]):
            findings += band.findings(detector, heard[0], heard[-1])
    shifted = strain * np.exp(2j * np.pi * frequencies * lead)
    event = Event(detectors, gps, frequencies, shifted, inverse_psd, lead - _EDGE, tuple(findings))
    trail = max(duration - lead - _EDGE, 0.25)
    if inverse_psd.any():
        low, high = frequencies[inverse_psd.any(axis=0)][[0, -1]]
    return replace(event, trail_time=trail, noise_excess=excess).within(low, high)
