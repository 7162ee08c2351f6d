"""Precessing spins as bilby and the LVK's catalogues give them, for whole batches.

The frame is that of `PrecessingBinary`: the orbital angular momentum L is along z, and the line of
sight is N = (0, sin iota, cos iota). A vector's part in the orbital plane is held as x + i y.
Angular momenta are in units of the total mass squared, and G = c = 1.

    theta_jn   the angle from the total angular momentum J to N
    phi_jl     the azimuth of L about J, which is pi / 2 where L lies toward N
    phi_12     the azimuth of the second spin about L, from the first
"""

from dataclasses import dataclass

import lal
import numpy as np

from labrador.arrays import Array, Batch
from labrador.model.source import IN_PLANE, Binary, Source, Viewed, make_binary

_TINY = 1e-300  # Keeps the direction of a vanishing vector defined.
_FASTEST = 0.4  # The orbital velocity of about the last stable orbit.
_ABSCISSAS, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class SpinAngles(Batch):
    """With the aligned parts of the spins, these fix a `Viewed` binary."""

    size_1: Array  # Of the dimensionless spin's part in the orbital plane.
    size_2: Array
    phi_12: Array
    phi_jl: Array
    cos_theta_jn: Array


def orbital_velocity(binary: Binary, frequency: float | Array) -> Array:
    """When the (2, 2) mode has this frequency."""
    return np.cbrt(np.pi * lal.MTSUN_SI * binary.mass_1 * (1 + binary.mass_ratio) * frequency)


def _spin_scales(binary: Binary) -> tuple[Array, Array]:
    """A spin's angular momentum over its dimensionless spin."""
    first = 1 / (1 + binary.mass_ratio) ** 2
    return first, first * binary.mass_ratio**2


def _along_orbit(binary: Binary, velocity: Array) -> Array:
    """J_z, with the orbit's own angular momentum to 1PN order, as LAL's conversions have it."""
    eta, (first, second) = binary.mass_ratio / (1 + binary.mass_ratio) ** 2, _spin_scales(binary)
    orbital = eta / velocity * (1 + velocity**2 * (1.5 + eta / 6))
    return orbital + first * binary.chi_1 + second * binary.chi_2


def opening(binary: Binary, size: Array, frequency: float | Array) -> Array:
    """beta, the angle from L to J, if only the heavier body has an in-plane spin of this `size`."""
    velocity = np.minimum(orbital_velocity(binary, frequency), _FASTEST)
    return np.arctan2(_spin_scales(binary)[0] * size, _along_orbit(binary, velocity))


def _in_plane(binary: Binary) -> tuple[Array, Array]:
    first_x, first_y, second_x, second_y = binary.in_plane_spins.values()
    return first_x + 1j * first_y, second_x + 1j * second_y


def _axis_of_j(
    binary: Binary, first: Array, second: Array, frequency: float
) -> tuple[Array, Array, Array]:
    """The cosine and sine of the angle from L to J, and J's direction in the orbital plane."""
    scales = _spin_scales(binary)
    across = scales[0] * first + scales[1] * second
    opening = np.arctan2(np.abs(across), _along_orbit(binary, orbital_velocity(binary, frequency)))
    return np.cos(opening), np.sin(opening), np.exp(1j * np.angle(across))


def angles_of(viewed: Viewed | Source, frequency: float) -> SpinAngles:
    """Of precessing binaries whose spins are given at this reference frequency."""
    binary, cos_iota = viewed.binary, viewed.cos_inclination
    first, second = _in_plane(binary)
    cos, sin, direction = _axis_of_j(binary, first, second, frequency)
    # N, first with J in the x-z plane, and then with J along z, which leaves L at an azimuth of pi.
    sight = 1j * np.sqrt(1 - cos_iota**2) / direction
    about_j = cos * sight.real - sin * cos_iota + 1j * sight.imag
    return SpinAngles(
        np.abs(first),
        np.abs(second),
        np.angle(second * first.conj()) % (2 * np.pi),
        (1.5 * np.pi - np.angle(about_j)) % (2 * np.pi),
        np.clip(sin * sight.real + cos * cos_iota, -1, 1),
    )


def with_angles(aligned: Binary, angles: SpinAngles, frequency: float) -> Viewed:
    """The inverse of `angles_of`. It preserves isotropy, since it only turns the line of sight."""
    first, second = angles.size_1 + 0j, angles.size_2 * np.exp(1j * angles.phi_12)
    cos, sin, direction = _axis_of_j(aligned, first, second, frequency)
    along_j = angles.cos_theta_jn
    about_j = np.sqrt(1 - along_j**2) * np.exp(1j * (1.5 * np.pi - angles.phi_jl))
    sight = (cos * about_j.real + sin * along_j + 1j * about_j.imag) * direction
    turn = 1j * np.exp(-1j * np.angle(sight))
    parts = [part for spin in (first * turn, second * turn) for part in (spin.real, spin.imag)]
    binary = make_binary(**aligned.columns(), **dict(zip(IN_PLANE, parts, strict=True)))
    return Viewed(binary, np.clip(cos * along_j - sin * about_j.real, -1, 1))


def cartesian_spins(source: Source) -> dict[str, Array]:
    """LAL's components, whose x axis joins the two bodies."""
    spins = [spin * np.exp(-1j * source.phase) for spin in _in_plane(source)]
    return {
        f"spin_{body}{axis}": values
        for body, spin, chi in zip("12", spins, (source.chi_1, source.chi_2), strict=True)
        for axis, values in zip("xyz", (spin.real, spin.imag, chi), strict=True)
    }


def precession_spin(mass_ratio: Array, size_1: Array, size_2: Array) -> Array:
    """chi_p (Schmidt, Ohme & Hannam 2015, arXiv:1408.1810)."""
    return np.maximum(size_1, mass_ratio * (4 * mass_ratio + 3) / (4 + 3 * mass_ratio) * size_2)


def turn_of_polarization(viewed: Viewed, frequency: float) -> Array:
    """The angle on the sky from the projection of L to that of J, counterclockwise about N."""
    cos, sin, direction = _axis_of_j(viewed.binary, *_in_plane(viewed.binary), frequency)
    cos_iota = viewed.cos_inclination
    toward_l = cos * np.sqrt(1 - cos_iota**2) - sin * direction.imag * cos_iota
    return np.arctan2(-sin * direction.real, toward_l + _TINY)


def cone_angle(binary: Binary, size: Array, start: float, end: Array) -> Array:
    """alpha: roughly how far L turns about J between two frequencies, for a spin as in `opening`.

    It is from the orbit-averaged equations (Racine 2008, arXiv:0803.1820), with the 1.5PN rate of
    inspiral.
    """
    q, scale = binary.mass_ratio, _spin_scales(binary)[0]
    eta = q / (1 + q) ** 2
    # Evenly in 1 / v, in which the integrand is nearly a polynomial.
    first, last = (1 / np.minimum(orbital_velocity(binary, f), _FASTEST) for f in (start, end))
    velocity = 2 / (first + last + (last - first) * _ABSCISSAS[:, None])
    beta = ((113 + 75 * q) * binary.chi_1 + (113 * q + 75) * q * binary.chi_2) * scale / 12
    slowing = 1 + (743 / 336 + 11 / 4 * eta) * velocity**2 - (4 * np.pi - beta) * velocity**3
    steps = _WEIGHTS[:, None] * (first - last) / 2 * slowing * 5 / (32 * eta * velocity)  # v^6 dt
    total = np.hypot(_along_orbit(binary, velocity), scale * size)  # J
    return np.sum((0.5 + 1.5 * (1 + q) * (1 - binary.chi_eff * velocity)) * total * steps, axis=0)
