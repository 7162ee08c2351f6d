"""Estimating the noise from the strain itself."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.fft
from scipy.ndimage import binary_dilation, median_filter

from labrador.arrays import Array
from labrador.errors import InputError
from labrador.strain.noise_curve import NoiseCurve
from labrador.strain.pass_band import LOWEST, PassBand
from labrador.strain.recording import Recording
from labrador.trust.check import Finding
from labrador.trust.data import LOUD_SEGMENTS

SEGMENT = 4  # Seconds.
_MIN_SEGMENTS = 4
_ON_SOURCE = (-1.0, 0.3)  # Seconds around the GPS time. Before it, a chirp is faint in any one bin.
_SMOOTHING = 17  # Frequency bins.
_QUIETEST_ASD = 3e-26  # Below any detector, built or planned.


@dataclass(frozen=True)
class Periodograms:
    """Of half-overlapping, Hann-windowed segments that hold neither the merger nor a gate."""

    frequencies: Array  # Hz, from 10 or the start of a lower band.
    power: Array  # (segments, frequencies), as a one-sided PSD in 1/Hz.
    centres: Array  # (segments,), GPS.

    @classmethod
    def of(
        cls, recording: Recording, gps: float, band: tuple[float, float], seconds: int = SEGMENT
    ) -> Self:
        length = seconds * recording.rate
        starts = np.arange(0, len(recording.samples) - length + 1, length // 2)
        for span in (np.add(gps, _ON_SOURCE), *recording.gates):
            first, last = map(recording.index, span)
            starts = starts[(starts + length <= first) | (starts >= last)]
        frequencies = scipy.fft.rfftfreq(length, 1 / recording.rate)
        kept = (frequencies >= min(LOWEST, band[0])) & (frequencies <= band[1])
        window = np.hanning(length + 1)[:-1]
        spectra = [scipy.fft.rfft(recording.samples[i : i + length] * window)[kept] for i in starts]
        power = np.abs(spectra) ** 2 * 2 / (recording.rate * np.sum(window**2))
        return cls(
            frequencies[kept], power, recording.start + starts / recording.rate + seconds / 2
        )

    @cached_property
    def median(self) -> Array:
        """The PSD by their median, less its bias (Allen et al. 2012, gr-qc/0509116, appendix B)."""
        terms = np.arange(1, len(self.power) + len(self.power) % 2)
        return np.asarray(np.median(self.power, axis=0) / np.sum((-1.0) ** (terms + 1) / terms))


def estimate_psd(
    recording: Recording, detector: str, gps: float, band: tuple[float, float], passed: PassBand
) -> tuple[NoiseCurve, list[Finding]]:
    """A median Welch estimate from off-source segments, smoothed between the lines.

    From the dozen segments of a 32 s file the plain estimate scatters by 40% from bin to bin.
    Used as if exact, that overstates every log likelihood and narrows the posterior.
    """
    segments = Periodograms.of(recording, gps, (band[0], band[1] + 8))
    if len(segments.power) < _MIN_SEGMENTS:
        raise InputError(
            f"too little {detector} data to estimate the noise: GPS {recording.start:.2f} to "
            f"{recording.end:.2f} is usable, and 16 s without a gate are needed; "
            "give --asd or --psd"
        )
    first, last = passed.within(0, np.inf)
    first, last = max(first - 1, passed.heard[0]), min(last + 1, passed.heard[1])
    frequencies = segments.frequencies  # Only the pass band holds the detector's noise.
    kept = (frequencies >= first) & (frequencies <= last) & passed.keeps(frequencies)
    frequencies, periodograms = frequencies[kept], segments.power[:, kept]

    # A median shrugs off one glitch among many segments, but not among a dozen.
    with np.errstate(divide="ignore", invalid="ignore"):
        loudness = np.mean(periodograms / np.median(periodograms, axis=0), axis=1)
    is_loud = loudness > LOUD_SEGMENTS.threshold * np.median(loudness)
    findings = []
    if is_loud.any() and (~is_loud).sum() >= _MIN_SEGMENTS:
        time = segments.centres[loudness.argmax()]
        message = (
            f"{is_loud.sum()} of {len(is_loud)} segments were left out of the {detector} noise "
            f"estimate for holding glitches, the loudest near GPS {time:.0f}"
        )
        findings.append(LOUD_SEGMENTS.found(message, detector))
        periodograms = periodograms[~is_loud]

    median = np.median(periodograms, axis=0)
    continuum = median_filter(median, _SMOOTHING, mode="nearest")
    in_band = (frequencies >= band[0]) & (frequencies <= band[1])
    if (silent := in_band & (continuum < _QUIETEST_ASD**2)).any():
        raise InputError(
            f"the {detector} data have almost no noise at {frequencies[silent][0]:g} Hz: "
            "give unfiltered strain, or --asd or --psd for a simulation without noise"
        )
    scatter = 1.5 / np.sqrt(len(periodograms))  # Of ln(median).
    lines = binary_dilation(median > continuum * np.exp(3 * scatter))
    # The median of an exponential variable is ln 2 times its mean.
    calibration = np.median(periodograms[:, ~lines] / continuum[~lines]) / np.log(2)
    psd = calibration * np.where(lines, np.maximum(median, continuum), continuum)
    return NoiseCurve(frequencies, psd), findings
