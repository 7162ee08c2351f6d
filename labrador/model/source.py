"""The named parameters of a binary and of a source, and the usual combinations of them.

A *binary* has the intrinsic parameters, on which the shape of the waveform depends. A *source* is a
binary with a place, an orientation and a time. Every field is an array of shape (n,).
"""

from dataclasses import dataclass, field, fields, make_dataclass
from functools import cache, partial
from typing import Any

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

    @property
    def further(self) -> dict[str, Array]:
        """What shapes an aligned-spin waveform beside the masses and spins."""
        return self.deformabilities

    @property
    def in_plane_spins(self) -> dict[str, Array]:
        return {}

    @property
    def extras(self) -> dict[str, Array]:
        """Those that only another library's model knows, such as the anomaly of an orbit."""
        return {}

    @property
    def beyond_aligned_spins(self) -> dict[str, Array]:
        return self.further | self.in_plane_spins | self.extras

    @property
    def aligned(self) -> "Binary":
        """The same binaries, without their spins in the orbital plane."""
        return make_binary(*self.masses_and_spins, **self.further)

    def placed(self, **extrinsic: Any) -> "Source":
        """These binaries as sources, given the fields of `EXTRINSIC` and any `calibration`."""
        kind = _kinds(frozenset(self.beyond_aligned_spins))[1]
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
        return tidal_combinations(self.mass_ratio, self.lambda_1, self.lambda_2)["lambda_tilde"]


@dataclass(frozen=True)
class EccentricBinary(Binary):
    eccentricity: Array  # At the waveform's `eccentric_frequency`.

    @property
    def further(self) -> dict[str, Array]:
        return self.deformabilities | {"eccentricity": self.eccentricity}


@dataclass(frozen=True)
class PrecessingBinary(Binary):
    """With spins in the orbital plane as well, at the waveform's reference frequency.

    They are counted from the line of sight, which lies in the y-z plane on the side of positive y.
    So they are LAL's components for a `phase` of zero, and do not change with the phase.
    """

    in_plane_1x: Array
    in_plane_1y: Array
    in_plane_2x: Array
    in_plane_2y: Array

    @property
    def in_plane_spins(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in IN_PLANE}


@dataclass(frozen=True)
class TidalPrecessingBinary(TidalBinary, PrecessingBinary):
    pass


@dataclass(frozen=True)
class Viewed(Batch):
    """Binaries and their inclinations: all that shapes a waveform with more than one harmonic."""

    binary: Binary
    cos_inclination: Array


@dataclass(frozen=True)
class Source(Binary):
    """Every density in the package is taken in these variables. Angles are in radians.

    The sky position is fixed to the Earth: sidereal time enters only when `ra` is written.
    """

    distance: Array  # Luminosity distance, Mpc.
    cos_inclination: Array  # Of the orbital angular momentum, at the reference frequency.
    longitude: Array
    sin_latitude: Array
    polarization: Array
    phase: Array  # Orbital phase at the waveform's reference frequency.
    time: Array  # Merger at the geocentre, in seconds after the event's GPS time.
    # (n, detectors, 2, nodes): the errors of the detectors that record it. See `Calibration`.
    calibration: Array | None = field(default=None, kw_only=True)

    @property
    def binary(self) -> Binary:
        return make_binary(*self.masses_and_spins, **self.beyond_aligned_spins)

    @property
    def viewed(self) -> Viewed:
        return Viewed(self.binary, self.cos_inclination)

    @property
    def plain(self) -> "Source":
        """The same sources, without in-plane spins or calibration errors."""
        return self.aligned.placed(**{name: getattr(self, name) for name in EXTRINSIC})


@dataclass(frozen=True)
class TidalSource(TidalBinary, Source):
    """Its fields are those of `Source`, and then the deformabilities."""


@dataclass(frozen=True)
class EccentricSource(EccentricBinary, Source):
    pass


@dataclass(frozen=True)
class PrecessingSource(PrecessingBinary, Source):
    pass


@dataclass(frozen=True)
class TidalPrecessingSource(TidalPrecessingBinary, Source):
    pass


# By the names of their fields beyond the masses and aligned spins.
_KINDS: dict[frozenset[str], tuple[type[Binary], type[Source]]] = {
    frozenset(item.name for item in fields(binary)[len(fields(Binary)) :]): (binary, source)
    for binary, source in [
        (Binary, Source),
        (TidalBinary, TidalSource),
        (EccentricBinary, EccentricSource),
        (PrecessingBinary, PrecessingSource),
        (TidalPrecessingBinary, TidalPrecessingSource),
    ]
}
SOURCE_PARAMETERS = tuple(item.name for item in fields(Source) if not item.kw_only)
EXTRINSIC = SOURCE_PARAMETERS[len(fields(Binary)) :]
IN_PLANE = tuple(item.name for item in fields(PrecessingBinary)[len(fields(Binary)) :])


def _rebuilt(columns: dict[str, Array]) -> Binary:
    """Pickle cannot find a class that was made as the program ran."""
    extrinsic = {k: columns.pop(k) for k in (*EXTRINSIC, "calibration") if k in columns}
    return make_binary(**columns).placed(**extrinsic) if extrinsic else make_binary(**columns)


@cache
def _kinds(names: frozenset[str]) -> tuple[type[Binary], type[Source]]:
    """Those with these fields beyond the masses and aligned spins."""
    if names in _KINDS:
        return _KINDS[names]
    parts = TidalBinary, EccentricBinary, PrecessingBinary
    bases = {own: kind for own, (kind, _) in _KINDS.items() if kind in parts and own <= names}
    extras = sorted(names.difference(*bases))
    namespace = {
        "extras": property(lambda self: {name: getattr(self, name) for name in extras}),
        "__reduce__": lambda self: (_rebuilt, (self.columns(),)),
    }
    made = partial(make_dataclass, frozen=True, namespace=namespace)
    binary = made("OtherBinary", extras, bases=(*bases.values(),) or (Binary,))
    return binary, made("OtherSource", [], bases=(binary, Source))


def make_binary(
    chirp_mass: Array, mass_ratio: Array, chi_1: Array, chi_2: Array, **further: Array
) -> Binary:
    """`further` are any of the deformabilities, the eccentricity, `IN_PLANE` and `extras`."""
    kind = _kinds(frozenset(further))[0]
    return kind(chirp_mass, mass_ratio, chi_1, chi_2, **further)


def source_of_matrix(matrix: Array) -> Source:
    """The inverse of `to_matrix`, for any kind of source without calibration errors."""
    kinds = {sum(not item.kw_only for item in fields(kind)): kind for _, kind in _KINDS.values()}
    return kinds[matrix.shape[1]].from_matrix(matrix)


def effective_spin(mass_ratio: Array, chi_1: Array, chi_2: Array) -> Array:
    return (chi_1 + mass_ratio * chi_2) / (1 + mass_ratio)


def tidal_combinations(mass_ratio: Array, lambda_1: Array, lambda_2: Array) -> dict[str, Array]:
    """Those in the phase at 5PN and 6PN order (Wade et al. 2014, arXiv:1402.5156)."""
    eta, asymmetry = mass_ratio / (1 + mass_ratio) ** 2, (1 - mass_ratio) / (1 + mass_ratio)
    total, difference = lambda_1 + lambda_2, lambda_1 - lambda_2
    leading = (1 + 7 * eta - 31 * eta**2) * total
    leading += asymmetry * (1 + 9 * eta - 11 * eta**2) * difference
    following = asymmetry * (1319 - 13272 * eta + 8944 * eta**2) * total
    following += (1319 - 15910 * eta + 32850 * eta**2 + 3380 * eta**3) * difference
    return {"lambda_tilde": 8 / 13 * leading, "delta_lambda_tilde": following / 2638}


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
