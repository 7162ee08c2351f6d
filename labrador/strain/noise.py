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
from labrador.strain.band import LEAST_RATIO, USABLE_NYQUIST
from labrador.strain.event import Event
from labrador.strain.glitches import PROTECTED
from labrador.strain.noise_curve import NoiseCurve
from labrador.strain.pass_band import PassBand, find_pass_band, overstated_below
from labrador.strain.recording import Recording
from labrador.strain.stop_band import find_high_pass
from labrador.strain.welch import SEGMENT, Periodograms, estimate_psd
from labrador.trust.check import Finding
from labrador.trust.data import CURVE_INCOMPLETE, CURVE_ROUGH, CURVE_SHAPE, FILTER_LOSS

Ends = tuple[float, float]  # Of a band, in Hz.

_FEWEST_SEGMENTS = 3  # For a median that one glitch cannot move.
_HIGHEST = 4096.0  # Hz, up to which a low-pass filter is looked for. Its ripple reaches the band.
_SILENT = 1e-52  # In 1/Hz: a tenth of the amplitude of any detector's noise, built or planned.

# The power of the noise over that of its curve.
_FOREIGN = 4.0
NOISELESS = 1e-3
_LEAKAGE, _FINE = 16, 16  # Bins to which a window's leakage is followed, and steps in each.

# The standard deviation of ln PSD from bin to bin. It is 1.28 for one periodogram, and near
# 1.44 / sqrt(n) for the median of n.
_UNAVERAGED = 0.7
_INDEPENDENT = 3  # Bins apart, whatever the window.


@dataclass(frozen=True)
class Noise:
    curve: NoiseCurve
    band: Ends
    passed: PassBand
    findings: list[Finding]
    excess: float | None = None  # The power of the noise over that of a given curve.
    is_checked: bool = True  # Whether the curve was held against the strain's periodograms.

    def inverse_psd(self, frequencies: Array) -> Array:
        """Zero wherever a frequency is left out."""
        inside = (frequencies >= self.band[0]) & (frequencies <= self.band[1])
        return self.curve.inverse_psd(frequencies) * (inside & self.passed.keeps(frequencies))


def curve_findings(curve: NoiseCurve, detector: str, low: float, high: float) -> list[Finding]:
    """What is amiss with a given curve itself, in the band from `low` to `high`."""
    gaps = [
        CURVE_INCOMPLETE.found(text, detector) for text in curve.shortcomings(detector, low, high)
    ]
    return gaps + _check_roughness(curve, detector, *curve.within(low, high))


def _check_roughness(curve: NoiseCurve, detector: str, low: float, high: float) -> list[Finding]:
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
    if scatter > CURVE_ROUGH.threshold:
        return [CURVE_ROUGH.found(f"{fault}, which narrows the posterior: {advice}", detector)]
    return []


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


def misfit(excess: float, detector: str, is_filtered: bool) -> list[Finding]:
    """Refuse a curve under which the noise has this `excess` of power; or name a filter's loss."""
    measured = f"in the signal's band the {detector} noise has {excess:.3g} times"
    if excess > _FOREIGN:
        raise InputError(
            f"the {detector} noise curve is not that of these data: {measured} its power. Give the "
            "curve of this detector at this time, or none to have it estimated"
        )
    if is_filtered and excess < FILTER_LOSS.threshold:
        message = (
            f"{measured} the power of its noise curve: if the filter took the rest, the distance "
            f"is {excess**-0.5 - 1:.0%} too large"
        )
        return [FILTER_LOSS.found(message, detector)]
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


def _off_source(recording: Recording, gps: float, band: Ends) -> Periodograms | None:
    """None if the data are too short to be judged, or hold no noise."""
    top = min(max(_HIGHEST, band[1]), USABLE_NYQUIST * recording.rate / 2)
    for seconds in (SEGMENT, SEGMENT // 2):
        spectra = Periodograms.of(recording, gps, (band[0], top), seconds)
        if len(spectra.power) >= _FEWEST_SEGMENTS:
            is_heard = (spectra.median > _SILENT) & (spectra.frequencies > 40)
            return spectra if is_heard.sum() > 20 * seconds else None  # Over 20 Hz or more.
    return None


def checked_band(passed: PassBand, detector: str, low: float, high: float) -> Ends:
    """What a filter has left of the band from `low` to `high`."""
    first, last = passed.within(low, high)
    if (first, last) != (low, high) and last < LEAST_RATIO * first:
        raise InputError(
            f"the {detector} data were filtered, and are whole only from {first:g} to {last:g} Hz: "
            "give unfiltered strain"
        )
    return first, last


def filter_findings(
    passed: PassBand, samples: Array, rate: int, detector: str, low: float, high: float
) -> list[Finding]:
    """A high-pass is looked for below the band too, unless a roll-off has shown a filter."""
    found = passed.findings(detector, low, high)
    return (find_high_pass(samples, rate, detector) if passed.is_sheer else []) or found


def _unfiltered(
    recording: Recording, spectra: Periodograms | None, detector: str, band: Ends
) -> tuple[Ends, PassBand, list[Finding]]:
    """What any filter has left of the band, that filter, and the findings on it."""
    if spectra is None:
        return band, PassBand(), []
    passed = find_pass_band(spectra.frequencies, spectra.median, band, detector, len(spectra.power))
    findings = filter_findings(passed, recording.samples, recording.rate, detector, *band)
    return checked_band(passed, detector, *band), passed, findings


def _check_shape(
    spectra: Periodograms, expected: Array, noise: Noise, detector: str
) -> list[Finding]:
    """Detectors and days differ most at low frequencies, where a curve may be far too high."""
    heard = noise.inverse_psd(spectra.frequencies) > 0
    frequencies, count = spectra.frequencies[heard], len(spectra.power)
    if not (below := overstated_below(spectra.median[heard], expected[heard], frequencies, count)):
        return []
    message = (
        f"the {detector} noise curve is over {CURVE_SHAPE.threshold:g} times the power of the "
        f"noise at frequencies up to {below:.0f} Hz, which then count for too little: is it "
        "another detector's?"
    )
    return [CURVE_SHAPE.found(message, detector)]


def noise_of(
    recording: Recording, detector: str, gps: float, given: NoiseCurve | None, band: Ends
) -> Noise:
    """Without a `given` curve, one is estimated."""
    spectra = _off_source(recording, gps, band)
    if given is None:
        band, passed, filters = _unfiltered(recording, spectra, detector, band)
        curve, notes = estimate_psd(recording, detector, gps, band, passed)
        return Noise(curve, band, passed, filters + notes)
    findings, band = curve_findings(given, detector, *band), given.within(*band)
    noise = Noise(given, band, PassBand(), findings)
    if spectra is None:
        return replace(noise, is_checked=False)
    expected = _expected(spectra, given, *band)
    # Noise is in every segment at each frequency, and a chirp is not. The least of n has mean 1/n.
    least = len(spectra.power) * spectra.power.min(axis=0, keepdims=True)
    if _excess(replace(spectra, power=least), expected, noise) < NOISELESS:
        return noise
    band, passed, filters = _unfiltered(recording, spectra, detector, band)
    noise = Noise(given, band, passed, filters + findings)
    excess = _excess(spectra, expected, noise)
    misfits = misfit(excess, detector, bool(filters))
    if not any(finding.disqualifies for finding in filters):
        misfits += _check_shape(spectra, expected, noise, detector)
    return replace(noise, findings=noise.findings + misfits, excess=excess)
