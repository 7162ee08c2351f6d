"""Runs of zeros that are no gap: a gate, or the silence around a simulated signal.

A gate tapers the strain to zero over a glitch, and back. The tapers change the signal and the noise
too, so the hole that replaces a gate must cover them. Their length is read from the data.
"""

import numpy as np
from scipy.ndimage import median_filter

from labrador.arrays import Array
from labrador.strain.noise_curve import NoiseCurve
from labrador.strain.recording import Recording

_FLAT_RUN = 16  # More equal samples in a row than this are not noise.

# In seconds.
_LONGEST_GATE = 2.5  # Of zeros. gwpy's default gives 2.
_LONGEST_TAPER = 1.0  # gwpy's default is 0.5, as was that of GW170817.
_MERGER = 0.25  # To either side of the GPS time. A gate that reaches this has taken the signal.
_FRAME = 1 / 16  # Over which the level of the noise is measured.
_AROUND = 6.0  # To either side of a gate, where the usual level is taken.
_LEAST_NOISE = 1.5  # Fewer seconds than this between the zeros are no stretch of noise.

_HEARD = (80.0, 400.0)  # Hz: above the seismic wall, and within any filter's pass band.
_SILENT = 1e-3  # Of the noise curve's power.


def flat_runs(samples: Array) -> list[range]:
    """The indices of each run of equal samples."""
    repeats = np.concatenate([[False], samples[1:] == samples[:-1], [False]])
    ends = np.flatnonzero(repeats[1:] != repeats[:-1]).reshape(-1, 2)
    return [range(first, last + 1) for first, last in ends[np.diff(ends)[:, 0] >= _FLAT_RUN]]


def _short_spectra(samples: Array, rate: int, hop: int) -> tuple[Array, Array, Array]:
    """The frequencies that are heard, each frame's centre as an index, and their PSD (frequencies,
    frames). The window's side lobes are low enough to keep out the noise at 10 Hz."""
    from scipy.signal import spectrogram  # It takes half a second, and few recordings need it.

    length = round(_FRAME * rate)
    frequencies, times, power = spectrogram(samples, rate, ("kaiser", 12), length, length - hop)
    kept = (frequencies >= _HEARD[0]) & (frequencies <= _HEARD[1])
    return frequencies[kept], times * rate, power[kept]


def is_signal_alone(recording: Recording, curve: NoiseCurve) -> bool:
    """Whether what lies between the zeros lacks the noise of this curve.

    A chirp has one frequency at a time, so most of its spectrogram is empty.
    """
    samples = recording.samples[np.isfinite(recording.samples) & (recording.samples != 0)]
    if len(samples) < _LEAST_NOISE * recording.rate:
        return len(samples) > 0
    frequencies, _, power = _short_spectra(samples, recording.rate, round(_FRAME * recording.rate))
    ratio = np.median(power, axis=1) / np.exp(curve.log_psd(frequencies))
    return bool(np.quantile(ratio, 0.6) < _SILENT)


def _with_tapers(recording: Recording, zeros: range) -> tuple[float, float]:
    """The GPS times between which a gate changed the data.

    The usual tapers (Tukey's, Planck's) pass half of the amplitude at half of their length.
    """
    rate, reach = recording.rate, round(_AROUND * recording.rate)
    first = max(zeros.start - reach, 0)
    samples = np.nan_to_num(recording.samples[first : zeros.stop + reach])
    _, centres, power = _short_spectra(samples, rate, max(round(_FRAME * rate / 8), 1))
    usual = np.median(power[:, power.all(axis=0)], axis=1, keepdims=True)
    level = median_filter(np.median(power / usual, axis=0), 9)
    heard = first + centres[level > 1 / 4]
    halves = (
        zeros.start - heard[heard < zeros.start].max(initial=-np.inf),
        heard[heard >= zeros.stop].min(initial=np.inf) - zeros.stop,
    )
    # The two tapers are alike, and what is left of the glitch can only make one look shorter.
    taper = min(2.2 * max(halves) / rate, _LONGEST_TAPER) + _FRAME / 2
    return recording.start + zeros.start / rate - taper, recording.start + zeros.stop / rate + taper


def find_gates(
    recording: Recording, zeros: list[range], gps: float
) -> dict[range, tuple[float, float]]:
    """Those runs of `zeros` that are gates, each with its GPS start and end."""
    samples, gates = recording.samples, {}
    for run in zeros:
        is_inside = run.start > 0 and run.stop < len(samples)
        if not is_inside or len(run) > _LONGEST_GATE * recording.rate:
            continue
        if np.isfinite(samples[[run.start - 1, run.stop]]).all():
            start, end = _with_tapers(recording, run)
            if end < gps - _MERGER or start > gps + _MERGER:
                gates[run] = start, end
    return gates
