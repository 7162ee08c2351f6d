import astropy_healpix
import numpy as np
import pytest

from labrador.model import healpix
from labrador.model.detectors import line_of_sight

ORDERS = 0, 1, 4, 12


@pytest.mark.parametrize("order", ORDERS)
def test_pixels_are_astropys(order, rng):
    longitude, z = rng.uniform(-7, 14, 20_000), rng.uniform(-1, 1, 20_000)
    theirs = astropy_healpix.xyz_to_healpix(
        *line_of_sight(longitude, z).T, 2**order, order="nested"
    )
    np.testing.assert_array_equal(healpix.pixels_at(longitude, np.arcsin(z), order), theirs)


@pytest.mark.parametrize("order", ORDERS)
def test_centres_are_astropys(order, rng):
    corners = np.add.outer(np.arange(12) * 4**order, [0, 4**order - 1]).ravel()
    pixels = np.append(corners, rng.integers(12 * 4**order, size=5000))
    theirs = np.column_stack(astropy_healpix.healpix_to_xyz(pixels, 2**order, order="nested"))
    np.testing.assert_allclose(healpix.centres_of(pixels, order), theirs, atol=1e-11)


def test_a_position_on_a_pole_or_an_edge_gets_a_pixel_that_touches_it():
    longitudes = np.append(np.arange(9) * np.pi / 4, -1e-20)
    longitude, z = (
        x.ravel() for x in np.meshgrid(longitudes, [-1, -0.9, -2 / 3, 0, 2 / 3, 0.9, 1])
    )
    centres = healpix.centres_of(healpix.pixels_at(longitude, np.arcsin(z), 9), 9)
    gaps = np.linalg.norm(centres - line_of_sight(longitude, z), axis=1)
    assert gaps.max() < 1.1 / 2**9  # Radians: the farthest that a corner is from its centre.
