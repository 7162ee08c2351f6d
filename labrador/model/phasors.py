"""Complex rotations. They dominate every hot loop, and libm's sine does not vectorize."""

import numpy as np

from labrador.arrays import Array
from labrador.runtime import compiled


@compiled
def cos_and_sin(angle: float) -> tuple[float, float]:
    """To an absolute error of 1e-9 plus the rounding of `angle`."""
    turns = angle * (0.5 / np.pi)
    half = (turns - np.rint(turns)) * np.pi
    x = half * half
    sin = 1 / 362880 + x * (-1 / 39916800 + x * (1 / 6227020800 - x / 1307674368000))
    sin = half * (1 + x * (-1 / 6 + x * (1 / 120 + x * (-1 / 5040 + x * sin))))
    cos = 1 / 40320 + x * (-1 / 3628800 + x * (1 / 479001600 - x / 87178291200))
    cos = 1 + x * (-1 / 2 + x * (1 / 24 + x * (-1 / 720 + x * cos)))
    return 1 - 2 * sin * sin, 2 * sin * cos


@compiled
def cos_sin(angles: Array, cosines: Array, sines: Array) -> None:
    """Fill `cosines` and `sines`."""
    for index in range(len(angles)):
        cosines[index], sines[index] = cos_and_sin(angles[index])


@compiled
def combine(coefficients: Array, functions: Array, total: Array) -> None:
    """Fill `total` with `coefficients @ functions`."""
    total[:] = 0
    for term in range(len(coefficients)):
        coefficient, function = coefficients[term], functions[term]
        for index in range(len(total)):
            total[index] += coefficient * function[index]


@compiled
def _unwind_rows(values: Array, angles: Array) -> Array:
    result = np.empty(values.shape, np.complex128)
    cosines, sines = np.empty(values.shape[1]), np.empty(values.shape[1])
    for row in range(len(values)):
        cos_sin(angles[row], cosines, sines)
        for column in range(values.shape[1]):
            result[row, column] = values[row, column] * complex(cosines[column], -sines[column])
    return result


def unwind(values: Array, angles: Array) -> Array:
    """`values * exp(-1j * angles)`, broadcast."""
    shape = np.broadcast_shapes(values.shape, angles.shape)

    def rows(array: Array, dtype: type) -> Array:
        full = array if array.shape == shape else np.broadcast_to(array, shape)
        return np.require(full, dtype, ["C", "W"]).reshape(-1, shape[-1])

    return _unwind_rows(rows(values, np.complex128), rows(angles, np.float64)).reshape(shape)
