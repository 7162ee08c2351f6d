"""Simulated strain in the time domain, and files of it in GWOSC's layout."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import scipy.fft

from labrador.arrays import Array
from labrador.model import post_newtonian
from labrador.model.detectors import Network
from labrador.model.limits import BAND, WIDEST_BAND
from labrador.model.source import Source
from labrador.model.waveform import PAPER_WAVEFORM, Waveform
from labrador.storage import atomic, new_hdf5
from labrador.strain.noise_curve import NoiseCurve
from labrador.strain.recording import Recording

_LOWEST = 10.0  # Hz: where a simulation starts, unless its band starts lower.
_FULL_FROM = 0.9  # The signal is at full strength from this fraction of that start.
_RAMP = 0.85  # It fades in from this fraction of that frequency.


def optimal_snrs(
    source: Source,
    curves: Mapping[str, NoiseCurve],
    waveform: Waveform = PAPER_WAVEFORM,
    band: tuple[float, float] = BAND,
) -> Array:
    """The SNR of one source in each detector."""
    resolution = 1 / 32
    frequencies = np.arange(*band, resolution)
    network = Network.of(tuple(curves))
    power = np.abs(waveform.detector_strain(frequencies, network, source)[0]) ** 2
    inverse_psd = np.array([curve.inverse_psd(frequencies) for curve in curves.values()])
    return np.sqrt(4 * resolution * np.sum(power * inverse_psd, axis=1))


def _to_band_convention(
    waveform: Waveform, source: Source, frequencies: Array, high: float
) -> Array:
    """The shift that gives a tidal waveform the time of merger that it has up to `high`."""
    if not waveform.deformabilities or waveform.guide is not waveform:
        return np.ones(1)
    pair, network = waveform.reference_frequency + np.arange(2), Network.of(("H1",))
    in_band, here = (
        waveform.detector_strain(np.append(pair, top), network, source)[0, 0, :2]
        for top in (min(high, frequencies[-1]), frequencies[-1])
    )
    first, second = np.exp(1j * np.angle(in_band * here.conj()))
    return first * np.exp(1j * np.angle(second / first) * (frequencies - pair[0]))


def signal_series(
    source: Source,
    network: Network,
    lead: float,
    count: int,
    rate: int,
    waveform: Waveform = PAPER_WAVEFORM,
    high: float = BAND[1],
    low: float = _LOWEST,
) -> Array:
    """`count` samples per detector, starting `lead` seconds before the source's time zero.

    They serve an analysis from `low` Hz. With tides, that time is the one that an analysis up to
    `high` Hz gives it.
    """
    chirp_mass = float(source.chirp_mass[0])
    held = post_newtonian.frequency_before_merger(chirp_mass, 1.2 * lead + 2)
    full = max(_FULL_FROM * min(low, _LOWEST), held)
    # Long enough that the part of the signal before the first sample does not wrap into the last.
    # Harmonic m reaches a frequency f when the quadrupole is at 2 f / m.
    first = _RAMP * full * 2 / max(waveform.orders)
    earliest = 1.2 * post_newtonian.time_to_merger(chirp_mass, first) + 8
    length = scipy.fft.next_fast_len(count + int(earliest * rate), real=True)
    frequencies = scipy.fft.rfftfreq(length, 1 / rate)
    heard = frequencies > _RAMP * full
    ramp = np.minimum((frequencies[heard] / full - _RAMP) / (1 - _RAMP), 1)
    spectra = np.zeros((len(network.locations), len(frequencies)), np.complex128)
    spectra[:, heard] = waveform.detector_strain(frequencies[heard], network, source)[0]
    spectra[:, heard] *= _to_band_convention(waveform, source, frequencies[heard], high)
    spectra[:, heard] *= np.sin(np.pi / 2 * ramp) ** 2
    spectra *= np.exp(-2j * np.pi * frequencies * lead)
    return np.asarray(scipy.fft.irfft(spectra, length)[:, :count] * rate)


def simulated_psd(curve: NoiseCurve, frequencies: Array, low: float = _LOWEST) -> Array:
    """For an analysis from `low` Hz. Beyond the curve or the widest band, it stays as it ends."""
    ends = curve.within(min(low, _LOWEST), WIDEST_BAND[1])
    return np.exp(curve.log_psd(np.clip(frequencies, *ends)))


def noise_series(
    curve: NoiseCurve, count: int, rate: int, rng: np.random.Generator, low: float = _LOWEST
) -> Array:
    """Stationary Gaussian noise, of the `simulated_psd`."""
    length = 2 * count  # Half is dropped, so that the series is not periodic.
    psd = simulated_psd(curve, scipy.fft.rfftfreq(length, 1 / rate), low)
    white = scipy.fft.rfft(rng.standard_normal(length))
    return np.asarray(scipy.fft.irfft(white * np.sqrt(psd * rate / 2), length)[:count])


def write_gwosc_file(folder: Path, detector: str, recording: Recording) -> Path:
    start, duration = round(recording.start), len(recording.samples) // recording.rate
    path = folder / f"{detector[0]}-{detector}_SIMULATED-{start}-{duration}.hdf5"
    with atomic(path) as temporary, new_hdf5(temporary) as file:
        file.create_dataset("strain/Strain", data=recording.samples).attrs.update(
            Npoints=len(recording.samples),
            Xlabel="GPS time",
            Xspacing=1 / recording.rate,
            Xstart=start,
            Xunits="second",
            Ylabel="Strain",
            Yunits="",
        )
        file["meta/Description"] = "Strain simulated by labrador"
        file["meta/Detector"] = detector
        file["meta/Duration"] = duration
        file["meta/GPSstart"] = start
        file["meta/Observatory"] = detector[0]
        file["meta/Type"] = "StrainTimeSeries"
    return path
