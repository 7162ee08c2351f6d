"""The binaries whose phase follows a signal's.

Two combinations of the intrinsic parameters are well measured, and the rest hardly at all. So for
mass ratios, second spins and deformabilities from all over the prior, the chirp mass and chi_eff
are fitted to the signal's phase. That traces the whole degeneracy, with no model and no data.

The misfit is SNR^2 / 2 times the mean square difference of phase, weighted by the signal's power
and after the best shift in phase and time: the quadratic approximation of -ln(likelihood).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from labrador.arrays import Array, Batch, evenly_spread
from labrador.coordinates.aligned import Space
from labrador.model import post_newtonian
from labrador.model.phasors import unwind
from labrador.model.prior import Prior
from labrador.model.source import Binary
from labrador.model.waveform import Waveform
from labrador.search.basis import amplitude_profile
from labrador.search.bins import Bins
from labrador.search.triggers import Trigger
from labrador.strain.event import Event
from labrador.weights import flattened
from labrador.workers import each, in_chunks

_BINS = 48  # Enough that the step of `_phases` changes by under half a turn between them.
_TRIMMED = 0.01  # Of the squared SNR, at each end of the band.
_CLOSE = 1e-3  # The relative gap of a pair of frequencies that is under half a turn apart.
_STEPS = 3  # Of Gauss and Newton's method. The phase is nearly linear in both parameters.
_SNR = 3.0  # The cloud is as wide as the posterior of a signal this faint.
_SCATTERED = 6  # Points of the cloud for each fit.
_FITS_AT_ONCE = 40  # On one core.
_DIFFERENCES = np.array([1e-6, 1e-4])  # In ln chirp mass and chi_eff.
_MASS_SPREAD, _SPIN_SPREAD = 0.5, 0.6  # They hold the fit where the phase does not.


@dataclass(frozen=True)
class Fits(Batch):
    """Binaries as a `Follower` holds them."""

    levels: Array  # Those of a `Space`.
    fitted: Array  # (n, 2): ln(chirp mass) and the mean spin.
    slopes: Array  # (n, bins, 2): of the weighted phase, by those two.


@dataclass(frozen=True)
class Traced:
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
    if waveform.eccentric_frequency:
        estimate += waveform.added_phase(frequencies, binaries)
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


@dataclass(frozen=True)
class Follower:
    """Fits ln(chirp mass) and chi_eff to a track, as if its signal had this `snr`."""

    track: Track
    waveform: Waveform
    space: Space
    snr: float = _SNR

    @cached_property
    def _shifts(self) -> tuple[Array, Array]:
        """The weighted phases of a turn and of a delay, as columns; and their pseudoinverse."""
        track = self.track
        shifts = np.column_stack([np.ones(track.bins.count), -2 * np.pi * track.bins.centres])
        shifts *= np.sqrt(track.power)[:, None]
        return shifts, np.linalg.pinv(shifts)

    @property
    def start(self) -> Array:
        return np.array([self.space.prior.near_chirp_mass(self.track.chirp_mass)[0], 0])

    @property
    def stiffness(self) -> Array:
        spread = min(self.space.prior.near_chirp_mass(self.track.chirp_mass)[1], _MASS_SPREAD)
        return np.diag([1 / spread**2, 1 / _SPIN_SPREAD**2])

    def binaries(self, fitted: Array, levels: Array) -> Binary:
        """Kept just within the spins that LAL takes."""
        rows = np.column_stack([fitted[:, 0], np.clip(fitted[:, 1], -0.999, 0.999), levels])
        binary, most = self.space.binary(rows), 0.9999 * self.space.prior.spin_max
        return replace(
            binary,
            chi_1=np.clip(binary.chi_1, -most, most),
            chi_2=np.clip(binary.chi_2, -most, most),
        )

    def residuals(self, binaries: Binary, added: Array | float = 0.0) -> tuple[Array, Array]:
        """The track's phase less theirs and the `added`, weighted, after the best shift in phase
        and time; and that time."""
        track, (shifts, inverse) = self.track, self._shifts
        difference = track.phase - _phases(self.waveform, track.bins, binaries) - added
        difference *= np.sqrt(track.power)
        shift = difference @ inverse.T
        return difference - shift @ shifts.T, shift[:, 1]

    def precision(self, slopes: Array) -> Array:
        return np.asarray(self.snr**2 * slopes.mT @ slopes + self.stiffness)

    def step(self, fits: Fits, residual: Array) -> Array:
        """One of Gauss and Newton's method, to be added to `fitted`."""
        fitted, precision = fits.fitted, self.precision(fits.slopes)
        gradient = self.snr**2 * fits.slopes.mT @ residual[..., None]
        gradient -= self.stiffness @ (fitted - self.start)[..., None]
        step, limit = np.linalg.solve(precision, gradient)[..., 0], 0.99
        # Where the spin meets its bound, the mass makes up for what it cannot do.
        excess = step[:, 1] - (np.clip(fitted[:, 1] + step[:, 1], -limit, limit) - fitted[:, 1])
        step[:, 0] += precision[:, 0, 1] / precision[:, 0, 0] * excess
        step[:, 1] -= excess
        return np.asarray(np.clip(step, (-_MASS_SPREAD, -2), (_MASS_SPREAD, 2)))

    def scattered(self, fits: Fits, count: int, rng: np.random.Generator) -> Array:
        """So many draws of each one's `fitted`, shape (count, fits, 2)."""
        scatter = np.linalg.cholesky(np.linalg.inv(self.precision(fits.slopes)))
        normal = rng.standard_normal((count, len(fits), 2, 1))
        return np.asarray(fits.fitted + (scatter @ normal)[..., 0])

    def fits(self, levels: Array) -> Fits:
        fitted = np.tile(self.start, (len(levels), 1))
        trials = np.vstack([np.zeros(2), np.diag(_DIFFERENCES)])
        for _ in range(_STEPS):
            tried = (fitted + trials[:, None]).reshape(-1, 2)
            residuals = self.residuals(self.binaries(tried, np.tile(levels, (len(trials), 1))))[0]
            residual, *moved = np.split(residuals, len(trials))
            slopes = (residual[..., None] - np.stack(moved, axis=-1)) / _DIFFERENCES
            fitted = fitted + self.step(Fits(levels, fitted, slopes), residual)
        return Fits(levels, fitted, slopes)

    def along_ridge(self, count: int) -> Fits:
        levels = evenly_spread(count, self.space.n_aligned - 2)
        levels[:, 2:] **= 2  # Posteriors of the deformabilities lie mostly at small values.
        return Fits.concatenate(each(self.fits, in_chunks(_FITS_AT_ONCE, levels)))


def trace_ridge(
    track: Track, waveform: Waveform, prior: Prior, count: int, rng: np.random.Generator
) -> Traced:
    follower = Follower(track, waveform, Space(prior))
    fits = follower.along_ridge(count)
    found, away = follower.binaries(fits.fitted, fits.levels), fits.fitted - follower.start
    residual, time = follower.residuals(found)
    misfit = _SNR**2 * np.sum(residual**2, axis=1) / 2
    best = np.argmin(misfit + np.sum(away @ follower.stiffness * away, axis=1) / 20)
    points = follower.scattered(fits, _SCATTERED, rng)
    cloud = follower.binaries(points.reshape(-1, 2), np.tile(fits.levels, (_SCATTERED, 1)))
    is_inside = np.abs(points[..., 1] - follower.space.mean_spin(cloud).reshape(-1, count)) < 1e-3
    log_weight = np.where(is_inside, -misfit, -np.inf).ravel()
    weight = flattened(log_weight, _SCATTERED * count / 8)[0]
    return Traced(cloud, weight, found[best : best + 1], float(time[best]))
