"""The global step of the reference fit: the best point of a lattice of phases and times.

The lattice is fixed once and for all, and a guess only says which part of it to look at first.
The search then walks until its best point is central, so the answer forgets the guess, as it
must: a simulation's guess is the truth.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from labrador.arrays import Array
from labrador.features.basis import PhaseBasis, amplitude_profile
from labrador.features.bins import Binned, Bins
from labrador.physics.phasors import unwind
from labrador.runtime import compiled

SPACING = 0.5  # In orthonormal coordinates, where the mismatch is half the squared distance.
_RADIUS = 2.5  # Of the ball that one pass scans, in steps.
_SETTLED = 1.5  # A best point this few steps from the centre ends the walk,
_TIME_MARGIN = 5  # if the louder detector's time is also within this many steps.
_MAX_PASSES = 8
_ROWS_PER_PRODUCT = 16  # Keeps the filter outputs in cache.
_DISCARDED_POWER = 1e-3


@dataclass(frozen=True)
class Lattice:
    bins: Bins
    basis: PhaseBasis
    weights: Array  # (bins,): the typical squared SNR, adding up to one.
    max_delay: float
    log_cutoffs: Array  # The amplitude profiles to try.

    @cached_property
    def time_step(self) -> float:
        mean = self.weights @ self.bins.centres
        bandwidth = np.sqrt(self.weights @ (self.bins.centres - mean) ** 2)
        return float(SPACING / (2 * np.pi * bandwidth))

    @cached_property
    def _delay_steps(self) -> int:
        return int(np.ceil(self.max_delay / self.time_step))

    @cached_property
    def _time_offsets(self) -> Array:
        reach = self._delay_steps + _TIME_MARGIN
        return np.arange(-reach, reach + 1)

    @cached_property
    def _offsets(self) -> Array:
        steps = range(-int(_RADIUS), int(_RADIUS) + 1)
        cube = np.array(list(itertools.product(steps, repeat=len(self.basis.directions) - 1)))
        return cube[np.linalg.norm(cube, axis=1) <= _RADIUS]

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        """Two matrices whose product is the filters (bins, offsets x times).

        Neighbouring filters overlap, so this has a rank of a few dozen and is far cheaper to apply.
        """
        times = np.tile(self._time_offsets * self.time_step, (len(self._offsets), 1))
        phase = self.basis.offsets(self._offsets * SPACING, times) @ self.bins.powers
        # A floor keeps the bins that only an untypical event would lean on.
        root = np.sqrt(self.weights + 0.01 / self.bins.count)
        filters = unwind(root, phase).reshape(-1, self.bins.count).T.astype(np.complex64)
        power, modes = np.linalg.eigh(filters @ filters.conj().T)
        modes = modes[:, np.cumsum(power) > _DISCARDED_POWER * power.sum()]
        return (modes / root[:, None]).astype(np.complex64), modes.conj().T @ filters

    def anchor(self, coefficients: Array, time: Array) -> tuple[Array, Array]:
        """The lattice point nearest to a guess, with one time for both detectors."""
        time = np.rint(time / self.time_step) * self.time_step
        return np.rint(coefficients / SPACING) * SPACING, np.column_stack([time, time])

    def best(self, binned: Binned) -> tuple[Array, Array, Array]:
        """Offsets of coefficients and times from a frame made by `anchor`, and the ln cutoff."""
        centre = np.zeros(binned.coefficients.shape)
        centre_time = np.zeros(len(binned))
        times, log_cutoff = np.empty(binned.times.shape), np.empty(len(binned))
        profiles = amplitude_profile(self.bins.centres, self.log_cutoffs)
        inverse_norms = 1 / (binned.weights @ (profiles**2).T)
        rows, data = np.arange(len(binned)), binned.data
        for _ in range(_MAX_PASSES):
            cutoff, point, first, second, louder = self._scan(data, profiles, inverse_norms[rows]).T
            offsets = self._offsets[point]
            steps = self._time_offsets[np.column_stack([first, second])]
            shift = steps[np.arange(len(rows)), louder]
            times[rows] = centre_time[rows, None] + steps * self.time_step
            log_cutoff[rows] = self.log_cutoffs[cutoff]
            centre[rows] += offsets * SPACING
            centre_time[rows] += shift * self.time_step
            walking = (np.linalg.norm(offsets, axis=1) > _SETTLED) | (np.abs(shift) > _TIME_MARGIN)
            rows = rows[walking]
            if not len(rows):
                break
            moved = self.basis.offsets(centre[rows], centre_time[rows, None])
            data = unwind(binned.data[rows], moved @ self.bins.powers)
        return centre, times, log_cutoff

    def _scan(self, data: Array, profiles: Array, inverse_norms: Array) -> Array:
        reduce, expand = self._factors
        shaped = data.astype(np.complex64)[:, :, None] * profiles.astype(np.float32)
        reduced = shaped.reshape(-1, self.bins.count) @ reduce
        reduced = reduced.reshape(len(data), -1, len(expand))
        shape = (-1, 2, len(profiles), len(self._offsets), 2 * len(self._time_offsets))
        found = []
        for start in range(0, len(data), _ROWS_PER_PRODUCT):
            rows = slice(start, start + _ROWS_PER_PRODUCT)
            outputs = (reduced[rows].reshape(-1, len(expand)) @ expand).view(np.float32)
            found.append(_loudest(outputs.reshape(shape), inverse_norms[rows], self._delay_steps))
        return np.concatenate(found)


@compiled
def best_coincidence(first: Array, second: Array, max_lag: int) -> tuple[float, int, int]:
    """The largest first[i] + second[j] with |i - j| <= max_lag, and those i and j."""
    best, best_i, best_j = -1.0, 0, 0
    ceiling = second.max()
    for i in range(len(first)):
        if first[i] + ceiling > best:
            for j in range(max(i - max_lag, 0), min(i + max_lag + 1, len(second))):
                if first[i] + second[j] > best:
                    best, best_i, best_j = first[i] + second[j], i, j
    return best, best_i, best_j


@compiled
def fill_power(interleaved: Array, scale: float, power: Array) -> float:
    """Fill `power` with `scale` |z|^2 from interleaved real and imaginary parts; give its peak."""
    for index in range(len(power)):
        power[index] = (interleaved[2 * index] ** 2 + interleaved[2 * index + 1] ** 2) * scale
    # Non-negative floats order as their bits do, and an integer maximum vectorizes.
    bits = power.view(np.int32)
    peak = np.int32(0)
    for index in range(len(bits)):
        peak = max(peak, bits[index])
    return np.int32(peak).view(np.float32)


@compiled
def _loudest(outputs: Array, inverse_norms: Array, max_lag: int) -> Array:
    """Per event: the indices of the cutoff, the offset, both times and the louder detector."""
    n_events, _, n_cutoffs, n_offsets, n_floats = outputs.shape
    found = np.zeros((n_events, 5), np.int64)
    first, second = np.empty(n_floats // 2, np.float32), np.empty(n_floats // 2, np.float32)
    for event in range(n_events):
        best = -1.0
        for cutoff in range(n_cutoffs):
            scales = inverse_norms[event, :, cutoff].astype(np.float32)
            for offset in range(n_offsets):
                ceiling = fill_power(outputs[event, 0, cutoff, offset], scales[0], first)
                ceiling += fill_power(outputs[event, 1, cutoff, offset], scales[1], second)
                if ceiling > best:
                    power, i, j = best_coincidence(first, second, max_lag)
                    if power > best:
                        best = power
                        found[event] = (cutoff, offset, i, j, int(second[j] > first[i]))
    return found
