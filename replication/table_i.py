"""The n_eff / N of the training set that follows from the paper's table I, with no simulation.

A simulation's weight is w = prior / proposal, and n_eff / N = <w>^2 / <w^2> over the proposal. The
distance is D = K M^(5/6) |R| / rho, for chirp mass M, Livingston's response R and nominal SNR rho.
The prior is uniform in both masses and in D^3. Table I is uniform in ln M, ln q and 1 / rho, so

    w = M^(9/2) x (1 + q)^(2/5) q^(-1/5) x |R|^3 x rho^-2.

The four factors are independent, so n_eff / N is the product of theirs. A proposal that is uniform
in rho instead has rho^-4 as its last. The cut on the measured SNR is left out.

This shares no code with the simulator, whose weights it checks.
"""

import numpy as np

from labrador.arrays import Array
from labrador.neural.config import ProposalSettings

_NODES = 32  # For each integral. Twice as many change no factor by 1e-4 of itself.


def _uniform(low: float, high: float) -> tuple[Array, Array]:
    """Gauss-Legendre points, and the share of the interval that each stands for."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return low + (high - low) * (nodes + 1) / 2, weights / 2


def _efficiency(weight: Array, share: Array) -> float:
    return float(np.sum(share * weight) ** 2 / np.sum(share * weight**2))


def _orientation() -> float:
    """For a detector with perpendicular arms. By symmetry a part of each range is enough."""
    (cosines, shares), angles = _uniform(0, 1), _uniform(0, np.pi / 2)[0]
    cos_inclination, cos_zenith, azimuth, psi = np.ix_(cosines, cosines, angles, angles)
    # The antenna patterns at zero polarization angle.
    plus, cross = (1 + cos_zenith**2) / 2 * np.cos(2 * azimuth), cos_zenith * np.sin(2 * azimuth)
    cos, sin = np.cos(2 * psi), np.sin(2 * psi)
    response = np.hypot(
        (plus * cos - cross * sin) * (1 + cos_inclination**2) / 2,
        (plus * sin + cross * cos) * cos_inclination,
    )
    return _efficiency(response**3, np.einsum("i,j,k,l", *[shares] * 4))


def weight_factors(table: ProposalSettings, is_uniform_in_snr: bool = False) -> dict[str, float]:
    """<w>^2 / <w^2> of each factor of the weight."""
    log_mass, share = _uniform(*np.log(table.chirp_mass))
    mass_ratio = np.exp(_uniform(np.log(table.mass_ratio_min), 0)[0])
    low, high = table.snr
    of_snr = (
        _uniform(low, high)[0] ** -4 if is_uniform_in_snr else _uniform(1 / high, 1 / low)[0] ** 2
    )
    return {
        "chirp mass": _efficiency(np.exp(4.5 * log_mass), share),
        "mass ratio": _efficiency((1 + mass_ratio) ** 0.4 * mass_ratio**-0.2, share),
        "orientation": _orientation(),
        "SNR": _efficiency(of_snr, share),
    }


def raw_efficiency(table: ProposalSettings, is_uniform_in_snr: bool = False) -> float:
    return float(np.prod([*weight_factors(table, is_uniform_in_snr).values()]))
