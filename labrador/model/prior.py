"""The inference priors, normalized so that evidences mean something.

The defaults are the paper's (section IV B).
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from labrador.arrays import Array
from labrador.model.cosmology import PLANCK15, comoving_share
from labrador.model.detectors import sidereal_angle
from labrador.model.limits import PAPER_RANGES
from labrador.model.marginal import Marginal
from labrador.model.source import Binary, Source, effective_spin, log_spin_jacobian
from labrador.model.splines import Spline

# Inclination, longitude, latitude, polarization and phase.
_ANGULAR_VOLUME = 2 * (2 * np.pi) * 2 * np.pi * (2 * np.pi)
_POLE = np.pi / 2 - 1e-7  # At a pole itself there is no north to count the polarization from.

# A prior uniform in volume holds far more sources than can be heard, and the data say nothing of
# them. Posteriors and evidences leave out those with an optimal network SNR below this.
FAINTEST_SNR = 2.0

# The angles and their ranges, over which they are uniform unless `Prior.marginals` has them.
ANGLES = {
    **dict.fromkeys(("phi_12", "phi_jl", "ra", "phase"), (0.0, 2 * np.pi)),
    **dict.fromkeys(("cos_theta_jn", "sin_dec"), (-1.0, 1.0)),
    "psi": (0.0, np.pi),
}


def log_orientation_and_spin_density(source: Source) -> Array:
    """Isotropic, and uniform in chi_eff and C_2z. The simulation proposal shares this factor."""
    return log_spin_jacobian(source.chi_eff, source.mass_ratio) - np.log(2 * _ANGULAR_VOLUME)


def _mass_ratio_profile(mass_ratio: Any) -> Any:
    """|d(m_1, m_2) / d(chirp mass, q)| over the chirp mass."""
    return (1 + mass_ratio) ** 0.4 * mass_ratio**-1.2


@dataclass(frozen=True)
class Prior:
    """Uniform in detector-frame component masses and in geocentre time, and isotropic.

    A prior is a density and its support. A user's own overrides both: see `priors.tabulated`.
    """

    chirp_mass_range: tuple[float, float]  # Solar masses, detector frame.
    mass_ratio_min: float = PAPER_RANGES.mass_ratio_min
    distance_max: float = PAPER_RANGES.distance_max  # Mpc.
    time_window: float = 0.25  # Seconds to either side of the event's GPS time.
    # "isotropic" is the aligned part of spins uniform in magnitude and direction.
    spins: Literal["flat_chi_eff", "isotropic"] = "flat_chi_eff"
    spin_max: float = 1.0
    volume: Literal["luminosity", "comoving"] = "luminosity"
    deformability_max: float | None = None  # Each is uniform up to this; without it, no tides.
    sky: tuple[float, float] | None = None  # A known right ascension and declination, in radians.
    eccentricity_max: float | None = None  # It is uniform up to this; without it, zero.
    cosmology: str = PLANCK15

    @property
    def marginals(self) -> Mapping[str, Marginal]:
        """Of any of the `ANGLES`, `distance` and `time` that has a prior of its own."""
        return {}

    @property
    def restricts_orientation(self) -> bool:
        """Whether it has a prior on the phase or on what is degenerate with that."""
        return False

    @property
    def for_a_guide(self) -> Self:
        """Without what depends on a waveform's zero of time and of phase."""
        return self

    @property
    def relaxed(self) -> Self:
        """With only what means the same to every waveform, for one that stands in for another."""
        return self

    @property
    def isotropic(self) -> "Prior":
        """With the usual priors of all that is extrinsic, but for a known position."""
        return self

    @property
    def time_range(self) -> tuple[float, float]:
        own = self.marginals.get("time")
        return (own.low, own.high) if own else (-self.time_window, self.time_window)

    def log_correction(self, source: Source) -> Array:
        """What the coordinates' density and the extrinsic integrals leave out of the prior."""
        return np.zeros(len(source))

    def angle_at(self, name: str, level: Array) -> Array:
        """One of the `ANGLES`, at these quantiles."""
        (low, high), own = ANGLES[name], self.marginals.get(name)
        return own.quantile(level) if own else low + (high - low) * level

    def angle_level(self, name: str, angle: Array) -> Array:
        """The inverse of `angle_at`."""
        (low, high), own = ANGLES[name], self.marginals.get(name)
        if own is None:
            return (angle - low) / (high - low)
        return own.level(angle if low else own.on_branch(angle, high))

    def near_chirp_mass(self, chirp_mass: float) -> tuple[float, float]:
        """Where in ln(chirp mass) to look for a signal like this, and how far at most."""
        return float(np.log(chirp_mass)), np.inf

    def chirp_mass_share(self, ends: Array) -> Array:
        """The probability between each pair of `ends`, shape (n, 2)."""
        low, high = self.chirp_mass_range
        return np.asarray(np.diff(np.clip(ends, low, high) ** 2)[:, 0] / (high**2 - low**2))

    @property
    def typical_squared_mass(self) -> float:
        """One over the mean of (chirp mass)^-2."""
        low, high = self.chirp_mass_range
        return float((high**2 - low**2) / (2 * np.log(high / low)))

    def log_ratio_interval(self, chirp_mass: Array) -> tuple[Array | float, Array | float]:
        """The highest ln q that is allowed at each chirp mass, and how much lower it can be."""
        return 0.0, float(-np.log(self.mass_ratio_min))

    @property
    def spin_ranges(self) -> list[tuple[float, float]]:
        """Of chi_1 and chi_2."""
        return [(-self.spin_max, self.spin_max)] * 2

    @cached_property
    def further(self) -> dict[str, Marginal]:
        """Of each of `Binary.further`."""
        tides = dict.fromkeys(("lambda_1", "lambda_2"), self.deformability_max)
        maxima = {**tides, "eccentricity": self.eccentricity_max}
        return {name: Marginal.uniform(0, most) for name, most in maxima.items() if most}

    @property
    def extras(self) -> dict[str, Marginal]:
        """Of each of `Binary.extras`."""
        return {}

    def described(self) -> dict[str, Any]:
        """For a result's summary."""
        description = {item.name: getattr(self, item.name) for item in fields(Prior)}
        del description["sky"], description["eccentricity_max"], description["cosmology"]
        description["chirp_mass_range"] = [*self.chirp_mass_range]
        if self.cosmology != PLANCK15 and self.volume == "comoving":
            description["cosmology"] = self.cosmology
        return description | ({"sky": [*self.sky]} if self.sky else {})

    def known_position(self, gps: float) -> tuple[float, float] | None:
        """`sky` as the longitude and sin(latitude) that lie under it at this time."""
        if self.sky is None:
            return None
        longitude = (self.sky[0] - sidereal_angle(gps, np.zeros(1))[0]) % (2 * np.pi)
        return float(longitude), float(np.sin(np.clip(self.sky[1], -_POLE, _POLE)))

    def in_plane_spin(self, chi: Array, level: Array, body: int = 0) -> Array:
        """The size of a spin's part in the orbital plane, at this quantile of its prior given the
        aligned part `chi`. The heavier `body` is 0.

        It is uniform on the disk that `chi` leaves, as in cogwheel's `IASPrior`. For isotropic
        spins of uniform magnitude a, the density in space goes as 1 / a^2, so ln a is uniform.
        """
        least, most = self._squared_spin_range(chi)
        if self.spins == "isotropic":
            return np.sqrt(least * np.expm1(level * np.log(most / least)))
        return np.sqrt(level * (most - least))

    def in_plane_sizes(self, binary: Binary, first: Array, second: Array) -> tuple[Array, Array]:
        """Of both spins, at these levels."""
        return self.in_plane_spin(binary.chi_1, first), self.in_plane_spin(binary.chi_2, second, 1)

    def draw_in_plane_sizes(self, binary: Binary, rng: np.random.Generator) -> tuple[Array, Array]:
        """From the prior, given the aligned spins."""
        return self.in_plane_sizes(binary, *rng.random((2, len(binary))))

    def in_plane_level(self, chi: Array, size: Array, body: int = 0) -> Array:
        """The inverse of `in_plane_spin`."""
        least, most = self._squared_spin_range(chi)
        if self.spins == "isotropic":
            return np.log1p(size**2 / least) / np.log(most / least)
        return size**2 / (most - least)

    def _squared_spin_range(self, chi: Array) -> tuple[Array, float]:
        most = self.spin_max**2 * (1 - 1e-9)  # LAL refuses a spin that rounds to above one.
        return np.clip(chi**2, 1e-30, most * (1 - 1e-12)), most

    def contains_intrinsic(self, binary: Binary) -> Array:
        is_inside = (
            (binary.chirp_mass >= self.chirp_mass_range[0])
            & (binary.chirp_mass <= self.chirp_mass_range[1])
            & (binary.mass_ratio >= self.mass_ratio_min)
            & (binary.mass_ratio <= 1)
            & (np.abs(binary.chi_1) < self.spin_max)
            & (np.abs(binary.chi_2) < self.spin_max)
        )
        for name, values in binary.further.items():
            most = self.further[name].high if name in self.further else 0
            is_inside &= (values >= 0) & (values <= most)
        return is_inside

    def contains(self, source: Source) -> Array:
        """Whether each source has prior support. A row with a NaN has none."""
        return (
            np.isfinite(replace(source, calibration=None).to_matrix()).all(axis=1)
            & self.contains_intrinsic(source)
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
        return float(np.log(masses * self.spin_max**2))

    def log_intrinsic_density(self, binary: Binary) -> Array:
        """In the masses and aligned spins of `binary`, and in the quantiles of `further`."""
        chirp_mass, mass_ratio = binary.chirp_mass, binary.mass_ratio
        spins = np.array([binary.chi_1, binary.chi_2]) / self.spin_max
        if self.spins == "isotropic":
            # The density has an integrable peak at zero, which the floor keeps finite.
            of_spins = np.log(-np.log(np.maximum(np.abs(spins), 1e-300)) / 2).sum(axis=0)
        else:
            of_spins = log_spin_jacobian(effective_spin(mass_ratio, *spins), mass_ratio) - np.log(2)
        of_masses = np.log(chirp_mass * _mass_ratio_profile(mass_ratio))
        return of_masses + of_spins - self._log_intrinsic_volume

    def dilution(self, distance: Array) -> Array:
        """Sources per luminosity volume, relative to those nearby."""
        if self.volume == "comoving":
            return comoving_share(distance, self.cosmology)
        return np.ones_like(distance)

    @cached_property
    def _enclosed(self) -> Spline:
        grid = self.distance_max * np.linspace(0, 1, 200) ** 2
        return Spline.through(grid, grid**2 * self.dilution(grid)).integral()

    def share_within(self, distance: Array) -> Array:
        """The prior probability of a source nearer than `distance`."""
        if own := self.marginals.get("distance"):
            return np.maximum(own.level(distance), 1e-30)
        limit = self.distance_max
        return np.asarray(self._enclosed(np.minimum(distance, limit)) / self._enclosed(limit))

    def log_distance_density(self, distance: Array) -> Array:
        if own := self.marginals.get("distance"):
            return own.log_density(distance)
        return np.log(distance**2 * self.dilution(distance) / self._enclosed(self.distance_max))

    def log_density(self, source: Source) -> Array:
        """For sources that the prior `contains`; beyond its bounds this continues the formula."""
        assert self.sky is None, "a known position has no density on the sky"
        return (
            self.log_intrinsic_density(source)
            + self.log_distance_density(source.distance)
            - np.log(_ANGULAR_VOLUME * 2 * self.time_window)
        )
