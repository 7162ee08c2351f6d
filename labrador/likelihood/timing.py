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
from labrador.runtime import compiled

_LONGEST_STEP = 1e-3  # Seconds between samples of a series.
_MOST_GAIN = 1.02  # Of a series over the true output, at any frequency.
_LEAST_MARGIN = 0.012  # Seconds that a series reaches past a signal's peak.
_ANCHOR_POWER = 0.1  # The share of the squared SNR below the frequency where delays are unwrapped.
_EARTH_RADIUS = 0.0213  # Light seconds.


@dataclass(frozen=True)
class Spectrum:
    """Where a reference signal is heard."""

    nodes: Array  # Hz.
    power: Array  # Each node's share of the squared SNR.

    def on(self, nodes: Array) -> "Spectrum":
        """The same power, gathered on the nearest of other nodes."""
        below = np.cumsum(self.power) - self.power / 2
        edges = np.interp((nodes[1:] + nodes[:-1]) / 2, self.nodes, below)
        return Spectrum(nodes, np.diff(edges, prepend=0, append=1))

    @cached_property
    def _lever(self) -> Array:
        return np.asarray(self.power * (self.nodes - self.power @ self.nodes))

    @cached_property
    def shares(self) -> Array:
        """Of each interval between nodes, in a least-squares time shift."""
        shares = np.cumsum(self._lever[::-1])[-2::-1] * np.diff(self.nodes)
        return np.asarray(shares / shares.sum())

    @cached_property
    def anchor(self) -> int:
        """An interval where the signal is heard, and is less than half a period off."""
        return min(int(np.searchsorted(np.cumsum(self.power), _ANCHOR_POWER)), len(self.nodes) - 2)

    def offsets(self, ratios: Array) -> Array:
        """Of waveforms whose ratios to the reference have the shape (n, polarizations, nodes)."""
        steps = np.sum(ratios[..., :-1] * ratios[..., 1:].conj(), axis=1)
        return _mean_delays(steps, np.diff(self.nodes), self.shares, self.anchor)

    def span(self, aligned: Array, network: Network, window: float) -> tuple[float, float]:
        """The first and last time to hold, for signals that reach any one detector at these
        `aligned` times. It has every time within `window` of time zero too, unless that is zero."""
        bandwidth = np.sqrt(self._lever @ self.nodes)
        # A filter's peak has a width of 1 / (2 pi bandwidth), so this is four widths.
        margin = max(0.6 / bandwidth, _LEAST_MARGIN) + network.longest_delay
        if window:
            aligned = np.append(aligned, np.array([-1, 1]) * (window + _EARTH_RADIUS))
        return aligned.min() - margin, aligned.max() + margin

    def step(self, snr: float, error: float) -> float:
        """Seconds between the samples of a series that gives the log likelihood to this `error`.

        A cubic B-spline misses a frequency f by 2 (f step)^4 of its amplitude.
        """
        return float(
            min((error / (2 * snr**2 * (self.power @ self.nodes**4))) ** 0.25, _LONGEST_STEP)
        )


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
    """sum_f values(f) B_b(f) exp(2 pi i f t), as (detectors, nodes, real or imaginary, times)."""
    sums = np.zeros((len(values), n_nodes, 2, len(times)))
    cos, sin = np.empty(len(times)), np.empty(len(times))
    angles, real, imag = np.empty(len(times)), np.empty(len(times)), np.empty(len(times))
    for index in range(len(frequencies)):
        for j in range(len(times)):
            angles[j] = 2 * np.pi * frequencies[index] * times[j]
        cos_sin(angles, cos, sin)
        for detector in range(len(values)):
            value = values[detector, index]
            for j in range(len(times)):
                real[j] = value.real * cos[j] - value.imag * sin[j]
                imag[j] = value.real * sin[j] + value.imag * cos[j]
            for order in range(4):
                spline, node = splines[index, order], first[index] + order
                for j in range(len(times)):
                    sums[detector, node, 0, j] += spline * real[j]
                for j in range(len(times)):
                    sums[detector, node, 1, j] += spline * imag[j]
    return sums


def is_near_an_end(aligned: Array, span: tuple[float, float]) -> Array:
    """Whether each signal reaches a detector close to an end. `aligned` is (signals, detectors)."""
    clearance = np.minimum(aligned - span[0], span[1] - aligned)
    return np.asarray((clearance < _LEAST_MARGIN / 3).any(axis=1))


@compiled
def _angle(real: float, imag: float) -> float:
    """arctan2 to 0.005 radians, in a form that vectorizes: on [0, 1], arctan(x) is nearly
    x (pi / 4 + 0.273 (1 - x))."""
    x, y = abs(real) + 1e-300, abs(imag)
    ratio = min(x, y) / max(x, y)
    angle = ratio * (np.pi / 4 + 0.273 * (1 - ratio))
    angle = np.pi / 2 - angle if y > x else angle
    angle = np.pi - angle if real < 0 else angle
    return -angle if imag < 0 else angle


@compiled
def mean_delay(steps: Array, spacing: Array, shares: Array, anchor: int, delays: Array) -> float:
    """A waveform's offset: the least-squares slope of its ratio's phase in frequency, over -2 pi.

    `steps` are the ratio at each node times its conjugate at the next, which is `spacing` Hz on.
    `shares` and `anchor` are a `Spectrum`'s, and `delays` is room to work in.
    """
    for b in range(len(spacing)):
        delays[b] = _angle(steps[b].real, steps[b].imag) / (2 * np.pi * spacing[b])
    # Each pair of nodes gives the delay up to a period, and the pair nearer the anchor says
    # which. Signals that fit the same data can be seconds apart where they are not yet heard.
    delay = offset = 0.0
    for b in range(anchor, len(spacing)):
        delay = delays[b] + np.rint((delay - delays[b]) * spacing[b]) / spacing[b]
        offset += shares[b] * delay
    delay = delays[anchor]
    for b in range(anchor - 1, -1, -1):
        delay = delays[b] + np.rint((delay - delays[b]) * spacing[b]) / spacing[b]
        offset += shares[b] * delay
    return offset


@compiled
def _mean_delays(steps: Array, spacing: Array, shares: Array, anchor: int) -> Array:
    offsets, delays = np.empty(len(steps)), np.empty(len(spacing))
    for row in range(len(steps)):
        offsets[row] = mean_delay(steps[row], spacing, shares, anchor, delays)
    return offsets
