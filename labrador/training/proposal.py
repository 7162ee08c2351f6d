"""The distribution that simulations are drawn from (table I), as a map from the unit cube."""

from dataclasses import dataclass, replace

import numpy as np

from labrador.arrays import Array
from labrador.config import Config
from labrador.physics.detectors import Network
from labrador.physics.prior import Prior, log_orientation_and_spin_density
from labrador.physics.source import Source, spins_from_mean

DIMENSIONS = 11

# Features ignore the overall time, so this only has to spread mergers across the fit's lattice.
_TIME_WINDOW = 0.05
_MARGIN = 1e-6  # Keeps every parameter strictly inside its range in single precision.


def _log_uniform(uniform: Array, low: float, high: float) -> Array:
    return low * (high / low) ** uniform


def _single(values: Array) -> Array:
    """Round to what a chunk stores, so that the stored source is the one that was simulated."""
    return values.astype(np.float32).astype(np.float64)


@dataclass(frozen=True)
class Proposal:
    """Log-uniform in the masses, and uniform in the inverse of a nominal SNR."""

    config: Config

    def at_unit_distance(self, cube: Array) -> Source:
        """Sources at 1 Mpc, from points of shape (n, DIMENSIONS); `place` then moves them."""
        settings = self.config.proposal
        cube = np.clip(cube, _MARGIN, 1 - _MARGIN)
        mass_ratio = _log_uniform(cube[:, 2], settings.mass_ratio_min, 1)
        chi_1, chi_2 = np.clip(
            spins_from_mean(2 * cube[:, 3] - 1, cube[:, 8], mass_ratio), _MARGIN - 1, 1 - _MARGIN
        )
        source = Source(
            chirp_mass=_log_uniform(cube[:, 1], *settings.chirp_mass),
            mass_ratio=mass_ratio,
            chi_1=chi_1,
            chi_2=chi_2,
            distance=np.ones(len(cube)),
            cos_inclination=2 * cube[:, 4] - 1,
            longitude=2 * np.pi * cube[:, 5],
            sin_latitude=2 * cube[:, 6] - 1,
            polarization=np.pi * cube[:, 7],
            phase=2 * np.pi * cube[:, 9],
            time=_TIME_WINDOW * (2 * cube[:, 10] - 1),
        )
        return Source.from_matrix(_single(source.to_matrix()))

    def place(self, cube: Array, source: Source, network_snr: Array) -> tuple[Source, Array]:
        """Move sources whose SNR at 1 Mpc is `network_snr`; give them and their log density."""
        settings = self.config.proposal
        reach = network_snr
        if settings.distance == "primary":
            response = Network.of((self.config.features.primary,)).response(source)[:, 0]
            reach = settings.chirp_distance_scale * source.chirp_mass ** (5 / 6) * np.abs(response)
        nearest, farthest = reach / settings.snr[1], reach / settings.snr[0]
        source = replace(source, distance=_single(nearest + cube[:, 0] * (farthest - nearest)))
        volume = (
            source.chirp_mass
            * np.log(settings.chirp_mass[1] / settings.chirp_mass[0])
            * source.mass_ratio
            * -np.log(settings.mass_ratio_min)
            * (farthest - nearest)
            * (2 * _TIME_WINDOW)
        )
        return source, log_orientation_and_spin_density(source) - np.log(volume)

    @property
    def prior(self) -> Prior:
        """The inference prior that training reweights to."""
        return Prior(self.config.proposal.chirp_mass, self.config.proposal.mass_ratio_min)
