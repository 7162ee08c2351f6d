"""The global step of the reference fit: the peaks of a lattice of phases and times.

The lattice is fixed once and for all, and a guess only says which part of it to look at first.
Both detectors are scanned over every delay that the light travel time allows. The fit must forget
its guess, because a simulation's guess comes from the truth.

A *step* is the lattice's spacing, in a coefficient or in time. An *offset* is a point of the ball
that is scanned, in steps from its centre. A *power* is a squared SNR.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labrador.arrays import Array
from labrador.kernels import kernel
from labrador.search.basis import PhaseBasis, amplitude_profile
from labrador.search.bins import Bins

SPACING = 0.6  # In orthonormal coordinates, where the mismatch is half the squared distance.
_RADIUS = 2.5  # Of the ball that one pass scans, in steps: six times the error of a guess.
_CENTRAL = 0.9  # Steps. A peak this near the centre has 1.6 steps scanned on every side of it.
_TIME_MARGIN = 5  # Steps scanned beyond the longest delay, for the error of the guess's time.
_PEAK_SEPARATION = 1.5  # Steps: above sqrt(2), so that diagonal neighbours count as one peak.
_ROWS_PER_PRODUCT = 8  # Keeps the filter outputs in cache.
_DISCARDED_POWER = 1e-3  # The share of the filters' squared norm that `_factors` leaves out.

_peaks = kernel("lattice_peaks")


@dataclass(frozen=True)
class Lattice:
    bins: Bins
    basis: PhaseBasis
    weights: Array  # (bins,): the typical squared SNR, adding up to one.
    band: slice  # The bins that are scanned.
    max_delay: float  # Seconds between the two detectors.
    log_cutoffs: Array  # (cutoffs,), as ln(cutoff / Hz): the amplitude profiles to try.

    @cached_property
    def time_step(self) -> float:
        """In seconds. A shift of t costs a mismatch of (2 pi bandwidth t)^2 / 2."""
        mean = self.weights @ self.bins.centres
        bandwidth = np.sqrt(self.weights @ (self.bins.centres - mean) ** 2)
        return float(SPACING / (2 * np.pi * bandwidth))

    @cached_property
    def _delay_steps(self) -> int:
        return int(np.ceil(self.max_delay / self.time_step))

    @property
    def _reach(self) -> int:
        """The steps of time that are scanned to either side."""
        return self._delay_steps + _TIME_MARGIN

    @cached_property
    def _offsets(self) -> Array:
        """(offsets, coefficients), in steps."""
        steps = range(-int(_RADIUS), int(_RADIUS) + 1)
        cube = np.array(list(itertools.product(steps, repeat=len(self.basis.directions) - 1)))
        lengths = np.linalg.norm(cube, axis=1)
        # Nearest first: an early strong peak lets the scan skip most of the rest.
        return cube[np.argsort(lengths, kind="stable")[: np.sum(lengths <= _RADIUS)]]

    @cached_property
    def _adjacent(self) -> Array:
        """(offsets, offsets): whether the two belong to one peak."""
        return np.linalg.norm(self._offsets[:, None] - self._offsets, axis=-1) < _PEAK_SEPARATION

    @cached_property
    def _opposite(self) -> Array:
        """(offsets,): the index of minus each offset."""
        return np.abs(self._offsets[:, None] + self._offsets).sum(axis=-1).argmin(axis=1)

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """Two matrices whose product is the filters (bins, cosine or sine x times x offsets).

        Neighbouring filters overlap, so this has a rank of a few dozen and is far cheaper to apply.
        Only later times are held: negating both time and offset conjugates a filter.
        """
        later = np.arange(self._reach + 1) * self.time_step
        times = np.tile(later, (len(self._offsets), 1))
        phase = self.basis.offsets(self._offsets * SPACING, times) @ self.bins.powers[:, self.band]
        # A floor keeps the bins that only an untypical event would lean on.
        root = np.sqrt(self.weights[self.band] + 0.01 / self.bins.count)
        filters = np.stack([np.cos(phase.T), np.sin(phase.T)], axis=1).reshape(len(root), -1)
        filters = (filters * root[:, None]).astype(np.float32)
        power, modes = np.linalg.eigh(filters @ filters.T)
        modes = modes[:, np.cumsum(power) > _DISCARDED_POWER * power.sum()]
        return (modes / root[:, None]).astype(np.float32), modes.T @ filters

    def anchor(self, coefficients: Array, time: Array) -> tuple[Array, Array]:
        """The lattice point nearest to a guess, with one time for both detectors.

        `coefficients` keeps its shape, (n, coefficients), and `time` goes from (n,) to (n, 2).
        """
        time = np.rint(time / self.time_step) * self.time_step
        return np.rint(coefficients / SPACING) * SPACING, np.column_stack([time, time])

    def peaks(self, data: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
        """The most promising points around the frames of `data`, at least one for each event.

        `data` and `weights` are those of a `Binned`: (events, 2, bins). Gives, with a row for each
        point: its event, its offsets in coefficients and in both times, and its ln cutoff.
        """
        reduce, expand = self._factors
        profiles = amplitude_profile(self.bins.centres[self.band], self.log_cutoffs)
        inverse_norms = (1 / (weights[..., self.band] @ (profiles**2).T)).astype(np.float32)
        parts = np.stack([data[..., self.band].real, data[..., self.band].imag], 2, dtype="f4")
        shaped = parts[:, :, None] * profiles[:, None].astype(np.float32)
        reduced = shaped.reshape(-1, len(reduce)) @ reduce
        reduced = reduced.reshape(len(data), -1, len(expand))
        shape = (-1, 2, len(profiles), 4, self._reach + 1, len(self._offsets))
        found = []
        for start in range(0, len(data), _ROWS_PER_PRODUCT):
            rows = slice(start, start + _ROWS_PER_PRODUCT)
            products = (reduced[rows].reshape(-1, len(expand)) @ expand).reshape(shape)
            found.append(
                _peaks(
                    products, inverse_norms[rows], self._delay_steps, self._adjacent, self._opposite
                )
            )
        indices = np.concatenate(found)
        event, rank = np.nonzero(indices[..., 0] >= 0)
        offset, cutoff = indices[event, rank, :2].astype(int).T
        times = (indices[event, rank, 2:] - self._reach) * self.time_step
        return event, self._offsets[offset] * SPACING, times, self.log_cutoffs[cutoff]

    def is_central(self, coefficients: Array, time: Array) -> Array:
        """Whether a pass that found its best at these offsets also saw all around it."""
        return (np.linalg.norm(coefficients, axis=1) < _CENTRAL * SPACING) & (
            np.abs(time) < _TIME_MARGIN / 2 * self.time_step
        )
