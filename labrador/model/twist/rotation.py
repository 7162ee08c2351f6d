"""From the modes in the frame of the orbit to the two polarizations.

That frame has the Euler angles (alpha, beta, -epsilon) about J. In it the line of sight has the
polar angles (theta, phi), and the axes of polarization are turned by psi about that. All three are
held as one *spinor*, with which rotations compose by a few products:

    a = cos(theta / 2) exp(i (psi + phi) / 2),    b = sin(theta / 2) exp(i (psi - phi) / 2).

The harmonics Y of spin weight -2 are monomials in those. A mode h of azimuthal number -m gives

    h_plus = h (P + R) / 2,    h_cross = i h (P - R) / 2,

where P is Y_l,-m and R is (-1)^l conj(Y_lm) (Pratten et al. 2021, arXiv:2004.06503, appendix E).
"""

import numpy as np

from labrador.arrays import Array
from labrador.model.phasors import cos_and_sin
from labrador.model.twist.angles import System, orbital_momentum
from labrador.runtime import compiled

Spinor = tuple[complex, complex]

# Half of sqrt((2 l + 1) / 4 pi), times the constant of each Wigner function.
_OF_22, _OF_32 = np.sqrt(5 / np.pi) / 4, np.sqrt(7 / np.pi) / 4
_OF_21, _OF_33, _OF_44 = 2 * _OF_22, np.sqrt(6) * _OF_32, np.sqrt(252 / np.pi) / 4


@compiled
def _about_z(spinor: Spinor, angle: float) -> Spinor:
    cos, sin = cos_and_sin(angle / 2)
    return spinor[0] * complex(cos, sin), spinor[1] * complex(cos, -sin)


@compiled
def _about_y(spinor: Spinor, cosine: float, sign: float) -> Spinor:
    """By the angle that has this `cosine` and this `sign`."""
    (a, b), cos, sin = spinor, np.sqrt((1 + cosine) / 2), sign * np.sqrt((1 - cosine) / 2)
    return (
        complex(cos * a.real - sin * b.real, cos * a.imag - sin * b.imag),
        complex(sin * a.real + cos * b.real, sin * a.imag + cos * b.imag),
    )


@compiled
def about_j(
    system: System, binary: Array, v: float, cos_inclination: float
) -> tuple[Spinor, float]:
    """The line of sight in the frame of J that has alpha = 0 at the reference velocity `v`; and
    epsilon there. At zero phase that line lies in the y-z plane of the spins' own frame."""
    sight = _about_z(_about_y((1 + 0j, 0j), cos_inclination, 1.0), np.pi / 2)
    k, series = system.constants, system.momentum
    # For J's direction LAL has another 2.5PN term in L than for the angles.
    total, difference = binary[4] + binary[7], (binary[4] - binary[7]) * (1 - k.q) / (1 + k.q)
    term = k.eta * ((1336 + 28 * k.eta) * total + 511 * difference) - 1650 * (total + difference)
    orbital = orbital_momentum(k.eta, (series[0], series[1], series[2], term / 600, series[4]), v)
    first, second = k.eta / k.q, k.eta * k.q
    x, y = first * binary[2] + second * binary[5], first * binary[3] + second * binary[6]
    z = orbital + first * binary[4] + second * binary[7]
    epsilon = np.arctan2(y, x) - np.pi
    return _about_y(_about_z(sight, -epsilon), z / np.sqrt(x * x + y * y + z * z), 1.0), epsilon


@compiled
def fill_spinors(sight: Spinor, angles: Array, epsilon: float, a: Array, b: Array) -> None:
    """The `sight` of `about_j`, in the frame of the orbit.

    `angles` has alpha, epsilon and cos beta as rows. Its first column is at the reference, where
    `epsilon` is the true value.
    """
    alphas, epsilons, cosines = angles[0], angles[1], angles[2]
    first, added = alphas[0], epsilon - epsilons[0]
    for j in range(len(a)):
        tilted = _about_y(_about_z(sight, first - alphas[j]), cosines[j], -1.0)
        a[j], b[j] = _about_z(tilted, epsilons[j] + added)


@compiled
def fill_harmonic(order: int, modes: Array, a: Array, b: Array, strain: Array) -> None:
    """Fill `strain`, of shape (2, frequencies), with the harmonic of this m.

    The first row of `modes` is the one of the lowest l. For m = 2 the second is (3, 2).
    """
    first, second, plus, cross = modes[0], modes[1], strain[0], strain[1]
    for j in range(len(plus)):
        up, down = a[j].conjugate(), b[j]
        up_2, down_2, mixed = up * up, down * down, up * down
        if order == 2:
            cos = 2 * (up.real**2 + up.imag**2) - 1
            p = down_2 * down_2 * (_OF_22 * first[j] + _OF_32 * (3 * cos + 2) * second[j])
            r = up_2 * up_2 * (_OF_22 * first[j] - _OF_32 * (3 * cos - 2) * second[j])
        elif order == 1:
            mode = _OF_21 * first[j]
            p, r = mode * down_2 * (down * a[j]), mode * up_2 * (up * down.conjugate())
        else:
            mode = first[j] * mixed * (_OF_33 + 0j if order == 3 else _OF_44 * mixed)
            p, r = mode * (down_2 * down_2), mode * (up_2 * up_2)
        plus[j], cross[j] = p + r, complex(r.imag - p.imag, p.real - r.real)
