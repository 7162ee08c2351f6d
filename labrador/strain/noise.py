"""The noise of one detector as the likelihood takes it: a curve, and the band in which it holds.

A curve that the user gives is held against the strain first. One that promises less noise than
there is makes every fluctuation a loud signal, and the sampler would chase them all.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.strain.band import USABLE_NYQUIST
from labrador.strain.event import Event
from labrador.strain.glitches import PROTECTED
from labrador.strain.noise_curve import NoiseCurve
from labrador.strain.pass_band import PassBand, find_pass_band
from labrador.strain.recording import Recording
from labrador.strain.welch import SEGMENT, Periodograms, estimate_psd

_FEWEST_SEGMENTS = 3  # For a median that one glitch cannot move.
_BEYOND = 1.25  # A low-pass filter is looked for up to this many times the top of the band.
_LEAST_OCTAVES = 1.0  # That a filter must leave. The search needs as much to fit a chirp.
_SILENT = 1e-52  # In 1/Hz: a tenth of the amplitude of any detector's noise, built or planned.

# The power of the noise over that of its curve.
_FOREIGN, _DOUBTFUL = 4.0, 1.5  # Drift stays below the second.
_LOSSY = 0.75  # Of filtered data: a gain of 0.87, and so a distance 15% too large.
_NOISELESS = 1e-3
_LEAKAGE, _FINE = 16, 16  # Bins to which a window's leakage is followed, and steps in each.

# The standard deviation of ln PSD from bin to bin. It is 1.28 for one periodogram, and near
# 1.44 / sqrt(n) for the median of n.
_UNAVERAGED, _ROUGH = 0.7, 0.3
_INDEPENDENT = 3  # Bins apart, whatever the window.


@dataclass(frozen=True)
class Noise:
    curve: NoiseCurve
    band: tuple[float, float]  # Hz.
    passed: PassBand
    warnings: list[str]
    doubts: list[str]  # Those that make a result untrusted.
    is_checked: bool = True  # Whether the curve was held against the strain's periodograms.

    def inverse_psd(self, frequencies: Array) -> Array:
        """Zero wherever a frequency is left out."""
        inside = (frequencies >= self.band[0]) & (frequencies <= self.band[1])
        return self.curve.inverse_psd(frequencies) * (inside & self.passed.keeps(frequencies))


def check_roughness(curve: NoiseCurve, detector: str, low: float, high: float) -> list[str]:
    """Refuse a curve whose own scatter would pick the frequencies that count; or warn of it."""
    inside = (curve.frequencies >= low) & (curve.frequencies <= high) & np.isfinite(curve.psd)
    level = np.log(curve.psd[inside])
    if len(level) < 100:  # A coarse table is smooth, however far apart its values are.
        return []
    steps = level[_INDEPENDENT:] - level[:-_INDEPENDENT]
    scatter = np.median(np.abs(steps)) / ndtri(0.75) / np.sqrt(2)
    fault = f"the {detector} noise curve scatters by a factor of {np.exp(scatter):.1f} between bins"
    advice = "average more segments, or leave it out to have a smoothed one estimated"
    if scatter > _UNAVERAGED:
        raise InputError(f"{fault}, as a periodogram does that is hardly averaged: {advice}")
    return [f"{fault}, which narrows the posterior: {advice}"] if scatter > _ROUGH else []


def _expected(spectra: Periodograms, curve: NoiseCurve, low: float, high: float) -> Array:
    """The mean periodogram of noise with this curve, which is held constant outside the band.

    A short segment's window spreads each line over its neighbours, as the analysis does not.
    """
    frequencies = spectra.frequencies
    offsets = (np.arange(-_LEAKAGE * _FINE, _LEAKAGE * _FINE) + 0.5) / _FINE  # In bins.
    window = (np.sinc(offsets) / (1 - offsets**2)) ** 2  # The power spectrum of Hann's.
    bins = offsets[0] + np.arange((len(frequencies) - 1) * _FINE + len(offsets)) / _FINE
    fine = np.clip(frequencies[0] + bins * (frequencies[1] - frequencies[0]), low, high)
    nearby = sliding_window_view(np.exp(curve.log_psd(fine)), len(offsets))[::_FINE]
    return np.asarray(nearby @ window / window.sum())


def _excess(spectra: Periodograms, expected: Array, noise: Noise) -> float:
    """The variance of an inspiral's matched filter on these data, where the curve predicts one:
    sum(w P / S) / sum(w), for the measured power P, the curve S, and w = f^(-7/3) / S."""
    weights = noise.inverse_psd(spectra.frequencies) * spectra.frequencies ** (-7 / 3)
    weights /= weights.sum() * expected
    # A loud chirp raises every segment and a glitch every frequency, but neither does both.
    return min(float(spectra.median @ weights), float(np.median(spectra.power @ weights)))


def misfit(excess: float, detector: str, is_filtered: bool) -> list[str]:
    """Refuse a curve under which the noise has this `excess` of power; or give doubts of it."""
    measured = f"in the signal's band the {detector} noise has {excess:.3g} times"
    if excess > _FOREIGN:
        raise InputError(
            f"the {detector} noise curve is not that of these data: {measured} its power. Give the "
            "curve of this detector at this time, or none to have it estimated"
        )
    if excess > _DOUBTFUL:
        return [f"{measured} the power of its noise curve, which is not that of these data"]
    if is_filtered and excess < _LOSSY:
        return [
            f"{measured} the power of its noise curve: if the filter took the rest, the distance "
            f"is {excess**-0.5 - 1:.0%} too large"
        ]
    return []


def filter_power(frequencies: Array, strain: Array, inverse_psd: Array) -> Array:
    """The power through a filter with an inspiral's amplitude, at even steps over one period of the
    data from time zero. Its median, which neither a signal nor a glitch moves, is one in noise of
    this curve."""
    heard = inverse_psd > 0
    weights = inverse_psd[heard] * frequencies[heard] ** (-7 / 3)
    terms = np.zeros(scipy.fft.next_fast_len(len(frequencies)), np.complex128)
    terms[np.flatnonzero(heard)] = strain[heard] * np.sqrt(
        inverse_psd[heard] * weights / weights.sum()
    )
    power = np.abs(scipy.fft.ifft(terms, norm="forward")) ** 2
    return np.asarray(power / np.log(2) * 2 * (frequencies[1] - frequencies[0]))


def check_level(event: Event, detector: str) -> None:
    """Refuse a foreign curve where there are no periodograms to judge it by.

    A signal can fill short data up to its merger, so the noise must be too loud after that too.
    """
    row = event.detectors.index(detector)
    power = filter_power(event.frequencies, event.strain[row], event.inverse_psd[row])
    period = 1 / event.resolution
    times = np.linspace(0, period, len(power), endpoint=False)
    after = power[(times > PROTECTED[1]) & (times < event.trail_time)]
    before = power[times > period - event.lead_time]
    excess = min((np.median(part) for part in (before, after) if len(part)), default=1)
    misfit(float(excess), detector, False)


def _off_source(recording: Recording, gps: float, high: float) -> Periodograms | None:
    """None if the data are too short to be judged, or hold no noise."""
    top = min(_BEYOND * high, USABLE_NYQUIST * recording.rate / 2)
    for seconds in (SEGMENT, SEGMENT // 2):
        spectra = Periodograms.of(recording, gps, top, seconds)
        if len(spectra.power) >= _FEWEST_SEGMENTS:
            is_heard = (spectra.median > _SILENT) & (spectra.frequencies > 40)
            return spectra if is_heard.sum() > 20 * seconds else None  # Over 20 Hz or more.
    return None


def checked_band(passed: PassBand, detector: str, low: float, high: float) -> tuple[float, float]:
    """What a filter has left of the band from `low` to `high`."""
    first, last = passed.within(low, high)
    if (first, last) != (low, high) and last < 2**_LEAST_OCTAVES * first:
        raise InputError(
            f"the {detector} data were filtered, and are whole only from {first:g} to {last:g} Hz: "
            "give unfiltered strain"
        )
    return first, last


def _estimated(recording: Recording, detector: str, gps: float, low: float, high: float) -> Noise:
    passed = PassBand()
    if spectra := _off_source(recording, gps, high):
        passed = find_pass_band(spectra.frequencies, spectra.median, len(spectra.power))
    band = checked_band(passed, detector, low, high)
    curve, notes = estimate_psd(recording, detector, gps, *band, passed)
    return Noise(curve, band, passed, passed.warnings(detector, low, high) + notes, [])


def noise_of(
    recording: Recording,
    detector: str,
    gps: float,
    given: NoiseCurve | None,
    low: float,
    high: float,
) -> Noise:
    """Within the band from `low` to `high`. Without a `given` curve, one is estimated."""
    if given is None:
        return _estimated(recording, detector, gps, low, high)
    spectra, warnings = _off_source(recording, gps, high), given.shortcomings(detector, low, high)
    low, high = given.within(low, high)
    warnings += check_roughness(given, detector, low, high)
    noise = Noise(given, (low, high), PassBand(), warnings, [])
    if spectra is None:
        return replace(noise, is_checked=False)
    frequencies, expected = spectra.frequencies, _expected(spectra, given, low, high)
    if _excess(spectra, expected, noise) < _NOISELESS:
        return noise
    covered = np.where((frequencies >= low) & (frequencies <= high), expected, np.nan)
    passed = find_pass_band(frequencies, spectra.median, len(spectra.power), covered)
    band = checked_band(passed, detector, low, high)
    noise = Noise(given, band, passed, passed.warnings(detector, low, high) + warnings, [])
    excess = _excess(spectra, expected, noise)
    return replace(noise, doubts=misfit(excess, detector, passed.is_filtered))
