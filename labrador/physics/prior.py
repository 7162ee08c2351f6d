"""The inference prior of the paper (section IV B), normalized so that evidences mean something."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import quad

from labrador.arrays import Array
from labrador.physics.source import Source, log_spin_jacobian

# Inclination, longitude, latitude, polarization and phase.
_ANGULAR_VOLUME = 2 * (2 * np.pi) * 2 * np.pi * (2 * np.pi)


def log_orientation_and_spin_density(source: Source) -> Array:
    """Isotropic, and uniform in chi_eff and C_2z. The simulation proposal shares this factor."""
    return log_spin_jacobian(source.chi_eff, source.mass_ratio) - np.log(2 * _ANGULAR_VOLUME)


def _mass_ratio_profile(mass_ratio: Any) -> Any:
    """|d(m_1, m_2) / d(chirp mass, q)| over the chirp mass."""
    return (1 + mass_ratio) ** 0.4 * mass_ratio**-1.2


@dataclass(frozen=True)
class Prior:
    """Uniform in detector-frame component masses, luminosity volume and geocentre time."""

    chirp_mass_range: tuple[float, float]
    mass_ratio_min: float = 0.1
    distance_max: float = 15_000.0
    time_window: float = 0.25  # To either side of the event's GPS time.

    def contains(self, source: Source) -> Array:
        """Whether each source has prior support. A row with a NaN has none."""
        return (
            np.isfinite(source.to_matrix()).all(axis=1)
            & (source.chirp_mass >= self.chirp_mass_range[0])
            & (source.chirp_mass <= self.chirp_mass_range[1])
            & (source.mass_ratio >= self.mass_ratio_min)
            & (source.mass_ratio <= 1)
            & (np.abs(source.chi_1) < 1)
            & (np.abs(source.chi_2) < 1)
            & (source.distance > 0)
            & (source.distance <= self.distance_max)
            & (np.abs(source.time) <= self.time_window)
        )

    @cached_property
    def _log_volume(self) -> float:
        low, high = self.chirp_mass_range
        masses = (high**2 - low**2) / 2 * quad(_mass_ratio_profile, self.mass_ratio_min, 1)[0]
        return float(np.log(masses * self.distance_max**3 / 3 * 2 * self.time_window))

    def log_density(self, source: Source) -> Array:
        """For sources that the prior `contains`; beyond its bounds this continues the formula."""
        return (
            np.log(source.chirp_mass * _mass_ratio_profile(source.mass_ratio) * source.distance**2)
            + log_orientation_and_spin_density(source)
            - self._log_volume
        )
