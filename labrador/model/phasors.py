"""Complex rotations. They dominate every hot loop, and NumPy's sine does not vectorize."""

import numpy as np

from labrador.arrays import Array
from labrador.kernels import kernel

_unwound = kernel("unwound")


def unwind(values: Array, angles: Array) -> Array:
    """`values * exp(-1j * angles)`, broadcast, to 1e-9 plus the rounding of `angles`."""
    shape = np.broadcast_shapes(values.shape, angles.shape)
    rows = (x if x.shape == shape else np.broadcast_to(x, shape) for x in (values, angles))
    return np.asarray(_unwound(*(x.reshape(1, -1) for x in rows)).reshape(shape))
