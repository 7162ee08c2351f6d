"""Folding the sixteen modes of a two-detector posterior onto one (section III B).

A label's bits say which folds were made: the sign of cos(inclination), overhead or underfoot,
psi by a quarter turn, and the phase by half a turn. The first two are approximate symmetries.
The last two are exact for quadrupolar signals. No fold changes volumes.
"""

import numpy as np

from labrador.arrays import Array
from labrador.neural.coordinates.transform import (
    AZIMUTH,
    COS_INCLINATION,
    PHASE,
    POLARIZATION,
    Transform,
)

N_LABELS = 16
N_IMAGES = 4  # Labels that agree modulo this have the same posterior density.

# Column, where it folds, and the shift that undoes the fold; without a shift it is a reflection.
_FOLDS = (
    (COS_INCLINATION, 0.0, None),
    (AZIMUTH, np.pi, None),
    (POLARIZATION, np.pi / 2, np.pi / 2),
    (PHASE, np.pi / 2, np.pi),
)


def folded_bounds(transform: Transform) -> Array:
    """Shape (11, 2). The polarization is periodic over its range."""
    extrinsic = [
        (-1, 0),
        (-1, 1),
        (0, np.pi),
        (0, np.pi / 2),
        (-np.pi / 2, np.pi / 2),
        (-np.inf, np.inf),
        (0, np.inf),
    ]
    return np.array(transform.intrinsic.bounds + extrinsic)


def fold(points: Array) -> tuple[Array, Array]:
    """From theta_T, (n, 11), to theta_F of the same shape and a label from 0 to 15 for each."""
    folded, labels = points.copy(), np.zeros(len(points), dtype=np.int64)
    for bit, (column, crease, shift) in enumerate(_FOLDS):
        values = points[:, column]
        beyond = values > crease
        folded[:, column] = np.where(
            beyond, 2 * crease - values if shift is None else values - shift, values
        )
        labels += beyond * 2**bit
    return folded, labels


def unfold(folded: Array, labels: Array) -> Array:
    """The inverse of `fold`."""
    points = folded.copy()
    for bit, (column, crease, shift) in enumerate(_FOLDS):
        values = folded[:, column]
        points[:, column] = np.where(
            labels >> bit & 1, 2 * crease - values if shift is None else values + shift, values
        )
    return points
