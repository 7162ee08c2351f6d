"""Bursts of power in a residual, anywhere in the segment and the band.

The band is cut into octaves, twice over and half an octave apart. In each, the whitened residual
is a complex series in time whose samples are independent, so the sum of m of their powers has a
gamma distribution of shape m (Anderson et al. 2001, arXiv:gr-qc/0008066).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.special import gammainccinv

from labrador.arrays import Array
from labrador.model import post_newtonian
from labrador.strain.event import Event
from labrador.trust.fit import EXCESS_CHANCE

COVERINGS = 2  # Each frequency lies in this many octaves.
_LONGEST = 4.0  # Seconds. Noise that is louder for longer has drifted.
_TRAIL = 1.0  # Seconds after the GPS time, by which a signal has ended.
_PADDING = 1 / 16  # Seconds around a hole, whose edges ring.


@dataclass(frozen=True)
class Burst:
    """All that is too loud in one octave of one detector."""

    row: int
    columns: slice  # Of the event's frequencies.
    times: Array  # Of the octave's samples, in seconds after the event's.
    excess: Array  # The power at each, over that of the noise, less one. Zero outside a burst.

    @property
    def snr(self) -> float:
        return float(np.sqrt(2 * self.excess.sum()))

    def thinned(self, event: Event, chirp_mass: float) -> Array:
        """As few of the `columns` as hold such a signal's passage through the octave in time."""
        lasts = post_newtonian.time_to_merger(chirp_mass, event.frequencies[self.columns.start])
        step = int(1 / (2 * (lasts + _TRAIL) * event.resolution))  # Higher modes last longer.
        return np.arange(self.columns.start, self.columns.stop, max(step, 1))

    def overlap(self, event: Event, whitened: Array) -> float:
        """`added_variance`, for one signal on all of the event's frequencies."""
        columns = np.arange(self.columns.start, self.columns.stop)
        return float(self.added_variance(event, columns, whitened[columns]))

    def added_variance(self, event: Event, columns: Array, whitened: Array) -> Array:
        """The sum over time of the excess, times the power of signals. Their `whitened` spectra
        are on the last axis, at these evenly spaced `columns` of the octave."""
        step = columns[1] - columns[0]
        period = 1 / (step * event.resolution)
        times = (np.linspace(0, period, len(columns), endpoint=False) - _TRAIL) % -period + _TRAIL
        excess = np.interp(times, self.times, self.excess, period=1 / event.resolution)
        return np.asarray(step * np.abs(scipy.fft.ifft(whitened, norm="ortho")) ** 2 @ excess)


def in_holes(event: Event, times: Array, padding: float = 0.0) -> Array:
    """Which of these times were inpainted, shape (detectors, times)."""
    inside = np.zeros((len(event.detectors), len(times)), dtype=bool)
    for detector, start, end in event.holes:
        if detector in event.detectors:
            row = event.detectors.index(detector)
            inside[row] |= (times >= start - padding) & (times < end + padding)
    return inside


def _octaves(heard: Array, frequencies: Array) -> Iterator[slice]:
    low, high = frequencies[heard][[0, -1]]
    steps = np.arange(-1, np.ceil(COVERINGS * np.log2(high / low)) + COVERINGS) / COVERINGS
    edges = np.searchsorted(frequencies, np.clip(low * 2**steps, low, high))
    for first, last in zip(edges, edges[COVERINGS:], strict=False):
        if heard[first:last].sum() > 16:
            yield slice(first, last)


def _excess(power: Array, is_data: Array, rate: float) -> Array:
    """Smoothed over the length that shows it most clearly."""
    power = power * is_data / max(np.median(power[is_data]) / np.log(2), 1)
    best, excess = 1.0, np.zeros(len(power))
    for length in 2 ** np.arange(int(np.log2(_LONGEST * rate)) + 1):
        mean = uniform_filter1d(power, length, mode="wrap")
        limit = gammainccinv(length, EXCESS_CHANCE) / length
        if (clarity := (mean.max() - 1) / (limit - 1)) > best:
            is_loud = maximum_filter1d(mean > limit, length, mode="wrap")
            best, excess = clarity, np.maximum(mean - 1, 0) * is_loud
    return excess


def find_bursts(event: Event, residual: Array) -> list[Burst]:
    """`residual` is the strain less the best fit."""
    period, bursts = 1 / event.resolution, []
    white = residual * np.sqrt(event.measure / 2)
    for row in range(len(event.detectors)):
        for columns in _octaves(event.inverse_psd[row] > 0, event.frequencies):
            power = np.abs(scipy.fft.ifft(white[row, columns], norm="ortho")) ** 2
            times = np.linspace(0, period, len(power), endpoint=False)
            times[times > event.trail_time] -= period
            is_data = (times > -event.lead_time) & ~in_holes(event, times, _PADDING)[row]
            if is_data.any() and (excess := _excess(power, is_data, len(power) / period)).any():
                bursts.append(Burst(row, columns, times, excess))
    return bursts
