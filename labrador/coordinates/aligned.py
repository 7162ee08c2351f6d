"""Coordinates for the masses and aligned spins that span what a prior allows, and no more.

The data measure the chirp mass and the mean spin far better than the rest. So a row has

    ln(chirp mass);
    the mean spin, from -1 to 1;
    and *levels*, each from 0 to 1: the place of ln q among the values that are allowed at this
    chirp mass, from the top; C_2z, that of chi_2 among those allowed at this mean spin; and the
    quantile of each deformability, or of the eccentricity.

For the mean, each spin is scaled to run from -1 to 1 over its range, and counts by how far it can
move chi_eff. If both ranges are from -chi_max to chi_max, it is chi_eff / chi_max.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from labrador.arrays import Array
from labrador.model.prior import Prior
from labrador.model.source import (
    Binary,
    log_spin_jacobian,
    make_binary,
    secondary_spin_range,
    spins_from_mean,
)

_LEAST_WEIGHT = 1e-4  # Of one spin against the other, which keeps their coordinates invertible.


@dataclass(frozen=True)
class Space:
    """Its parameters are a `Binary`. See `richer` for those with more levels."""

    prior: Prior

    n_added: ClassVar[int] = 0  # Levels beyond those of a `Binary`.
    is_mirrored: ClassVar[bool] = False  # See `adaptive.target.Chart`.

    @property
    def n_aligned(self) -> int:
        return 4 + len(self.prior.further)

    @property
    def n_dimensions(self) -> int:
        return self.n_aligned + self.n_added

    @property
    def azimuths(self) -> list[int]:
        """The columns that are periodic."""
        return []

    @cached_property
    def _spin_scales(self) -> tuple[Array, Array]:
        """The middle and the half width of each spin's range, shape (2, 1)."""
        low, high = np.array(self.prior.spin_ranges).T[..., None]
        return (high + low) / 2, (high - low) / 2

    def _spin_weight(self, mass_ratio: Array) -> Array:
        first, second = self._spin_scales[1]
        return np.clip(mass_ratio * second / first, _LEAST_WEIGHT, 1 / _LEAST_WEIGHT)

    def _scaled_spins(self, binary: Binary) -> Array:
        middle, half = self._spin_scales
        return np.asarray(([binary.chi_1, binary.chi_2] - middle) / half)

    def mean_spin(self, binary: Binary) -> Array:
        (first, second), weight = self._scaled_spins(binary), self._spin_weight(binary.mass_ratio)
        return np.asarray((first + weight * second) / (1 + weight))

    def binary(self, rows: Array) -> Binary:
        """Beyond the range of the mean spin it gives spins outside the prior."""
        chirp_mass, (middle, half) = np.exp(np.minimum(rows[:, 0], 100)), self._spin_scales
        top, length = self.prior.log_ratio_interval(chirp_mass)
        mass_ratio = np.exp(top - rows[:, 2] * length)
        scaled = spins_from_mean(rows[:, 1], rows[:, 3], self._spin_weight(mass_ratio))
        chi_1, chi_2 = middle + half * np.array(scaled)
        levels = zip(self.prior.further.items(), rows[:, 4:].T, strict=False)
        further = {name: marginal.quantile(level) for (name, marginal), level in levels}
        return make_binary(chirp_mass, mass_ratio, chi_1, chi_2, **further)

    def binary_of(self, parameters: Any) -> Binary:
        return parameters

    def parameters(self, rows: Array) -> Any:
        return self.binary(rows)

    def rows(self, parameters: Any) -> Array:
        """The inverse of `parameters`."""
        binary, prior = self.binary_of(parameters), self.prior
        (top, length), mean = prior.log_ratio_interval(binary.chirp_mass), self.mean_spin(binary)
        lowest, room = secondary_spin_range(mean, self._spin_weight(binary.mass_ratio))
        levels = [
            (top - np.log(binary.mass_ratio)) / length,
            (self._scaled_spins(binary)[1] - lowest) / room,
            *(prior.further[name].level(values) for name, values in binary.further.items()),
        ]
        return np.column_stack([np.log(binary.chirp_mass), mean, *levels])

    def log_prior(self, binary: Binary) -> Array:
        """The prior's density in the rows. It is uniform in any added levels."""
        mean = np.clip(self.mean_spin(binary), -1 + 1e-12, 1 - 1e-12)
        volume = binary.chirp_mass * binary.mass_ratio * self._spin_scales[1].prod()
        volume *= self.prior.log_ratio_interval(binary.chirp_mass)[1]
        log_volume = np.log(volume) - log_spin_jacobian(mean, self._spin_weight(binary.mass_ratio))
        return np.asarray(self.prior.log_intrinsic_density(binary) + log_volume)

    def features(self, rows: Array) -> Array:
        """Columns in which a posterior may be smoother than in a chart."""
        return rows[:, 2 : self.n_aligned]

    def added_phase(self, rows: Array) -> Array:
        """Measures of what the added levels do to the phase, of shape (measures, n)."""
        return np.abs(2 * rows[:, -1:].T - 1)


@dataclass(frozen=True)
class Cube:
    """The unit cube, stretched over the rows whose chirp masses are within `span`.

    Its points are spread more evenly over distinct signals than the prior's own draws.
    """

    space: Space
    span: tuple[float, float]

    @property
    def _sides(self) -> Array:
        return np.array([np.log(self.span[1] / self.span[0]), 2])

    def rows(self, cube: Array) -> Array:
        return np.hstack([[np.log(self.span[0]), -1] + cube[:, :2] * self._sides, cube[:, 2:]])

    def binary(self, cube: Array) -> Binary:
        return self.space.binary(self.rows(cube))

    def log_prior(self, binary: Binary) -> Array:
        return np.asarray(self.space.log_prior(binary) + np.log(self._sides.prod()))
