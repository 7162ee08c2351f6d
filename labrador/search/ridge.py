"""The binaries whose phase follows a signal's.

Two combinations of the intrinsic parameters are well measured, and the rest hardly at all. So for
mass ratios, second spins and deformabilities from all over the prior, the chirp mass and chi_eff
are fitted to the signal's phase. That traces the whole degeneracy, with no model and no data.

The misfit is SNR^2 / 2 times the mean square difference of phase, weighted by the signal's power
and after the best shift in phase and time: the quadratic approximation of -ln(likelihood).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from labrador.arrays import Array, evenly_spread
from labrador.physics import post_newtonian
from labrador.physics.phasors import unwind
from labrador.physics.prior import Prior
from labrador.physics.source import Binary
from labrador.physics.waveform import Waveform
from labrador.physics.weights import flattened
from labrador.search.basis import amplitude_profile
from labrador.search.bins import Bins
from labrador.search.triggers import Trigger
from labrador.strain.event import Event

_BINS = 48  # Enough that the step of `_phases` changes by under half a turn between them.
_TRIMMED = 0.01  # Of the squared SNR, at each end of the band.
_CLOSE = 1e-3  # The relative gap of a pair of frequencies that is under half a turn apart.
_STEPS = 3  # Of Gauss and Newton's method. The phase is nearly linear in both parameters.
_SNR = 3.0  # The cloud is as wide as the posterior of a signal this faint.
_SCATTERED = 6  # Points of the cloud for each fit.
_DIFFERENCES = np.array([1e-6, 1e-4])  # In ln chirp mass and chi_eff.
_MASS_SPREAD, _SPIN_SPREAD = 0.5, 0.6  # They hold the fit where the phase does not.


@dataclass(frozen=True)
class Ridge:
    cloud: Binary  # Some lie outside the prior.
    weight: Array  # Of each; they add up to one.
    best: Binary  # The one that follows the track most closely.
    time: float  # When that one merges in the track's detector.

    @property
    def spread(self) -> Array:
        """Weights that reach far along the ridge, to where it fits poorly."""
        flatter = self.weight**0.25
        return np.asarray(flatter / flatter.sum())


def _heard(event: Event, envelope: Callable[[Array], Array]) -> tuple[Bins, Array]:
    """Bins over the frequencies where a signal is heard, and their shares of its power."""
    fine = Bins(event.frequencies[0], event.frequencies[-1], 256)
    power = fine.sum(event.inspiral_weights.sum(axis=0), event.frequencies)
    cumulative = np.cumsum(power * envelope(fine.centres) ** 2)
    cumulative = np.append(0, cumulative / cumulative[-1])
    first, last = np.searchsorted(cumulative, (_TRIMMED, 1 - _TRIMMED))
    bins = Bins(fine.edges[first - 1], fine.edges[last], _BINS)
    shares = np.diff(np.interp(bins.edges, fine.edges, cumulative))
    return bins, shares / shares.sum()


def _phases(waveform: Waveform, bins: Bins, binaries: Binary) -> Array:
    """Continuous phases at the bins' centres, shape (binaries, bins).

    For a light, unequal, spinning binary even the difference from the 1.5PN phase changes by turns
    from bin to bin. Its steps change slowly, and a close pair of frequencies fixes the first.
    """
    frequencies = np.append(bins.centres[0] * (1 - _CLOSE), bins.centres)
    estimate = post_newtonian.expansion(*binaries.masses_and_spins)
    estimate = estimate @ post_newtonian.powers(frequencies)
    residual = unwind(waveform.face_on(frequencies, binaries), estimate)
    steps = np.angle(residual[:, 1:] * residual[:, :-1].conj())
    steps[:, 0] *= np.log(bins.centres[1] / bins.centres[0]) / _CLOSE
    steps = np.unwrap(steps)
    steps[:, 0] = np.angle(residual[:, 1])
    return np.asarray(estimate[:, 1:] + np.cumsum(steps, axis=1))


@dataclass(frozen=True)
class Track:
    """The phase of a signal where it is heard."""

    bins: Bins
    power: Array  # (bins,): shares of the squared SNR.
    phase: Array  # (bins,), in radians.
    chirp_mass: float
    detector: int = 0

    @classmethod
    def of_trigger(cls, event: Event, trigger: Trigger) -> Self:
        bins, power = _heard(event, lambda f: amplitude_profile(f, trigger.log_cutoff))
        phase = trigger.expansions[trigger.louder] @ bins.powers
        return cls(bins, power, phase, trigger.chirp_mass, trigger.louder)

    @classmethod
    def of_binary(cls, event: Event, waveform: Waveform, binary: Binary) -> Self:
        bins, power = _heard(event, lambda f: np.abs(waveform.face_on(f, binary)[0]) * f ** (7 / 6))
        return cls(bins, power, _phases(waveform, bins, binary)[0], float(binary.chirp_mass[0]))

    def overlap(self, trigger: Trigger) -> float:
        """At the times that they have, and the best phase."""
        difference = self.phase - trigger.expansions[self.detector] @ self.bins.powers
        return float(abs(self.power @ np.exp(1j * difference)))


def trace_ridge(
    track: Track, waveform: Waveform, prior: Prior, count: int, rng: np.random.Generator
) -> Ridge:
    bins, root = track.bins, np.sqrt(track.power)
    shifts = np.column_stack([np.ones(bins.count), -2 * np.pi * bins.centres]) * root[:, None]
    to_shifts = np.linalg.pinv(shifts)

    levels = evenly_spread(count, prior.n_intrinsic - 2)
    levels[:, 2:] **= 2  # Posteriors of the deformabilities lie mostly at small values.

    def binaries(fitted: Array) -> Binary:
        """From rows of ln(chirp mass) and chi_eff, kept just within the spins that LAL takes."""
        chi_eff = np.clip(fitted[:, 1], -0.999 * prior.spin_max, 0.999 * prior.spin_max)
        binary, most = (
            prior.binary_at(np.exp(fitted[:, 0]), chi_eff, levels),
            0.9999 * prior.spin_max,
        )
        return replace(
            binary,
            chi_1=np.clip(binary.chi_1, -most, most),
            chi_2=np.clip(binary.chi_2, -most, most),
        )

    def residuals(fitted: Array) -> tuple[Array, Array]:
        """Weighted phase differences after the best phase and time shift, and that time."""
        difference = (track.phase - _phases(waveform, bins, binaries(fitted))) * root
        shift = difference @ to_shifts.T
        return difference - shift @ shifts.T, shift[:, 1]

    start = np.array([np.log(track.chirp_mass), 0])
    stiffness = np.diag([1 / _MASS_SPREAD**2, 1 / (_SPIN_SPREAD * prior.spin_max) ** 2])
    fitted = np.tile(start, (count, 1))
    limit = 0.99 * prior.spin_max
    for _ in range(_STEPS):
        residual = residuals(fitted)[0]
        moved = [residuals(fitted + step)[0] for step in np.diag(_DIFFERENCES)]
        slopes = (residual[..., None] - np.stack(moved, axis=-1)) / _DIFFERENCES
        precision = _SNR**2 * slopes.mT @ slopes + stiffness
        gradient = (
            _SNR**2 * slopes.mT @ residual[..., None] - stiffness @ (fitted - start)[..., None]
        )
        step = np.linalg.solve(precision, gradient)[..., 0]
        # Where the spin meets its bound, the mass makes up for what it cannot do.
        excess = step[:, 1] - (np.clip(fitted[:, 1] + step[:, 1], -limit, limit) - fitted[:, 1])
        step[:, 0] += precision[:, 0, 1] / precision[:, 0, 0] * excess
        step[:, 1] -= excess
        fitted = fitted + np.clip(step, (-_MASS_SPREAD, -2), (_MASS_SPREAD, 2))

    residual, time = residuals(fitted)
    misfit = _SNR**2 * np.sum(residual**2, axis=1) / 2
    best = np.argmin(misfit + np.sum((fitted - start) @ stiffness * (fitted - start), axis=1) / 20)
    scatter = np.linalg.cholesky(np.linalg.inv(precision))
    points = fitted + (scatter @ rng.standard_normal((_SCATTERED, count, 2, 1)))[..., 0]
    cloud = type(found := binaries(fitted)).concatenate([binaries(rows) for rows in points])
    is_inside = np.abs(points[..., 1] - cloud.chi_eff.reshape(-1, count)) < 1e-3
    log_weight = np.where(is_inside, -misfit, -np.inf).ravel()
    weight = flattened(log_weight, _SCATTERED * count / 8)[0]
    return Ridge(cloud, weight, found[best : best + 1], float(time[best]))
