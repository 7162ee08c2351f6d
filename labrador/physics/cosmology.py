"""The Planck 2015 cosmology, which is the default of bilby and PESummary.

It is astropy's `Planck15`, to which a test holds it. Importing that takes a fifth of a whole run.
"""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

from labrador.arrays import Array

_HIGHEST_REDSHIFT = 30.0
_HUBBLE_DISTANCE = 299_792.458 / 67.74  # Mpc.
_MATTER, _PHOTONS = 0.3075, 5.389263261651471e-05  # Today's shares of the critical density.
_N_EFF = 3.046
_NEUTRINO_MASSES = np.array([0, 0, 0.06]) / (8.617333262e-5 * 1.9453688391750839)  # In today's kT.


def _radiation(z: Array) -> Array:
    """Photons and neutrinos, over (1 + z)^4 (Komatsu et al. 2011, arXiv:1001.4538, eq. 26)."""
    masses = np.divide.outer(_NEUTRINO_MASSES, 1 + z)
    gain = np.mean((1 + (0.3173 * masses) ** 1.83) ** (1 / 1.83), axis=0)
    return np.asarray(_PHOTONS * (1 + 7 / 8 * (4 / 11) ** (4 / 3) * _N_EFF * gain))


@cache
def _redshift_spline() -> CubicSpline:
    grid = np.expm1(np.linspace(0, np.log1p(_HIGHEST_REDSHIFT), 512))
    density = _MATTER * (1 + grid) ** 3 + _radiation(grid) * (1 + grid) ** 4
    slope = _HUBBLE_DISTANCE / np.sqrt(density + 1 - density[0])  # Dark energy makes it flat.
    comoving = CubicSpline(grid, slope).antiderivative()(grid)
    return CubicSpline((1 + grid) * comoving, grid)


def redshift(distance: Array) -> Array:
    """Of a luminosity distance in Mpc."""
    return np.asarray(_redshift_spline()(distance))


def comoving_share(distance: Array) -> Array:
    """Comoving volume and source-frame time, per luminosity volume and detector-frame time."""
    stretch = 1 + redshift(distance)
    return (1 - distance * _redshift_spline()(distance, 1) / stretch) / stretch**4
