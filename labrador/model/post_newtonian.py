"""The inspiral phase to 1.5PN order (appendix A).

A phase profile is stored as its *expansion*: five coefficients on the powers `EXPONENTS` of
f / PIVOT_FREQUENCY. The first two are a phase and a time shift.
"""

import lal
import numpy as np

from labrador.arrays import Array

# Hz. It belongs to the phase basis and the trained models, and not to an analysis.
PIVOT_FREQUENCY = 100.0

EXPONENTS = np.array([0, 1, -5 / 3, -1, -2 / 3])

# The second coefficient of an expansion, per second of delay.
RADIANS_PER_SECOND = -2 * np.pi * PIVOT_FREQUENCY


def powers(frequencies: Array) -> Array:
    """Shape (5, frequencies), so that `expansion @ powers(frequencies)` is a phase."""
    ratio = frequencies / PIVOT_FREQUENCY
    inverse, two_thirds = 1 / ratio, np.cbrt(ratio) ** -2
    return np.array([np.ones_like(ratio), ratio, inverse * two_thirds, inverse, two_thirds])


def spin_weights(mass_ratio: Array) -> tuple[Array, Array]:
    """The weights of chi_1 and chi_2 in the spin-orbit parameter beta."""
    scale = 12 * (1 + mass_ratio) ** 2
    return (113 + 75 * mass_ratio) / scale, (113 * mass_ratio + 75) * mass_ratio / scale


def mass_terms(chirp_mass: Array, mass_ratio: Array) -> tuple[Array, Array, Array]:
    """The 0PN and 1PN coefficients, and the 1.5PN coefficient over (beta - 4 pi)."""
    eta = mass_ratio / (1 + mass_ratio) ** 2
    velocity = np.cbrt(np.pi * lal.MTSUN_SI * PIVOT_FREQUENCY * chirp_mass * eta**-0.6)
    leading = 3 / (128 * eta * velocity**5)
    return leading, leading * velocity**2 * (3715 / 756 + 55 / 9 * eta), 4 * leading * velocity**3


def coefficients(chirp_mass: Array, mass_ratio: Array, chi_1: Array, chi_2: Array) -> Array:
    """The 0PN, 1PN and 1.5PN terms at the pivot frequency, shape (n, 3).

    They carry the textbook sign: the strain goes as exp(-i sum).
    """
    newtonian, first, tail = mass_terms(chirp_mass, mass_ratio)
    weight_1, weight_2 = spin_weights(mass_ratio)
    beta = weight_1 * chi_1 + weight_2 * chi_2
    return np.column_stack([newtonian, first, tail * (beta - 4 * np.pi)])


def expansion(chirp_mass: Array, mass_ratio: Array, chi_1: Array, chi_2: Array) -> Array:
    """The phase of the strain of a merger at time zero, shape (n, 5)."""
    return np.pad(-coefficients(chirp_mass, mass_ratio, chi_1, chi_2), ((0, 0), (2, 0)))


def eccentric_phase(
    chirp_mass: Array, eccentricity: Array, f_0: float, frequencies: Array
) -> Array:
    """What a small eccentricity e at f_0 adds to the phase of the strain, shape (n, frequencies):

        (2355 / 1462) e^2 (f / f_0)^(-19/9) (3 / 128) (pi M f)^(-5/3),

    at leading order (Krolak, Kokkotas & Schaefer 1995, arXiv:gr-qc/9503013).
    """
    newtonian = 3 / 128 * (np.pi * lal.MTSUN_SI * f_0 * chirp_mass) ** (-5 / 3)
    shape = (frequencies / f_0) ** (-34 / 9)
    return np.outer(2355 / 1462 * eccentricity**2 * newtonian, shape)


def passage_time(expansions: Array, frequencies: Array) -> Array:
    """When a signal of this phase passes each frequency, by the stationary-phase approximation."""
    return -((expansions * EXPONENTS) @ powers(frequencies)) / (2 * np.pi * frequencies)


def time_to_merger(chirp_mass: float, frequency: float) -> float:
    """The leading-order duration of a signal from `frequency` on, in seconds."""
    return float(
        5 / 256 * (lal.MTSUN_SI * chirp_mass) ** (-5 / 3) * (np.pi * frequency) ** (-8 / 3)
    )


def frequency_before_merger(chirp_mass: float, duration: float) -> float:
    """The inverse of `time_to_merger`."""
    return float((time_to_merger(chirp_mass, 1.0) / duration) ** (3 / 8))
