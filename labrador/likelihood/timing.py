"""Lining waveforms up in time, and the span of times that filters hold.

Waveforms that fit one signal equally well can merge tens of milliseconds apart. So each is first
shifted to line up with a reference, and filter outputs are functions of that *aligned time*: the
arrival time plus the waveform's *offset*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labrador.arrays import Array
from labrador.kernels import kernel
from labrador.model.detectors import Network

_MOST_GAIN = 1.02  # Of a series over the true output, at any frequency.
LEAST_MARGIN = 0.012  # Seconds that a series reaches past a signal's peak.
_ANCHOR_POWER = 0.1  # The share of the squared SNR below the frequency where delays are unwrapped.
_EARTH_RADIUS = 0.0213  # Light seconds.

_mean_delays = kernel("mean_delays")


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
        spacing = np.diff(self.nodes)
        return np.asarray(_mean_delays(strain, turns, spacing, self._shares, self._anchor))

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
