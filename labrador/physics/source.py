"""The eleven parameters of an aligned-spin binary, and the usual combinations of them."""

from dataclasses import dataclass

import numpy as np

from labrador.arrays import Array, Batch


@dataclass(frozen=True)
class Source(Batch):
    """A batch of binaries. Every density in the package is taken in these variables.

    The sky position is fixed to the Earth: sidereal time enters only when `ra` is written.
    """

    chirp_mass: Array  # Solar masses, detector frame.
    mass_ratio: Array  # At most 1.
    chi_1: Array
    chi_2: Array
    distance: Array  # Luminosity distance, Mpc.
    cos_inclination: Array
    longitude: Array
    sin_latitude: Array
    polarization: Array
    phase: Array  # Orbital phase at the reference frequency.
    time: Array  # Merger at the geocentre, in seconds after the event's GPS time.

    @property
    def mass_1(self) -> Array:
        return primary_mass(self.chirp_mass, self.mass_ratio)

    @property
    def mass_2(self) -> Array:
        return self.mass_1 * self.mass_ratio

    @property
    def chi_eff(self) -> Array:
        return effective_spin(self.mass_ratio, self.chi_1, self.chi_2)

    @property
    def intrinsic(self) -> tuple[Array, ...]:
        return self.chirp_mass, self.mass_ratio, self.chi_1, self.chi_2

    @property
    def binaries(self) -> Array:
        """The intrinsic parameters as the columns of one matrix."""
        return np.column_stack(self.intrinsic)


@dataclass(frozen=True)
class TidalSource(Source):
    lambda_1: Array  # Dimensionless tidal deformabilities.
    lambda_2: Array

    @property
    def intrinsic(self) -> tuple[Array, ...]:
        return *super().intrinsic, self.lambda_1, self.lambda_2

    @property
    def lambda_tilde(self) -> Array:
        """The combination that enters the phase first."""
        q = self.mass_ratio
        total = (1 + 12 * q) * self.lambda_1 + (q + 12) * q**4 * self.lambda_2
        return 16 / 13 * total / (1 + q) ** 5


def assemble(binaries: Array, extrinsic: Array) -> Source:
    """Sources from `Source.binaries`, and the columns from `distance` to `time`."""
    kind = Source if binaries.shape[1] == 4 else TidalSource
    return kind.from_matrix(np.hstack([binaries[:, :4], extrinsic, binaries[:, 4:]]))


def effective_spin(mass_ratio: Array, chi_1: Array, chi_2: Array) -> Array:
    return (chi_1 + mass_ratio * chi_2) / (1 + mass_ratio)


def primary_mass(chirp_mass: Array, mass_ratio: Array) -> Array:
    return chirp_mass * (1 + mass_ratio) ** 0.2 * mass_ratio**-0.6


def secondary_spin_range(mean_spin: Array, weight: Array) -> tuple[Array, Array]:
    """The lowest chi_2, and the length of its range, that keep both spins within (-1, 1).

    `mean_spin` is (chi_1 + weight chi_2) / (1 + weight): chi_eff, if `weight` is the mass ratio.
    """
    total = (1 + weight) * mean_spin
    lowest = np.maximum((total - 1) / weight, -1)
    return lowest, np.minimum((total + 1) / weight, 1) - lowest


def spins_from_mean(mean_spin: Array, cumulative: Array, weight: Array) -> tuple[Array, Array]:
    """chi_1 and chi_2, where `cumulative` is the paper's C_2z at fixed `mean_spin`."""
    lowest, length = secondary_spin_range(mean_spin, weight)
    chi_2 = lowest + cumulative * length
    return (1 + weight) * mean_spin - weight * chi_2, chi_2


def log_spin_jacobian(mean_spin: Array, weight: Array) -> Array:
    """ln |d(mean_spin, C_2z) / d(chi_1, chi_2)|."""
    return -np.log((1 + weight) * secondary_spin_range(mean_spin, weight)[1])
