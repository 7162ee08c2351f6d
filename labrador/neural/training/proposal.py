"""The distribution that simulations are drawn from (table I), as a map from the unit cube."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from labrador.arrays import Array
from labrador.model.detectors import Network, line_of_sight
from labrador.model.prior import Prior, log_orientation_and_spin_density
from labrador.model.source import Source, spins_from_mean
from labrador.neural.config import Config

# The columns of the cube: distance, chirp mass, mass ratio, chi_eff, inclination, two for the sky,
# polarization, C_2z, phase and time. A Halton sequence is most even in its first few, so those go
# to what changes the signal most.
DIMENSIONS = 11

# Features ignore the overall time, so this only has to spread mergers across the fit's lattice.
_TIME_WINDOW = 0.05  # Seconds to either side.
_MARGIN = 1e-6  # Keeps every parameter strictly inside its range in single precision.
_COSINES = np.linspace(-1, 1, 2001)  # Edges of cells. The density is exactly constant in each.


def _log_uniform(uniform: Array, low: float, high: float) -> Array:
    return low * (high / low) ** uniform


def _single(values: Array) -> Array:
    """Round to what a chunk stores, so that the stored source is the one that was simulated."""
    return values.astype(np.float32).astype(np.float64)


@dataclass(frozen=True)
class Proposal:
    """Log-uniform in the masses, and uniform in the inverse of a nominal SNR.

    At a given SNR the prior favours an orientation by the cube of its response. The data hardly
    show the orientation, so no counterweight can level that; `orientation_power` does, by drawing
    face-on and overhead sources more often.
    """

    config: Config

    @cached_property
    def _cumulative(self) -> Array:
        """Of the cosine of the inclination or of the zenith angle: each sets the response alike."""
        middles = (_COSINES[1:] + _COSINES[:-1]) / 2
        squared_response = (1 + middles**2) ** 2 / 4 + middles**2
        sums = np.cumsum(squared_response ** (self.config.proposal.orientation_power / 2))
        return np.append(0, sums / sums[-1])

    def _log_preference(self, cosine: Array) -> Array:
        """The density of such a cosine, over that of isotropy."""
        cell = np.clip(np.searchsorted(_COSINES, cosine), 1, len(_COSINES) - 1) - 1
        return np.log(np.diff(self._cumulative)[cell] * (len(_COSINES) - 1))

    @cached_property
    def _sky_frame(self) -> Array:
        """Rows: two horizontal directions, and the zenith between the detectors."""
        first, second = Network.of(self.config.detectors).locations
        zenith, side = first + second, np.cross(first, second)
        frame = np.array([side, np.cross(zenith, side), zenith])
        return frame / np.linalg.norm(frame, axis=1, keepdims=True)

    def _orientation(self, cube: Array) -> tuple[Array, Array, Array]:
        """cos(inclination), longitude and sin(latitude), from three columns."""
        if not self.config.proposal.orientation_power:
            return 2 * cube[:, 0] - 1, 2 * np.pi * cube[:, 1], 2 * cube[:, 2] - 1
        cos_inclination, height = np.interp(cube[:, ::2].T, self._cumulative, _COSINES)
        x, y, z = (line_of_sight(2 * np.pi * cube[:, 1], height) @ self._sky_frame).T
        return cos_inclination, np.arctan2(y, x) % (2 * np.pi), np.clip(z, _MARGIN - 1, 1 - _MARGIN)

    def at_unit_distance(self, cube: Array) -> Source:
        """Sources at 1 Mpc, from points of shape (n, DIMENSIONS); `place` then moves them."""
        settings = self.config.proposal
        cube = np.clip(cube, _MARGIN, 1 - _MARGIN)
        mass_ratio = _log_uniform(cube[:, 2], settings.mass_ratio_min, 1)
        chi_1, chi_2 = np.clip(
            spins_from_mean(2 * cube[:, 3] - 1, cube[:, 8], mass_ratio), _MARGIN - 1, 1 - _MARGIN
        )
        cos_inclination, longitude, sin_latitude = self._orientation(cube[:, 4:7])
        source = Source(
            chirp_mass=_log_uniform(cube[:, 1], *settings.chirp_mass),
            mass_ratio=mass_ratio,
            chi_1=chi_1,
            chi_2=chi_2,
            distance=np.ones(len(cube)),
            cos_inclination=cos_inclination,
            longitude=longitude,
            sin_latitude=sin_latitude,
            polarization=np.pi * cube[:, 7],
            phase=2 * np.pi * cube[:, 9],
            time=_TIME_WINDOW * (2 * cube[:, 10] - 1),
        )
        return Source.from_matrix(_single(source.to_matrix()))

    def distances(self, source: Source, network_snr: Array | None = None) -> tuple[Array, Array]:
        """The nearest and the farthest. `network_snr` is at 1 Mpc, and table I does without it."""
        settings, reach = self.config.proposal, network_snr
        if settings.distance == "primary":
            response = Network.of((self.config.features.primary,)).response(source)[:, 0]
            reach = settings.chirp_distance_scale * source.chirp_mass ** (5 / 6) * np.abs(response)
        assert reach is not None
        return reach / settings.snr[1], reach / settings.snr[0]

    def place(self, cube: Array, source: Source, network_snr: Array | None = None) -> Source:
        nearest, farthest = self.distances(source, network_snr)
        return replace(source, distance=_single(nearest + cube[:, 0] * (farthest - nearest)))

    def contains(self, source: Source, network_snr: Array | None = None) -> Array:
        nearest, farthest = self.distances(source, network_snr)
        return (
            self.prior.contains_intrinsic(source)
            & (nearest <= source.distance)
            & (source.distance <= farthest)
            & (np.abs(source.time) <= _TIME_WINDOW)
        )

    def log_density(self, source: Source, network_snr: Array | None = None) -> Array:
        """For sources that the proposal `contains`."""
        settings = self.config.proposal
        nearest, farthest = self.distances(source, network_snr)
        volume = (
            source.chirp_mass
            * np.log(settings.chirp_mass[1] / settings.chirp_mass[0])
            * source.mass_ratio
            * -np.log(settings.mass_ratio_min)
            * (farthest - nearest)
            * (2 * _TIME_WINDOW)
        )
        height = line_of_sight(source.longitude, source.sin_latitude) @ self._sky_frame[2]
        preference = self._log_preference(height) + self._log_preference(source.cos_inclination)
        return log_orientation_and_spin_density(source) + preference - np.log(volume)

    @property
    def prior(self) -> Prior:
        """The inference prior that training reweights to."""
        return Prior(self.config.proposal.chirp_mass, self.config.proposal.mass_ratio_min)
