"""Data in a dechirped frame, summed into a few hundred frequency bins.

Once the phase of a nearby waveform is divided out, a signal varies slowly with frequency and
coarse bins hold all of it. Real events reach this form by `dechirp`; simulations are drawn in it
directly, since a phase rotation leaves Gaussian noise as it was. From there on both take one path.

A *frame* is the phase that was divided out, given by its coefficients and times in a `PhaseBasis`.
An *expansion* is a phase as five coefficients (`model.post_newtonian`). Frequencies are in Hz.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labrador.arrays import Array, Batch
from labrador.kernels import kernel
from labrador.model import post_newtonian
from labrador.strain.event import Event

_sums_between, dechirped_sums = kernel("sums_between"), kernel("dechirped_sums")


def sum_between(edges: Array, values: Array, frequencies: Array) -> Array:
    """Sum the last axis of `values` between successive `edges`. An empty bin gets zero."""
    if np.iscomplexobj(values):
        real, imag = sum_between(edges, np.array([values.real, values.imag]), frequencies)
        return np.asarray(real + 1j * imag)
    sums = _sums_between(values.reshape(-1, len(frequencies)), np.searchsorted(frequencies, edges))
    return np.asarray(sums.reshape(*values.shape[:-1], -1))


@dataclass(frozen=True)
class Bins:
    """Bins of equal width in ln f."""

    low: float  # Hz.
    high: float
    count: int

    @cached_property
    def edges(self) -> Array:
        return np.geomspace(self.low, self.high, self.count + 1)

    @cached_property
    def centres(self) -> Array:
        return np.sqrt(self.edges[1:] * self.edges[:-1])

    @cached_property
    def powers(self) -> Array:
        """(5, bins), so that `expansion @ powers` is a phase at the centres."""
        return post_newtonian.powers(self.centres)

    def sum(self, values: Array, frequencies: Array) -> Array:
        """From (..., frequencies) to (..., bins)."""
        return sum_between(self.edges, values, frequencies)

    def dechirp(self, event: Event, expansions: Array) -> Array:
        """The sums of 4 df d(f) f^(-7/6) exp(-i phase(f)) / S(f), which are the terms of <d|h>.

        `expansions` is (detectors, 5), and the result (detectors, bins).
        """
        terms = event.inspiral_filtered, event.powers, expansions.reshape(-1, 5)
        return np.asarray(dechirped_sums(*terms, np.searchsorted(event.frequencies, self.edges)))


@dataclass(frozen=True)
class Binned(Batch):
    """Events in bins, scaled so that the weights of each event add up to about one.

    A signal A f^(-7/6) exp(i frame) gives `data` = A `weights` / `unit`. The real and imaginary
    parts of the noise each have variance `weights`.
    """

    data: Array  # (n, detectors, bins), complex: from `Bins.dechirp`, times `unit`.
    weights: Array  # (n, detectors, bins): sums of 4 df f^(-7/3) / S(f), times `unit`^2.
    unit: Array  # (n,): the amplitude A that has an SNR of about one.
    coefficients: Array  # (n, intrinsic coefficients) of the frame.
    times: Array  # (n, detectors) of the frame, in seconds.
