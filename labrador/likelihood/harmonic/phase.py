"""The matched-filter SNR of one point, as a function of the orbital phase.

    x(phase) = d / sqrt(n),    d = Re sum over m of z_m exp(-i m phase),

where z_m is harmonic m's filter output over the network, and n is the squared norm of `Waveforms`.
*Sums* are an array of shape (2, HIGHEST_ORDER + 1): z_m by m, and N_d by d.

The quadrupole alone has four equal peaks: a quarter turn of the phase changes its sign, as does one
of the polarization. The other harmonics move those *images*, and make them unequal.
"""

import numpy as np

from labrador.arrays import Array
from labrador.likelihood.matched_filters import HIGHEST_ORDER
from labrador.runtime import compiled

N_IMAGES = 4
_LONGEST_STEP = 0.4  # Radians. An image is pi / 4 from the zeros to either side of it.


@compiled
def first_image(sums: Array) -> complex:
    """exp(i phase) at a peak of the quadrupole. Image j is i^j times that, with sign (-1)^j."""
    halfway = sums[0, 2] + np.sqrt(sums[0, 2].real ** 2 + sums[0, 2].imag ** 2) + 1e-100j
    return complex(halfway * (1 / np.sqrt(halfway.real**2 + halfway.imag**2)))


@compiled
def climb(sums: Array, turn: complex, sign: float) -> tuple[float, float, float, float]:
    """One step of Newton's method on `sign` x, from exp(i phase) = `turn`.

    It gives the step, the height of the peak, the curvature -x'' there, and n.
    """
    d = d_1 = d_2 = n_1 = n_2 = 0.0  # The numbers count derivatives.
    n, power = sums[1, 0].real, 1 + 0j
    for m in range(1, HIGHEST_ORDER + 1):
        power *= turn
        output, norm = sign * sums[0, m] * power.conjugate(), 2 * sums[1, m] * power
        d, d_1, d_2 = d + output.real, d_1 + m * output.imag, d_2 - m * m * output.real
        n, n_1, n_2 = n + norm.real, n_1 - m * norm.imag, n_2 - m * m * norm.real
    n = max(n, 1e-30)
    inverse = 1 / np.sqrt(n)
    rate, bend = n_1 * inverse * inverse, n_2 * inverse * inverse
    x, slope = d * inverse, (d_1 - d * rate / 2) * inverse
    curvature = (d * (bend / 2 - 0.75 * rate * rate) + d_1 * rate - d_2) * inverse
    curvature = max(curvature, abs(x), 1e-3)  # The quadrupole alone has 4 x, and m = 1 has x.
    step = min(max(slope / curvature, -_LONGEST_STEP), _LONGEST_STEP)
    return step, max(x + step * (slope - curvature * step / 2), 1e-3), curvature, n


def matched_snr(sums: Array, phase: Array) -> tuple[Array, Array]:
    """x and sqrt(n), for the sums of many points."""
    powers = np.exp(1j * np.outer(phase, np.arange(HIGHEST_ORDER + 1)))
    d = np.sum(sums[:, 0] * powers.conj(), axis=1).real
    n = 2 * np.sum(sums[:, 1] * powers, axis=1).real - sums[:, 1, 0].real
    reach = np.sqrt(np.maximum(n, 1e-30))
    return d / reach, reach
