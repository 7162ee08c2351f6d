"""Redshifts and volumes, in one of `COSMOLOGIES`.

Planck 2015 is the default, as in bilby and PESummary. It is computed here, and a test holds it to
astropy's `Planck15`, because importing that takes a fifth of a whole run.
"""

from functools import cache
from typing import Any

import lal
import numpy as np

from labrador.arrays import Array
from labrador.model.limits import COSMOLOGIES
from labrador.model.splines import Spline

PLANCK15 = COSMOLOGIES[0]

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


def astropy_cosmology(name: str) -> Any:
    from astropy import cosmology

    if name == "Planck15_LAL":  # That of the LVK's catalogues.
        hubble = lal.H0_SI * lal.PC_SI * 1e3  # km / s / Mpc.
        return cosmology.FlatLambdaCDM(hubble, lal.OMEGA_M, name=name)
    return getattr(cosmology, name)


@cache
def _table(cosmology: str) -> tuple[Array, Array]:
    """Luminosity distances, and their redshifts."""
    grid = np.expm1(np.linspace(0, np.log1p(_HIGHEST_REDSHIFT), 512))
    if cosmology != PLANCK15:
        return astropy_cosmology(cosmology).luminosity_distance(grid).value, grid
    density = _MATTER * (1 + grid) ** 3 + _radiation(grid) * (1 + grid) ** 4
    slope = _HUBBLE_DISTANCE / np.sqrt(density + 1 - density[0])  # Dark energy makes it flat.
    return (1 + grid) * Spline.through(grid, slope).integral()(grid), grid


@cache
def _redshift_spline(cosmology: str) -> Spline:
    return Spline.through(*_table(cosmology))


def redshift(distance: Array, cosmology: str = PLANCK15) -> Array:
    """Of a luminosity distance in Mpc."""
    return _redshift_spline(cosmology)(distance)


def luminosity_distance(z: Array, cosmology: str = PLANCK15) -> Array:
    return Spline.through(*_table(cosmology)[::-1])(z)


def comoving_share(distance: Array, cosmology: str = PLANCK15) -> Array:
    """Comoving volume and source-frame time, per luminosity volume and detector-frame time."""
    stretch = 1 + redshift(distance, cosmology)
    slope = _redshift_spline(cosmology).derivative()(distance)
    return (1 - distance * slope / stretch) / stretch**4
