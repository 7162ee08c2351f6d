"""Lining waveforms up in time, and the span of times that filters hold.

Waveforms that fit one signal equally well can merge tens of milliseconds apart. So each is first
shifted to line up with a reference, and filter outputs are functions of that *aligned time*: the
arrival time plus the waveform's *offset*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labrador.arrays import Array
from labrador.model.detectors import Network
from labrador.model.phasors import cos_sin
from labrador.model.twist.elementary import arctan2
from labrador.runtime import compiled

_MOST_GAIN = 1.02  # Of a series over the true output, at any frequency.
LEAST_MARGIN = 0.012  # Seconds that a series reaches past a signal's peak.
_ANCHOR_POWER = 0.1  # The share of the squared SNR below the frequency where delays are unwrapped.
_EARTH_RADIUS = 0.0213  # Light seconds.
_RUN = 64  # Times. See `shifted_sums`.


@dataclass(frozen=True)
class Spectrum:
    """Where a reference signal is heard."""

    nodes: Array  # Hz.
    power: Array  # Each node's share of the squared SNR.

    @classmethod
    def of(cls, nodes: Array, power: Array) -> "Spectrum":
        return cls(nodes, power / power.sum())

    def on(self, nodes: Array) -> "Spectrum":
        """The same power, gathered on the nearest of other nodes."""
        below = np.cumsum(self.power) - self.power / 2
        edges = np.interp((nodes[1:] + nodes[:-1]) / 2, self.nodes, below)
        return Spectrum(nodes, np.diff(edges, prepend=0, append=1))

    @cached_property
    def _lever(self) -> Array:
        return np.asarray(self.power * (self.nodes - self.power @ self.nodes))

    @cached_property
    def _shares(self) -> Array:
        """Of each interval between nodes, in a least-squares time shift."""
        shares = np.cumsum(self._lever[::-1])[-2::-1] * np.diff(self.nodes)
        return np.asarray(shares / shares.sum())

    @cached_property
    def _anchor(self) -> int:
        """An interval where the signal is heard, and is less than half a period off."""
        return min(int(np.searchsorted(np.cumsum(self.power), _ANCHOR_POWER)), len(self.nodes) - 2)

    def offsets(self, strain: Array, inverse_carrier: Array) -> Array:
        """Of waveforms of the shape (n, polarizations, nodes)."""
        turns = inverse_carrier[:-1] * inverse_carrier[1:].conj()
        return _mean_delays(strain, turns, np.diff(self.nodes), self._shares, self._anchor)

    def span(self, aligned: Array, network: Network, window: float) -> Array:
        """That of `SummaryData`, for signals that reach any one detector at these `aligned` times.
        It has every time within `window` of time zero too, unless that is zero."""
        bandwidth = np.sqrt(self._lever @ self.nodes)
        # A filter's peak has a width of 1 / (2 pi bandwidth), so this is four widths.
        margin = max(0.6 / bandwidth, LEAST_MARGIN) + network.longest_delay
        if window:
            aligned = np.append(aligned, np.array([-1, 1]) * (window + _EARTH_RADIUS))
        return np.array([[aligned.min() - margin], [aligned.max() + margin]])

    def step(self, snr: float, error: float) -> float:
        """Seconds between the samples of a series that gives the log likelihood to this `error`.

        A cubic B-spline misses a frequency f by 2 (f step)^4 of its amplitude.
        """
        return float((error / (2 * snr**2 * (self.power @ self.nodes**4))) ** 0.25)


def widest_interval(span: Array, error: float) -> float:
    """Hz between nodes that hold a shift from the middle of the `span` to its end, to this share of
    the amplitude. A cubic spline misses x^4 / 720 of a phasor that turns by x over an interval."""
    return float((720 * error) ** 0.25 / (np.pi * np.ptp(span)))


def spline_filter(frequencies: Array, step: float) -> Array:
    """What turns the spectrum of a series into that of its coefficients as a cubic B-spline.

    With x = f step, sinc(x)^-4 has the least error. But it would amplify what the samples cannot
    resolve, and noise there would pass for a signal. So it is held near 3 / (2 + cos 2 pi x), which
    interpolates the samples and amplifies nothing (Unser 1999, IEEE Signal Process. Mag. 16, 22).
    """
    cycles = frequencies * step
    exact = 3 / (2 + np.cos(2 * np.pi * cycles))
    return np.asarray(np.minimum(np.sinc(np.minimum(cycles, 0.5)) ** -4, _MOST_GAIN * exact))


@compiled
def shifted_sums(
    values: Array, first: Array, splines: Array, frequencies: Array, times: Array, n_nodes: int
) -> Array:
    """sum_f values(f) B_b(f) exp(2 pi i f t), as (nodes, detectors, times) in single precision.

    Each frequency has the `first` of its four B-splines, and their values in `splines`. The `times`
    are evenly spaced, so one run of phasors serves for all runs.
    """
    sums = np.zeros((n_nodes, len(values), 2 * len(times)), np.float32)
    lags = np.concatenate((times[:_RUN] - times[0], times[::_RUN]))
    angles, cos, sin = np.empty(len(lags)), np.empty(len(lags)), np.empty(len(lags))
    terms = np.empty(2 * len(times), np.float32)  # Real and imaginary parts in turn.
    n_runs = len(times[::_RUN])
    for index in range(len(frequencies)):
        for j in range(len(lags)):
            angles[j] = 2 * np.pi * frequencies[index] * lags[j]
        cos_sin(angles, cos, sin)
        for detector in range(len(values)):
            for run in range(n_runs):
                value = values[detector, index] * complex(cos[run - n_runs], sin[run - n_runs])
                own = terms[2 * _RUN * run : 2 * _RUN * (run + 1)]
                for j in range(len(own) // 2):
                    own[2 * j] = value.real * cos[j] - value.imag * sin[j]
                    own[2 * j + 1] = value.real * sin[j] + value.imag * cos[j]
            for order in range(4):
                spline, node = np.float32(splines[index, order]), first[index] + order
                for j in range(len(terms)):
                    sums[node, detector, j] += spline * terms[j]
    return sums.view(np.complex64)


@compiled
def spline_weights(time: float) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four samples around this time, and the weights of a cubic B-spline."""
    index = np.uint32(time)  # Unsigned, which spares numba's test for wrapping.
    past = time - index
    ahead = 1 - past
    before, after = ahead * ahead * ahead / 6, past * past * past / 6
    left, right = 2 / 3 - past * past + 3 * after, 2 / 3 - ahead * ahead + 3 * before
    return np.uint32(index - 1), (before, left, right, after)  # type: ignore[return-value]


@compiled
def _mean_delays(strain: Array, turns: Array, spacing: Array, shares: Array, anchor: int) -> Array:
    """The least-squares slope of each ratio's phase in frequency, over -2 pi.

    `turns` are the inverse carrier at each node times its conjugate `spacing` Hz on, at the next.
    """
    offsets, delays = np.empty(len(strain)), np.empty(len(spacing))
    steps, periods = np.empty(len(spacing), np.complex128), 1 / spacing
    for row in range(len(strain)):
        steps[:] = 0
        for p in range(strain.shape[1]):
            own = strain[row, p]
            for b in range(len(spacing)):
                steps[b] += own[b] * own[b + 1].conjugate() * turns[b]
        for b in range(len(spacing)):
            delays[b] = arctan2(steps[b].imag, steps[b].real) * periods[b] / (2 * np.pi)
        # Each pair of nodes gives the delay up to a period, and the pair nearer the anchor says
        # which. Signals that fit the same data can be seconds apart where they are not yet heard.
        delay = offset = 0.0
        for b in range(anchor, len(spacing)):
            delay = delays[b] + np.rint((delay - delays[b]) * spacing[b]) * periods[b]
            offset += shares[b] * delay
        delay = delays[anchor]
        for b in range(anchor - 1, -1, -1):
            delay = delays[b] + np.rint((delay - delays[b]) * spacing[b]) * periods[b]
            offset += shares[b] * delay
        offsets[row] = offset
    return offsets
