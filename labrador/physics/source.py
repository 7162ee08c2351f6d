"""The named parameters of a binary and of a source, and the usual combinations of them.

A *binary* has the intrinsic parameters, on which the shape of the waveform depends. A *source* is a
binary with a place, an orientation and a time. Every field is an array of shape (n,).
"""

from dataclasses import dataclass, fields

import numpy as np

from labrador.arrays import Array, Batch


@dataclass(frozen=True)
class Binary(Batch):
    """Two point masses, with spins along their orbital angular momentum."""

    chirp_mass: Array  # Solar masses, detector frame.
    mass_ratio: Array  # mass_2 / mass_1, at most 1.
    chi_1: Array  # Dimensionless spins, from -1 to 1.
    chi_2: Array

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
    def masses_and_spins(self) -> tuple[Array, Array, Array, Array]:
        """The arguments of the post-Newtonian formulas."""
        return self.chirp_mass, self.mass_ratio, self.chi_1, self.chi_2

    @property
    def deformabilities(self) -> dict[str, Array]:
        return {}

    def placed(self, **extrinsic: Array) -> "Source":
        """These binaries as sources, given the fields of `EXTRINSIC`."""
        kind = TidalSource if self.deformabilities else Source
        return kind(**self.columns() | extrinsic)


@dataclass(frozen=True)
class TidalBinary(Binary):
    lambda_1: Array  # Dimensionless tidal deformabilities.
    lambda_2: Array

    @property
    def deformabilities(self) -> dict[str, Array]:
        return {"lambda_1": self.lambda_1, "lambda_2": self.lambda_2}

    @property
    def lambda_tilde(self) -> Array:
        """The combination that enters the phase first."""
        q = self.mass_ratio
        total = (1 + 12 * q) * self.lambda_1 + (q + 12) * q**4 * self.lambda_2
        return 16 / 13 * total / (1 + q) ** 5


@dataclass(frozen=True)
class Source(Binary):
    """Every density in the package is taken in these variables. Angles are in radians.

    The sky position is fixed to the Earth: sidereal time enters only when `ra` is written.
    """

    distance: Array  # Luminosity distance, Mpc.
    cos_inclination: Array
    longitude: Array
    sin_latitude: Array
    polarization: Array
    phase: Array  # Orbital phase at the waveform's reference frequency.
    time: Array  # Merger at the geocentre, in seconds after the event's GPS time.

    @property
    def binary(self) -> Binary:
        return make_binary(*self.masses_and_spins, **self.deformabilities)


@dataclass(frozen=True)
class TidalSource(TidalBinary, Source):
    """Its fields are those of `Source`, and then the deformabilities."""


EXTRINSIC = tuple(field.name for field in fields(Source)[len(fields(Binary)) :])


def make_binary(
    chirp_mass: Array, mass_ratio: Array, chi_1: Array, chi_2: Array, **deformabilities: Array
) -> Binary:
    kind = TidalBinary if deformabilities else Binary
    return kind(chirp_mass, mass_ratio, chi_1, chi_2, **deformabilities)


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
