"""The inference priors, normalized so that evidences mean something.

The defaults are the paper's (section IV B).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from labrador.arrays import Array
from labrador.physics.cosmology import comoving_share
from labrador.physics.source import Source, effective_spin, log_spin_jacobian

# Inclination, longitude, latitude, polarization and phase.
_ANGULAR_VOLUME = 2 * (2 * np.pi) * 2 * np.pi * (2 * np.pi)

# A prior uniform in volume holds far more sources than can be heard, and the data say nothing of
# them. Posteriors and evidences leave out those with an optimal network SNR below this.
FAINTEST_SNR = 2.0


def log_orientation_and_spin_density(source: Source) -> Array:
    """Isotropic, and uniform in chi_eff and C_2z. The simulation proposal shares this factor."""
    return log_spin_jacobian(source.chi_eff, source.mass_ratio) - np.log(2 * _ANGULAR_VOLUME)


def _mass_ratio_profile(mass_ratio: Any) -> Any:
    """|d(m_1, m_2) / d(chirp mass, q)| over the chirp mass."""
    return (1 + mass_ratio) ** 0.4 * mass_ratio**-1.2


@dataclass(frozen=True)
class Prior:
    """Uniform in detector-frame component masses and in geocentre time, and isotropic.

    A `binaries` argument has the columns of `Source.intrinsic`.
    """

    chirp_mass_range: tuple[float, float]
    mass_ratio_min: float = 0.1
    distance_max: float = 15_000.0
    time_window: float = 0.25  # To either side of the event's GPS time.
    # "isotropic" is the aligned part of spins uniform in magnitude and direction.
    spins: Literal["flat_chi_eff", "isotropic"] = "flat_chi_eff"
    spin_max: float = 1.0
    volume: Literal["luminosity", "comoving"] = "luminosity"
    deformability_max: float | None = None  # Each is uniform up to this; without it, no tides.

    @property
    def n_intrinsic(self) -> int:
        return 4 if self.deformability_max is None else 6

    def contains_intrinsic(self, binaries: Array) -> Array:
        chirp_mass, mass_ratio, deformabilities = binaries[:, 0], binaries[:, 1], binaries[:, 4:]
        return (
            (chirp_mass >= self.chirp_mass_range[0])
            & (chirp_mass <= self.chirp_mass_range[1])
            & (mass_ratio >= self.mass_ratio_min)
            & (mass_ratio <= 1)
            & (np.abs(binaries[:, 2:4]) < self.spin_max).all(axis=1)
            & ((deformabilities >= 0) & (deformabilities <= (self.deformability_max or 0))).all(1)
        )

    def contains(self, source: Source) -> Array:
        """Whether each source has prior support. A row with a NaN has none."""
        return (
            np.isfinite(source.to_matrix()).all(axis=1)
            & self.contains_intrinsic(source.binaries)
            & (source.distance > 0)
            & (source.distance <= self.distance_max)
            & (np.abs(source.time) <= self.time_window)
        )

    @cached_property
    def _log_intrinsic_volume(self) -> float:
        low, high = self.chirp_mass_range
        nodes, weights = np.polynomial.legendre.leggauss(24)
        half = -np.log(self.mass_ratio_min) / 2
        mass_ratio = np.exp(half * (nodes - 1))
        masses = (
            (high**2 - low**2) / 2 * half * weights @ (mass_ratio * _mass_ratio_profile(mass_ratio))
        )
        return float(np.log(masses * self.spin_max**2 * (self.deformability_max or 1) ** 2))

    def log_intrinsic_density(self, binaries: Array) -> Array:
        chirp_mass, mass_ratio = binaries[:, 0], binaries[:, 1]
        spins = binaries[:, 2:4].T / self.spin_max
        if self.spins == "isotropic":
            # The density has an integrable peak at zero, which the floor keeps finite.
            of_spins = np.log(-np.log(np.maximum(np.abs(spins), 1e-300)) / 2).sum(axis=0)
        else:
            of_spins = log_spin_jacobian(effective_spin(mass_ratio, *spins), mass_ratio) - np.log(2)
        of_masses = np.log(chirp_mass * _mass_ratio_profile(mass_ratio))
        return of_masses + of_spins - self._log_intrinsic_volume

    def dilution(self, distance: Array) -> Array:
        """Sources per luminosity volume, relative to those nearby."""
        return comoving_share(distance) if self.volume == "comoving" else np.ones_like(distance)

    @cached_property
    def _enclosed(self) -> PPoly:
        grid = self.distance_max * np.linspace(0, 1, 200) ** 2
        return CubicSpline(grid, grid**2 * self.dilution(grid)).antiderivative()

    def share_within(self, distance: Array) -> Array:
        limit = self.distance_max
        return np.asarray(self._enclosed(np.minimum(distance, limit)) / self._enclosed(limit))

    def log_distance_density(self, distance: Array) -> Array:
        return np.log(distance**2 * self.dilution(distance) / self._enclosed(self.distance_max))

    def log_density(self, source: Source) -> Array:
        """For sources that the prior `contains`; beyond its bounds this continues the formula."""
        return (
            self.log_intrinsic_density(source.binaries)
            + self.log_distance_density(source.distance)
            - np.log(_ANGULAR_VOLUME * 2 * self.time_window)
        )
