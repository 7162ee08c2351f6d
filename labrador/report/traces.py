"""The whitened data around the merger, with the waveforms of the posterior."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft

from labrador.analysis.result import Fit
from labrador.arrays import Array
from labrador.model import post_newtonian
from labrador.strain.whitening import TimeGrid

SHOWN_FROM = 30.0  # Hz: the figures follow a signal from this frequency.
_LENGTHS, _AFTER = (0.15, 0.5), 0.06  # Seconds that are shown before the merger, and after it.
# The waveforms' differences from the best are made on a period of only so many seconds. They fade
# in between these times before the merger, so that the harmonics up to m = 3 do not wrap around.
_PERIOD, _FADING = 4.0, np.array([1.1, 0.65])


def merger_and_length(fit: Fit) -> tuple[float, float]:
    """Seconds: the mean time of arrival after the event's, and the signal's time from 30 Hz."""
    length = post_newtonian.time_to_merger(fit.best.chirp_mass[0], SHOWN_FROM)
    return float(fit.event.network.arrival_times(fit.best).mean()), length


@dataclass(frozen=True)
class Traces:
    """Each is (detectors, times), in standard deviations of the noise."""

    times: Array  # Seconds after the event's.
    data: Array
    best: Array
    lower: Array  # With `upper`, the ends of the central 90% of the waveforms at each time.
    upper: Array
    top: float  # Hz: all are low-passed there, just above the signal.

    @classmethod
    def of(cls, fit: Fit) -> Self:
        event, grid, (merger, length) = fit.event, TimeGrid(fit.event), merger_and_length(fit)
        shown = (grid.times > merger - np.clip(1.2 * length, *_LENGTHS)) & (
            grid.times < merger + _AFTER
        )
        power = np.cumsum(np.sum(event.measure * np.abs(fit.signal) ** 2, axis=0))
        top = 1.3 * event.frequencies[np.searchsorted(power, 0.98 * power[-1])]
        low_pass = 1 / np.sqrt(1 + (event.frequencies / top) ** 12)
        is_heard = event.inverse_psd > 0  # Each detector's noise keeps unit variance.
        low_pass = low_pass / np.sqrt(is_heard @ low_pass**2 / is_heard.sum(axis=1))[:, None]
        data, best = grid.whitened(np.array([event.strain, fit.signal]) * low_pass)[..., shown]

        at_1_hz = post_newtonian.time_to_merger(fit.best.chirp_mass[0], 1.0)
        gain = low_pass * np.interp(event.frequencies, (at_1_hz / _FADING) ** (3 / 8), (0, 1))
        stride = max(int(1 / (_PERIOD * event.resolution)), 1)
        kept = np.flatnonzero((gain[0] > 0.01) & (grid.indices % stride == 0))
        frequencies, times = event.frequencies[kept], grid.times[shown]
        if len(kept) < 2:  # The signal has left the band by then. LAL crashes on no frequencies.
            return cls(times, data, best, best, best, float(top))
        changes = fit.waveform.detector_strain(frequencies, event.network, fit.typical)
        changes -= fit.signal[:, kept]
        changes *= (gain * np.sqrt(event.inverse_psd / grid.bandwidths[:, None]))[:, kept]
        drawn = best + _at_times(changes, frequencies, times, stride * event.resolution)
        # The k-th of n has k / (n + 1) below it. NumPy's default would give too narrow a band.
        lower, upper = np.quantile(drawn, (0.05, 0.95), axis=0, method="weibull")
        return cls(times, data, best, lower, upper, float(top))


def _at_times(spectra: Array, frequencies: Array, times: Array, resolution: float) -> Array:
    """The inverse Fourier transform of the last axis, by interpolation in a fine series."""
    indices = np.rint(frequencies / resolution).astype(int)
    length = 2 ** int(np.log2(8 * indices.max()) + 1)
    padded = np.zeros((*spectra.shape[:-1], length // 2 + 1), np.complex64)
    padded[..., indices] = spectra
    series = scipy.fft.irfft(padded, norm="forward")
    whole, part = np.divmod(times * resolution * length, 1)
    before, after = (series.take(whole.astype(int) + k, axis=-1, mode="wrap") for k in range(2))
    return np.asarray(before + part * (after - before)) * resolution
