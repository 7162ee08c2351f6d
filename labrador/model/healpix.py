"""HEALPix pixels in the nested scheme (Gorski et al. 2005, arXiv:astro-ph/0409513, section 4.4).

The sphere is projected on a plane, without a change of areas. With t the longitude in quarter turns
and z the sine of the latitude, a point goes to

    (t, 3 z / 4)                                   for |z| <= 2/3,
    (c + (t - c) s, sign(z) (1 - s / 2))           elsewhere,

where s = sqrt(3 (1 - |z|)) and c is the middle of its quarter turn. The twelve base pixels are then
squares that stand on a corner. At order k each is a grid of 2^k by 2^k, and a pixel's number within
it interleaves the bits of its two places on that grid.

It is written out here since importing astropy-healpix took a tenth of a whole run.
"""

import numpy as np

from labrador.arrays import Array
from labrador.model.detectors import line_of_sight

# The centres of the base pixels: four in the north, four on the equator, and four in the south.
_BASE_X = np.tile(np.arange(4), 3) + np.repeat([0.5, 0, 0.5], 4)
_BASE_Y = np.repeat([0.5, 0, -0.5], 4)


def pixels_at(longitude: Array, latitude: Array, order: int) -> Array:
    """The pixels that hold these positions, which are in radians."""
    turns, z = longitude / (np.pi / 2) % 4, np.sin(latitude)
    middle, shrinking = np.floor(turns) + 0.5, np.minimum(np.sqrt(3 * (1 - np.abs(z))), 1)
    x = middle + (turns - middle) * shrinking
    y = np.where(shrinking < 1, np.sign(z) * (1 - shrinking / 2), 0.75 * z)

    east, north = (x[:, None] - _BASE_X + 2) % 4 - 2, y[:, None] - _BASE_Y
    base, rows = np.argmin(np.abs(east) + np.abs(north), axis=1), np.arange(len(x))
    east, north, side = east[rows, base], north[rows, base], 2**order
    places = side * (np.array([north + east, north - east]) + 0.5)
    first, second = np.clip(places, 0, side - 1).astype(np.int64)
    pixels = base * 4**order
    for bit in range(order):
        pixels += ((first >> bit & 1) + 2 * (second >> bit & 1)) * 4**bit
    return np.asarray(pixels)


def centres_of(pixels: Array, order: int) -> Array:
    """Unit vectors, shape (pixels, 3)."""
    places = np.full((2, len(pixels)), 0.5)
    for bit in range(order):
        places += np.array([pixels >> 2 * bit & 1, pixels >> 2 * bit + 1 & 1]) * 2**bit
    (first, second), base = places / 2**order - 0.5, pixels >> 2 * order
    east, y = (first - second) / 2, _BASE_Y[base] + (first + second) / 2
    shrinking = np.minimum(2 * (1 - np.abs(y)), 1)
    z = np.where(shrinking < 1, np.sign(y) * (1 - shrinking**2 / 3), y / 0.75)
    return line_of_sight((_BASE_X[base] + east / shrinking) * np.pi / 2, z)
