"""Coordinates for masses and spins (section III A 2).

Each system maps (chirp mass, mass ratio, chi_1, chi_2) to four columns. `log_jacobian` is that of
`forward`, and `inverse` gives NaN for a point that no binary maps to.

The data measure one weighted mean of the two spins. C_2z is what they leave free: the place of
chi_2, from 0 to 1, among the values that keep both spins within (-1, 1) at that mean.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.model import post_newtonian
from labrador.model.source import (
    Source,
    log_spin_jacobian,
    secondary_spin_range,
    spins_from_mean,
)

Intrinsic = tuple[Array, Array, Array, Array]  # Chirp mass, mass ratio, chi_1, chi_2: each (n,).

_NEWTON_STEPS = 8  # Each doubles the digits, from a start that lacks only the 1PN term.


def _cumulative_spin(mean_spin: Array, chi_2: Array, weight: Array) -> Array:
    lowest, length = secondary_spin_range(mean_spin, weight)
    return (chi_2 - lowest) / length


@dataclass(frozen=True)
class MergerCoordinates:
    """(chirp mass, ln q, chi_eff, C_2z), for heavy binaries."""

    chirp_mass_range: tuple[float, float]
    mass_ratio_min: float

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [self.chirp_mass_range, (np.log(self.mass_ratio_min), 0), (-1, 1), (0, 1)]

    def forward(self, source: Source) -> Array:
        cumulative = _cumulative_spin(source.chi_eff, source.chi_2, source.mass_ratio)
        return np.column_stack(
            [source.chirp_mass, np.log(source.mass_ratio), source.chi_eff, cumulative]
        )

    def inverse(self, points: Array) -> Intrinsic:
        chirp_mass, log_mass_ratio, chi_eff, cumulative = points.T
        mass_ratio = np.exp(log_mass_ratio)
        return chirp_mass, mass_ratio, *spins_from_mean(chi_eff, cumulative, mass_ratio)

    def log_jacobian(self, source: Source) -> Array:
        return log_spin_jacobian(source.chi_eff, source.mass_ratio) - np.log(source.mass_ratio)


@dataclass(frozen=True)
class InspiralCoordinates:
    """(mu_1, mu_2, q, C_2z), after Lee, Morisaki & Tagoshi (2022), for light binaries.

    mu_1 and mu_2 are the two best-measured combinations of the 0PN, 1PN and 1.5PN terms of the
    phase. Here C_2z is taken at fixed beta, the mean of the spins in the 1.5PN term, where the
    prior's is at fixed chi_eff.
    """

    axes: Array  # (3, 2): mu = PN coefficients @ axes.
    mass_ratio_min: float

    @classmethod
    def from_metric(cls, metric: Array, mass_ratio_min: float) -> Self:
        """Take the two best-measured combinations, scaled so that their errors are 1 / SNR.

        `metric` is (3, 3): see `Representation.inspiral_metric`.
        """
        values, vectors = np.linalg.eigh(metric)
        axes = (vectors * np.sqrt(np.abs(values)))[:, [2, 1]]
        return cls(axes * np.sign(axes[2]), mass_ratio_min)

    @property
    def bounds(self) -> list[tuple[float, float]]:
        return [(-np.inf, np.inf), (-np.inf, np.inf), (self.mass_ratio_min, 1), (0, 1)]

    @property
    def _spinless(self) -> Array:
        """The combination of mu_1 and mu_2 that has no 1.5PN part."""
        return np.array([self.axes[2, 1], -self.axes[2, 0]])

    @staticmethod
    def _mean_spin(source: Source) -> tuple[Array, Array]:
        """beta, scaled to run from -1 to 1; and the weight in it of chi_2 over that of chi_1."""
        weight_1, weight_2 = post_newtonian.spin_weights(source.mass_ratio)
        weight = weight_2 / weight_1
        return (source.chi_1 + weight * source.chi_2) / (1 + weight), weight

    def forward(self, source: Source) -> Array:
        mean_spin, weight = self._mean_spin(source)
        mu = post_newtonian.coefficients(*source.masses_and_spins) @ self.axes
        cumulative = _cumulative_spin(mean_spin, source.chi_2, weight)
        return np.column_stack([mu, source.mass_ratio, cumulative])

    def inverse(self, points: Array) -> Intrinsic:
        mu, mass_ratio, cumulative = points[:, :2], points[:, 2], points[:, 3]
        # With y = 1 / chirp mass, the spinless combination reads a y^(5/3) + b y = 1. Where that
        # has a root both terms are positive, so Newton's method descends to it from the first's.
        newtonian, first, _ = post_newtonian.mass_terms(np.ones(1), mass_ratio)
        on_newtonian, on_first = self.axes[:2] @ self._spinless
        target = mu @ self._spinless
        a, b = on_newtonian * newtonian / target, on_first * first / target
        y = np.where(a > 0, a, np.nan) ** -0.6
        for _ in range(_NEWTON_STEPS):
            curved = a * np.cbrt(y) ** 2
            y -= ((curved + b) * y - 1) / (5 / 3 * curved + b)

        newtonian, first, tail = post_newtonian.mass_terms(1 / y, mass_ratio)
        remainder = mu[:, 1] - self.axes[0, 1] * newtonian - self.axes[1, 1] * first
        beta = remainder / (self.axes[2, 1] * tail) + 4 * np.pi
        weight_1, weight_2 = post_newtonian.spin_weights(mass_ratio)
        mean_spin = beta / (weight_1 + weight_2)
        mean_spin[np.abs(mean_spin) >= 1] = np.nan
        return 1 / y, mass_ratio, *spins_from_mean(mean_spin, cumulative, weight_2 / weight_1)

    def log_jacobian(self, source: Source) -> Array:
        """At fixed q, the spinless combination depends on the chirp mass alone. So the determinant
        is its derivative, times that of the 1.5PN term by the mean spin, times the spins' own."""
        newtonian, first, tail = post_newtonian.mass_terms(source.chirp_mass, source.mass_ratio)
        on_newtonian, on_first = self.axes[:2] @ self._spinless
        by_mass = (5 / 3 * on_newtonian * newtonian + on_first * first) / source.chirp_mass
        weight_1, weight_2 = post_newtonian.spin_weights(source.mass_ratio)
        by_mean_spin = tail * (weight_1 + weight_2)
        return np.log(np.abs(by_mass * by_mean_spin)) + log_spin_jacobian(*self._mean_spin(source))
