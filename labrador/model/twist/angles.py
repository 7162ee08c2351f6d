"""The Euler angles of IMRPhenomXP, from the multiple-scale analysis of two precessing spins.

Equation numbers are those of Chatziioannou et al. 2017 (arXiv:1703.03967). The model is LAL's
precession version 223, which departs from that paper in the few places that are marked. The total
mass, G and c are one, and v is the orbital velocity.

    alpha     the azimuth of the orbital angular momentum L about the total, J
    beta      the angle from J to L
    epsilon   the integral of cos(beta) d alpha

The size S of the total spin oscillates between S_+ and S_-, with the phase psi. Each of alpha and
epsilon is a secular part plus a wobble in psi.
"""

from typing import NamedTuple

import lal
import numpy as np

from labrador.arrays import Array
from labrador.model.phasors import cos_and_sin
from labrador.model.twist.elementary import arctan2, log, small_sin
from labrador.runtime import compiled

Five = tuple[float, float, float, float, float]

_LEAST_SWING = 1e-5  # Of S_+^2 - S_-^2. Below it the model has no wobble.
_LARGEST_RATE = 1000.0  # Of the fifth rate of precession. Above it LAL turns to other angles.
_LEAST_TILT = 1e-3  # Radians, of either spin. Below it the angles are ruled by rounding errors.
_SECONDS_PER_KG = lal.G_SI / lal.C_SI**3


class Constants(NamedTuple):
    """What is conserved as the spins precess."""

    q: float  # mass_2 / mass_1
    eta: float
    xi: float  # chi_eff
    first: float  # S_1^2
    second: float  # S_2^2


class System(NamedTuple):
    """All that the angles need of one binary."""

    constants: Constants
    c_1: float  # J^2 = L^2 + 2 c_1 L / eta + <S^2> (41).
    mean_square: float  # <S^2>
    psi: tuple[float, float, float, float]  # The coefficients of 1, v^-3, v^-2 and v^-1.
    alpha: Five  # Of the integrals D22 to D26.
    epsilon: Five  # Of v^-3, v^-2, v^-1, ln v and v.
    momentum: Five  # Of v^2 to v^6, in L over its Newtonian value.


@compiled
def _turning_points(k: Constants, orbital: float, total: float) -> tuple[float, float, float]:
    """S_+^2, S_-^2 and S_3^2: the roots of equation 21, for L and for J^2."""
    q, delta, gap = k.q, (1 - k.q) / (1 + k.q), k.first - k.second
    square, tilt = orbital * orbital, (1 - q) / q
    excess = total - square
    # B2 to B4.
    b = (square + k.first) * q + (square + k.second) / q + 2 * orbital * k.xi
    b -= 2 * total + k.first + k.second
    c = excess * (excess - 2 * orbital * k.xi) + 2 * orbital * k.xi * (
        2 * k.eta * orbital * k.xi - delta * gap
    )
    c += 2 * tilt * (total * (q * k.first - k.second) - square * (k.first - q * k.second))
    d = tilt * (k.second - q * k.first) * excess * excess
    d += delta * gap * orbital * (delta * gap * orbital / k.eta + 2 * k.xi * excess)

    # Viete's solution. It is NaN if the roots are not all real.
    radius = np.sqrt(b * b / 9 - c / 3)
    cosine = (b * c / 3 - 2 / 27 * b * b * b - d) / (2 * radius * radius * radius)
    cosine = min(max(cosine, -1.0), 1.0)
    sin = small_sin(arctan2(np.sqrt((1 - cosine) * (1 + cosine)), cosine) / 3)
    along, across = radius * np.sqrt(1 - sin * sin), radius * np.sqrt(3.0) * sin
    return abs(2 * along - b / 3), abs(across - along - b / 3), -across - along - b / 3


@compiled
def _jacobi_sn(argument: float, parameter: float) -> float:
    """By four of Gauss's transformations (DLMF 22.7.1), with the value kept as a fraction."""
    b_0 = np.sqrt(max(1 - parameter, 0.0))
    a_1, b_1 = (1 + b_0) / 2, np.sqrt(b_0)
    a_2, b_2 = (a_1 + b_1) / 2, np.sqrt(a_1 * b_1)
    a_3, b_3 = (a_2 + b_2) / 2, np.sqrt(a_2 * b_2)
    a_4 = (a_3 + b_3) / 2
    top, bottom = cos_and_sin(argument * a_4)[1], 1.0
    top, bottom = a_3 * top * bottom, a_4 * bottom * bottom + (a_3 - a_4) * top * top
    top, bottom = a_2 * top * bottom, a_3 * bottom * bottom + (a_2 - a_3) * top * top
    top, bottom = a_1 * top * bottom, a_2 * bottom * bottom + (a_1 - a_2) * top * top
    return float(top * bottom / (a_1 * bottom * bottom + (1 - a_1) * top * top))


@compiled
def _inverse_sn(square: float, parameter: float) -> float:
    """The argument at which sn^2 has this value, by Carlson's duplication (DLMF 19.26.18)."""
    x, y, z = 1 - square, 1 - parameter * square, 1.0
    for _ in range(10):
        added = np.sqrt(x * y) + np.sqrt(y * z) + np.sqrt(z * x)
        x, y, z = (x + added) / 4, (y + added) / 4, (z + added) / 4
    return float(np.sqrt(3 * square / (x + y + z)))


@compiled
def _slowness(k: Constants, along_1: float, along_2: float, product: float) -> Five:
    """g_0 to g_4 (A1 to A4): dt / dv is 3 v^-9 times their series in v.

    The spins' parts along L and their scalar `product` are those at the start, as in LAL.
    """
    q, eta = k.q, k.eta
    spin_orbit = along_1 * (113 / 12 + 25 / 4 * q) + along_2 * (113 / 12 + 25 / 4 / q)
    spin_spin = (721 * along_1 * along_2 - 247 * product) / (48 * eta)
    spin_spin += (719 * along_1**2 - 233 * k.first) * q / (96 * eta)
    spin_spin += (719 * along_2**2 - 233 * k.second) / (96 * eta * q)
    a_2, a_3 = -743 / 336 - 11 / 4 * eta, 4 * np.pi - spin_orbit
    a_4 = 34103 / 18144 + eta * (13661 / 2016 + 59 / 18 * eta) + spin_spin
    g_0 = 5 / (96 * eta)
    return g_0, 0.0, -g_0 * a_2, -g_0 * a_3, g_0 * (a_2 * a_2 - a_4)


@compiled
def _spin_phase(
    k: Constants, c_1: float, mean_square: float, g: Five
) -> tuple[float, float, float]:
    """The coefficients of v^-3, v^-2 and v^-1 in psi (51, C1 to C3)."""
    q, eta, xi, delta = k.q, k.eta, k.xi, (1 - k.q) / (1 + k.q)
    lever, spread = c_1 / eta * (1 + q), (1 - q * q) ** 2
    both = ((lever - q * xi) ** 2 - spread * k.first) * (
        (q * lever - q * xi) ** 2 - spread * k.second
    )
    spins = q * (2 + q) * k.first + (1 + 2 * q) * k.second - 2 * q * mean_square
    terms = 2 * spread * spins + 4 * q * np.sqrt(abs(both)) - 20 * (q * lever) ** 2
    terms += 2 * q * q * xi * (2 * (7 + q * (6 + 7 * q)) * c_1 / eta - (3 + q * (4 + 3 * q)) * xi)
    psi_1 = 3 * (2 * eta * eta * xi - c_1) / (eta * delta * delta)
    psi_2 = 3 * g[2] / g[0] + 0.75 * (1 + q) ** 2 / (1 - q) ** 4 * terms
    scale = -0.75 * g[0] * delta
    return scale, scale * psi_1, scale * psi_2


@compiled
def _mean_rates(k: Constants, c_1: float, upper: float, lower: float) -> tuple[Five, Five, float]:
    """The series in v of the mean rates of alpha (D10 to D15) and of epsilon (F6 to F10), to four
    orders past the first; and the next term of alpha's."""
    q, eta, xi, swing = k.q, k.eta, k.xi, upper - lower
    plus, minus = upper * eta**2 - c_1**2, lower * eta**2 - c_1**2
    root = np.sqrt(abs(plus * minus))
    d_2 = (plus - root) / eta**2
    d_4 = -swing * root / (2 * eta**2) - plus * (root - plus) / eta**4
    below = 4 * plus - 4 * d_2 * eta**2
    a = (1 + q) * c_1 * (2 * eta**2 * xi - c_1) + (1 - q) * eta**2 * (k.first - k.second)
    a *= -3 * (1 + q) / (q * below)
    c = 3 * swing**2 / (32 * eta * below)
    h = 2 * (swing - 2 * d_2) * c_1 / below
    f = (swing * d_2 - d_4 - swing**2 / 4) / below
    g = 3 * swing**2 * (c_1 - eta**2 * xi) / (16 * eta**3 * below)

    once, twice = c + a * (h * h - f), c + a * (h * h - 2 * f)
    z = (
        0.5 + 0.75 / eta + a,
        -0.75 * xi / eta - a * (xi + h),
        a * h * xi + once,
        a * f * h - once * (xi + h),
        twice * (h * xi + h * h - f) - a * f * f,
    )
    fifth = once * f * (xi + 2 * h) - twice * h * h * (xi + h) - a * f * f * h
    lag = c_1 / eta**2
    zeta = (
        z[0],
        z[1] + lag * z[0],
        z[2] + lag * z[1],
        z[3] + lag * z[2] + g,
        z[4] + lag * z[3] - g * (xi + h),
    )
    return z, zeta, fifth


@compiled
def _times_slowness(rate: Five, g: Five, factors: Five) -> Five:
    """The terms of the product of two series, each with a factor."""
    return (
        factors[0] * g[0] * rate[0],
        factors[1] * g[0] * rate[1],
        factors[2] * (g[0] * rate[2] + g[2] * rate[0]),
        factors[3] * (g[0] * rate[3] + g[2] * rate[1] + g[3] * rate[0]),
        factors[4] * (g[0] * rate[4] + g[2] * rate[2] + g[3] * rate[1] + g[4] * rate[0]),
    )


@compiled
def _momentum_series(k: Constants, along_1: float, along_2: float) -> Five:
    """L to 3PN order, with the spin-orbit terms as LAL has them."""
    eta = k.eta
    plain, crossed = along_1 + along_2, along_1 * k.q + along_2 / k.q
    return (
        1.5 + eta / 6,
        -7 / 3 * plain - 1.5 * crossed,
        27 / 8 - eta * (19 / 8 - eta / 24),
        (133 / 72 * eta - 5.5) * plain + (1.75 * eta - 33 / 8) * crossed,
        135 / 16 + eta * (41 / 24 * np.pi**2 - 6889 / 144 + eta * (31 / 24 + 7 / 1296 * eta)),
    )


@compiled
def orbital_momentum(eta: float, series: Five, v: float) -> float:
    higher = series[2] + v * (series[3] + v * series[4])
    return eta / v * (1 + v * v * (series[0] + v * (series[1] + v * higher)))


@compiled
def unit_velocity(binary: Array) -> float:
    """v when the quadrupole is at 1 Hz. `binary` has LAL's two masses and six spin components."""
    return float(np.cbrt(np.pi * _SECONDS_PER_KG * (binary[0] + binary[1])))


@compiled
def system_of(binary: Array, v: float) -> tuple[System, bool]:
    """For spins that are given at this v; and whether LAL's model follows these equations there."""
    q = binary[1] / binary[0]
    scale_1 = 1 / (1 + q) ** 2
    eta, scale_2 = q * scale_1, q * q * scale_1
    x_1, y_1, z_1 = scale_1 * binary[2], scale_1 * binary[3], scale_1 * binary[4]
    x_2, y_2, z_2 = scale_2 * binary[5], scale_2 * binary[6], scale_2 * binary[7]
    across_1, across_2 = x_1 * x_1 + y_1 * y_1, x_2 * x_2 + y_2 * y_2
    k = Constants(q, eta, (1 + q) * (z_1 + z_2 / q), across_1 + z_1 * z_1, across_2 + z_2 * z_2)
    product, orbital = x_1 * x_2 + y_1 * y_2 + z_1 * z_2, eta / v
    square = k.first + k.second + 2 * product  # S^2

    total = square + orbital * (orbital + 2 * (z_1 + z_2))
    upper, lower, third = _turning_points(k, orbital, total)
    mean_square = (upper + lower) / 2
    c_1 = eta * (z_1 + z_2) + v * (square - mean_square) / 2
    g = _slowness(k, z_1, z_2, product)
    psi = _spin_phase(k, c_1, mean_square, g)
    start, level = 0.0, (upper - square) / (upper - lower)
    if upper - lower >= _LEAST_SWING:
        start = _inverse_sn(min(max(level, 0.0), 1.0), (upper - lower) / (upper - third))
        start *= np.sign(x_1 * y_2 - y_1 * x_2)
        start -= (psi[0] + v * (psi[1] + v * psi[2])) / v**3
    of_alpha, of_epsilon, fifth = _mean_rates(k, c_1, upper, lower)
    system = System(
        k,
        c_1,
        mean_square,
        (start, psi[0], psi[1], psi[2]),
        _times_slowness(of_alpha, g, (3.0, 3.0, 3.0, 3.0, 3.0)),
        _times_slowness(of_epsilon, g, (-eta, -1.5 * eta, -3 * eta, 3 * eta, 3 * eta)),
        _momentum_series(k, z_1, z_2),
    )
    is_generic = min(across_1 / k.first, across_2 / k.second) > _LEAST_TILT**2 and q < 1 - 1e-6
    is_inside = upper - lower < _LEAST_SWING or -1e-5 < level < 1 + 1e-5
    return system, is_generic and is_inside and abs(fifth) <= _LARGEST_RATE


@compiled
def _secular(system: System, v: float, total: float) -> tuple[float, float]:
    """Those parts of alpha (66, D22 to D28) and of epsilon (F5). `total` is J."""
    eta, c_1, square = system.constants.eta, system.c_1, system.mean_square
    spin, orbital, lever = np.sqrt(square), eta / v, c_1 / eta
    first = log(abs(c_1 + eta * (total + orbital)))
    second = log(abs(c_1 + v * (total * spin + square)))
    gap = lever * lever - square
    rates = system.alpha
    alpha = (
        rates[0]
        / eta**2
        * (
            total * (lever * (lever / 2 - orbital / 6) - (square + orbital * orbital) / 3)
            - lever * gap / 2 * first
        )
    )
    alpha += rates[1] / (2 * eta) * (gap * first - total * (lever + orbital))
    alpha += rates[2] * (spin * second - total - lever * first)
    alpha += rates[3] * (total * v - eta * first + c_1 / spin * second)
    alpha += (
        rates[4] / (2 * square) * (total * v * (c_1 + v * square) - eta**2 * gap / spin * second)
    )
    rates, slow = system.epsilon, orbital / eta
    epsilon = slow * (rates[2] + slow * (rates[1] + slow * rates[0]))
    return alpha, epsilon + rates[3] * log(v) + rates[4] * v


@compiled
def _swept(n: float, cos: float, sin: float) -> float:
    """sqrt(n) / (n - 1) times how far psi is ahead of arctan(sqrt(n) tan psi)."""
    root = np.sqrt(abs(n))
    ahead = arctan2((1 - root) * sin * cos, cos * cos + root * sin * sin)
    return 0.0 if n == 1 else float(root * ahead / (n - 1))


@compiled
def _wobble(
    k: Constants, v: float, total: float, roots: tuple[float, float, float], psi: float
) -> tuple[float, float]:
    """That of alpha (67) and of epsilon (F19). The moduli are LAL's, and not the paper's."""
    (upper, lower, third), eta, orbital = roots, k.eta, k.eta / v
    swing, room, squared = upper - lower, total * total - upper, v * v
    # B6 to B8 over their common factor, and B9 to B11.
    c_0 = 2 * (1 - k.q) / (1 + k.q) * (k.first - k.second) + room * (1 + 2 * k.xi * v)
    c_0 = eta**3 * (1 + 4 * k.xi * v) + squared * (room * room * squared / eta - 2 * eta * c_0)
    c_2 = 2 * swing * squared * (room * squared / eta - eta * (1 + 2 * k.xi * v))
    c_4 = (swing * squared) ** 2 / eta
    d_0 = 4 * orbital * orbital * upper - (room - orbital * orbital) ** 2
    d_2, d_4 = -2 * swing * (room + orbital * orbital), -swing * swing
    d_sum, root = d_0 + d_2 + d_4, np.sqrt(abs(d_2 * d_2 - 4 * d_0 * d_4))

    # B14 to B19, with that factor and over the rate of psi (24).
    even = root * (d_0 * (c_2 + c_4) - c_0 * (d_2 + d_4))
    odd = c_0 * (d_2 * (d_2 + d_4) - 2 * d_0 * d_4)
    odd += d_0 * (c_4 * (2 * d_0 + d_2) - c_2 * (d_2 + 2 * d_4))
    scale = -total * np.sign(1 - k.xi * v) * np.sqrt(eta / (upper - third))
    scale /= 2 * d_0 * root * d_sum * squared * squared
    cos, sin = cos_and_sin(psi)
    middle = 2 * d_0 + d_2 + root
    signed = scale * np.sign(d_0 * d_sum)
    of_c = abs(odd + even) * signed * _swept(2 * d_sum / middle, cos, sin)
    of_d = abs(odd - even) * scale * _swept(middle / (2 * d_0), cos, sin)
    turned = (room + orbital * orbital) / 2 * (of_c + of_d)
    turned += swing * d_0 * (of_c * (root + d_2) - of_d * (root - d_2)) / (root * root - d_2 * d_2)
    return of_c + of_d, turned / (total * orbital)


@compiled
def fill_angles(
    system: System, unit: float, speeds: Array, alpha: Array, epsilon: Array, cos_beta: Array
) -> None:
    """At v = `unit` times `speeds`. Neither alpha nor epsilon has any particular zero."""
    k, lever = system.constants, 2 * system.c_1 / system.constants.eta
    for j in range(len(speeds)):
        v = unit * speeds[j]
        orbital = k.eta / v
        total_squared = orbital * (orbital + lever) + system.mean_square
        total, roots = np.sqrt(total_squared), _turning_points(k, orbital, total_squared)
        slow, swing = orbital / k.eta, roots[0] - roots[1]
        psi = system.psi[0] + slow * (system.psi[3] + slow * (system.psi[2] + slow * system.psi[1]))
        secular, wobble = _secular(system, v, total), _wobble(k, v, total, roots, psi)
        is_still = abs(swing) < _LEAST_SWING
        alpha[j] = secular[0] + (0.0 if is_still else wobble[0])
        epsilon[j] = secular[1] + (0.0 if is_still else wobble[1])

        sn = _jacobi_sn(psi, swing / (roots[0] - roots[2]))
        spin_squared = roots[0] - (0.0 if is_still else swing * sn * sn)  # 23
        orbital = orbital_momentum(k.eta, system.momentum, v)
        total_squared = orbital * (orbital + lever) + system.mean_square
        cosine = (total_squared + orbital * orbital - spin_squared) / (
            2 * orbital * np.sqrt(total_squared)
        )
        cos_beta[j] = min(max(cosine, -1.0), 1.0)


@compiled
def euler_angles(binaries: Array, frequencies: Array) -> tuple[Array, Array]:
    """alpha and epsilon, counted from the first of `frequencies`, and cos beta: shape (binaries, 3,
    frequencies). And whether each binary's are those of LAL's model.

    `binaries` are as in `lal_calls`, with the spins at that first frequency.
    """
    speeds, angles = np.cbrt(frequencies), np.empty((len(binaries), 3, len(frequencies)))
    is_regular = np.empty(len(binaries), np.bool_)
    for row in range(len(binaries)):
        unit, own = unit_velocity(binaries[row]), angles[row]
        system, is_model = system_of(binaries[row], unit * speeds[0])
        fill_angles(system, unit, speeds, own[0], own[1], own[2])
        total = 0.0
        for j in range(len(speeds) - 1, -1, -1):
            own[0, j] -= own[0, 0]
            own[1, j] -= own[1, 0]
            total += own[0, j] + own[1, j] + own[2, j]
        is_regular[row] = is_model and np.isfinite(total)
    return angles, is_regular
