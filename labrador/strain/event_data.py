"""cogwheel's `EventData` files, which hold data that are already conditioned."""

import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError

import numpy as np

from labrador.errors import InputError
from labrador.strain.band import Band
from labrador.strain.event import Event
from labrador.strain.noise import check_roughness, checked_band, filter_power, misfit
from labrador.strain.noise_curve import NoiseCurve
from labrador.strain.pass_band import find_pass_band
from labrador.strain.recording import detector_name

_FIELDS = ("frequencies", "strain", "wht_filter", "detector_names", "tgps", "tcoarse")
_LARGEST = 2 * 10**9  # Bytes, uncompressed.
_LONGEST = 4096  # Seconds.
_EDGE = 1.0  # Seconds at each end that are taken to be tapered.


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
    except (
        KeyError,
        ValueError,
        TypeError,
        EOFError,
        zipfile.BadZipFile,
        zlib.error,
        SyntaxError,
        TokenError,
        RuntimeError,
    ) as error:
        raise InputError(f"{path} is not a cogwheel EventData file") from error
    if not (names.dtype.kind == "U" and names.ndim < 2 and strain.dtype.kind == "c"):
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
    band = band or Band()
    for row, (low, high) in enumerate(map(band.of, detectors)):
        inverse_psd[row, (frequencies < low) | (frequencies > high)] = 0
    kept = inverse_psd.any(axis=0)
    if not (kept.any() and np.isfinite(strain[:, kept] * inverse_psd[:, kept]).all()):
        raise InputError(f"{path} has no data, or values that are not finite, in the band")
    low, high = frequencies[kept][[0, -1]]
    warnings, doubts = [], []
    for row, detector in enumerate(detectors):
        if (own := inverse_psd[row] > 0).sum() > 1:
            # A whitening filter that was estimated from filtered strain shows that filter too.
            passed, ends = (
                find_pass_band(frequencies[own], 1 / inverse_psd[row, own]),
                band.of(detector),
            )
            first, last = checked_band(passed, detector, *ends)
            inverse_psd[row] *= (frequencies >= first) & (frequencies <= last)
            inverse_psd[row] *= passed.keeps(frequencies)
            warnings += passed.warnings(detector, *np.clip(ends, low, high))
        if detector in curves:
            curve, ends = curves[detector], tuple(np.clip(band.of(detector), low, high))
            inverse_psd[row] = curve.inverse_psd(frequencies) * (inverse_psd[row] > 0)
            warnings += curve.shortcomings(detector, *ends) + check_roughness(
                curve, detector, *ends
            )
            first, last = curve.within(*ends)
            inverse_psd[row] *= (frequencies >= first) & (frequencies <= last)
            if inverse_psd[row].any():
                excess = float(np.median(filter_power(frequencies, strain[row], inverse_psd[row])))
                doubts += [(detector, why) for why in misfit(excess, detector, False)]
        if len(heard := frequencies[inverse_psd[row] > 0]):
            warnings += band.shortfall(detector, heard[0], heard[-1])
    shifted = strain * np.exp(2j * np.pi * frequencies * lead)
    event = Event(detectors, gps, frequencies, shifted, inverse_psd, lead - _EDGE, tuple(warnings))
    trail = max(duration - lead - _EDGE, 0.25)
    if inverse_psd.any():
        low, high = frequencies[inverse_psd.any(axis=0)][[0, -1]]
    return replace(event, trail_time=trail, doubts=tuple(doubts)).within(low, high)
