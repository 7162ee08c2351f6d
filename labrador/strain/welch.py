"""Estimating the noise from the strain itself."""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import binary_dilation, median_filter

from labrador.errors import InputError
from labrador.strain.noise_curve import NoiseCurve
from labrador.strain.recording import Recording

_SEGMENT = 4  # Seconds.
_MIN_SEGMENTS = 4
_ON_SOURCE = (-1.0, 0.3)  # Seconds around the GPS time. Before it, a chirp is faint in any one bin.
_LOUD_SEGMENT = 1.3  # Times the usual whitened power: a glitch of SNR 50 or so.
_SMOOTHING = 17  # Frequency bins.
_QUIETEST_ASD = 3e-26  # Below any detector, built or planned.


def estimate_psd(
    recording: Recording, detector: str, gps: float, low: float, high: float
) -> tuple[NoiseCurve, list[str]]:
    """A median Welch estimate from off-source segments, smoothed between the lines; and warnings.

    From the dozen segments of a 32 s file the plain estimate scatters by 40% from bin to bin.
    Used as if exact, that overstates every log likelihood and narrows the posterior.
    """
    length = _SEGMENT * recording.rate
    starts = np.arange(0, len(recording.samples) - length + 1, length // 2)
    first, last = (recording.index(gps + offset) for offset in _ON_SOURCE)
    starts = starts[(starts + length <= first) | (starts >= last)]
    if len(starts) < _MIN_SEGMENTS:
        raise InputError(
            f"too little {detector} data to estimate the noise: GPS {recording.start:.2f} to "
            f"{recording.end:.2f} is usable, and 16 s are needed; give --asd or --psd"
        )
    frequencies = scipy.fft.rfftfreq(length, 1 / recording.rate)
    kept = (frequencies >= 10) & (frequencies <= high + 8)
    window = np.hanning(length + 1)[:-1]
    segments = sliding_window_view(recording.samples, length)
    spectra = np.array([scipy.fft.rfft(segments[start] * window)[kept] for start in starts])
    periodograms = np.abs(spectra) ** 2 * 2 / (recording.rate * np.sum(window**2))

    # A median shrugs off one glitch among many segments, but not among a dozen.
    with np.errstate(divide="ignore", invalid="ignore"):
        loudness = np.mean(periodograms / np.median(periodograms, axis=0), axis=1)
    is_loud = loudness > _LOUD_SEGMENT * np.median(loudness)
    warnings = []
    if is_loud.any() and (~is_loud).sum() >= _MIN_SEGMENTS:
        time = recording.start + starts[loudness.argmax()] / recording.rate + _SEGMENT / 2
        warnings.append(
            f"{is_loud.sum()} of {len(starts)} segments were left out of the {detector} noise "
            f"estimate for holding glitches, the loudest near GPS {time:.0f}"
        )
        starts, periodograms = starts[~is_loud], periodograms[~is_loud]

    median = np.median(periodograms, axis=0)
    continuum = median_filter(median, _SMOOTHING, mode="nearest")
    in_band = (frequencies[kept] >= low) & (frequencies[kept] <= high)
    if (silent := in_band & (continuum < _QUIETEST_ASD**2)).any():
        raise InputError(
            f"the {detector} data have almost no noise at {frequencies[kept][silent][0]:g} Hz: "
            "give unfiltered strain, or --asd or --psd for a simulation without noise"
        )
    scatter = 1.5 / np.sqrt(len(starts))  # Of ln(median).
    lines = binary_dilation(median > continuum * np.exp(3 * scatter))
    # The median of an exponential variable is ln 2 times its mean.
    calibration = np.median(periodograms[:, ~lines] / continuum[~lines]) / np.log(2)
    psd = calibration * np.where(lines, np.maximum(median, continuum), continuum)
    return NoiseCurve(frequencies[kept], psd), warnings
