"""The rescaler: a small network predicts each posterior's mean and covariance (section III C c).

Its outputs are ten means, the cosine and sine of the polarization's circular mean, the logarithm
of the diagonal of a Cholesky factor L of the inverse covariance, and the entries below it.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from labrador.arrays import Array
from labrador.neural.config import RescalerSettings
from labrador.neural.coordinates.rescaling import PERIOD, Preconditioner
from labrador.neural.coordinates.transform import (
    AZIMUTH,
    COS_INCLINATION,
    COS_THETA,
    DIMENSIONS,
    DISTANCE,
    PHASE,
    POLARIZATION,
    TIME,
)
from labrador.storage import under_prefix, with_prefix

# The cosine takes the place of the polarization's mean, which is zero once it is centred.
COSINE, SINE = POLARIZATION, DIMENSIONS
LOG_DIAGONAL = slice(DIMENSIONS + 1, 2 * DIMENSIONS + 1)
BELOW_DIAGONAL = slice(2 * DIMENSIONS + 1, None)
N_OUTPUTS = DIMENSIONS + 1 + DIMENSIONS * (DIMENSIONS + 1) // 2

_INTRINSIC = 0, 2, 1, 3  # At high mass: the chirp mass, chi_eff, ln q and C_2z.
_ANGLES = POLARIZATION, AZIMUTH, COS_THETA, COS_INCLINATION


def below_diagonal(settings: RescalerSettings) -> Array:
    """The row and the column of L that each of the last 55 outputs fills, of shape (2, 55).

    L is triangular in some order of the coordinates, and theta_R is each one's standardized
    residual given those after it. The paper gives no order. Any describes the same Gaussian, but
    leaves the flow a different task. The arrival's phase and time follow the masses along thin
    curves, and if they come last, their bends are mixed into the masses and spins too.
    """
    order = np.arange(DIMENSIONS)
    if settings.arrival_given_masses:
        order = np.array([PHASE, DISTANCE, TIME, *_INTRINSIC, *_ANGLES])
    return order[np.array(np.tril_indices(DIMENSIONS, -1))]


@dataclass(frozen=True)
class Rescaler:
    """Maps folded coordinates to the paper's theta_R = L^T (vartheta - mean).

    Without layers it stops at vartheta, for a flow that finds its own centres and widths.
    """

    settings: RescalerSettings
    preconditioner: Preconditioner
    layers: tuple[tuple[Array, Array], ...]  # Weights (outputs, inputs) and biases.

    def to_arrays(self) -> dict[str, Array]:
        arrays = with_prefix("preconditioner", asdict(self.preconditioner))
        for index, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight.{index}": weight, f"bias.{index}": bias}
        return arrays

    @classmethod
    def from_arrays(cls, settings: RescalerSettings, arrays: Mapping[str, Array]) -> Self:
        count = len(under_prefix("weight", arrays))
        return cls(
            settings,
            Preconditioner(**under_prefix("preconditioner", arrays)),
            tuple((arrays[f"weight.{index}"], arrays[f"bias.{index}"]) for index in range(count)),
        )

    def predict(self, features: Array) -> tuple[Array, Array, Array, Array]:
        """For each row: the polarization's centre, the mean, L, and ln |L|.

        They are (n,), (n, 11), (n, 11, 11) and (n,).
        """
        if not self.layers:
            return np.zeros(1), np.zeros((1, DIMENSIONS)), np.eye(DIMENSIONS)[None], np.zeros(1)
        outputs = self.preconditioner.inputs(features)
        for weight, bias in self.layers[:-1]:
            outputs = outputs @ weight.T + bias
            outputs *= expit(outputs)  # SiLU.
        weight, bias = self.layers[-1]
        outputs = (outputs @ weight.T + bias).astype(np.float64)

        centre = np.arctan2(outputs[:, SINE], outputs[:, COSINE]) * PERIOD / (2 * np.pi)
        mean = outputs[:, :DIMENSIONS] * (np.arange(DIMENSIONS) != POLARIZATION)
        factor = np.tile(np.eye(DIMENSIONS), (len(outputs), 1, 1))
        rows, columns = below_diagonal(self.settings)
        factor[:, rows, columns] = outputs[:, BELOW_DIAGONAL]
        # Each column scales with its diagonal, so the outputs are of order one at any SNR.
        factor *= np.exp(outputs[:, None, LOG_DIAGONAL])
        return centre, mean, factor, outputs[:, LOG_DIAGONAL].sum(axis=1)

    def forward(self, folded: Array, features: Array) -> tuple[Array, Array]:
        """theta_R and ln |d theta_R / d folded|, with one row of features or one for each point."""
        centre, mean, factor, log_determinant = self.predict(features)
        points, log_jacobian = self.preconditioner.forward(folded, features, centre)
        return ((points - mean)[:, None] @ factor)[:, 0], log_jacobian + log_determinant

    def inverse(self, rescaled: Array, features: Array) -> tuple[Array, Array]:
        """Folded coordinates and the log Jacobian of `forward`, for one row of features."""
        centre, mean, (factor,), log_determinant = self.predict(features)
        points = rescaled @ np.linalg.inv(factor) + mean
        folded, log_jacobian = self.preconditioner.inverse(points, features, centre)
        return folded, log_jacobian + log_determinant
