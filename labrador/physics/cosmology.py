"""The Planck 2015 cosmology, which is the default of bilby and PESummary."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

from labrador.arrays import Array

_HIGHEST_REDSHIFT = 30.0


@cache
def _redshift_spline() -> CubicSpline:
    from astropy.cosmology import Planck15

    grid = np.expm1(np.linspace(0, np.log1p(_HIGHEST_REDSHIFT), 512))
    slope = Planck15.hubble_distance.to_value("Mpc") * Planck15.inv_efunc(grid)
    comoving = CubicSpline(grid, slope).antiderivative()(grid)
    return CubicSpline((1 + grid) * comoving, grid)


def redshift(distance: Array) -> Array:
    """Of a luminosity distance in Mpc."""
    return np.asarray(_redshift_spline()(distance))


def comoving_share(distance: Array) -> Array:
    """Comoving volume and source-frame time, per luminosity volume and detector-frame time."""
    stretch = 1 + redshift(distance)
    return (1 - distance * _redshift_spline()(distance, 1) / stretch) / stretch**4
