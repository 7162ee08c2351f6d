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
from labrador.neural.coordinates.rescaling import PERIOD, Preconditioner
from labrador.neural.coordinates.transform import DIMENSIONS, POLARIZATION
from labrador.storage import under_prefix, with_prefix

# The cosine takes the place of the polarization's mean, which is zero once it is centred.
COSINE, SINE = POLARIZATION, DIMENSIONS
LOG_DIAGONAL = slice(DIMENSIONS + 1, 2 * DIMENSIONS + 1)
BELOW_DIAGONAL = slice(2 * DIMENSIONS + 1, None)
N_OUTPUTS = DIMENSIONS + 1 + DIMENSIONS * (DIMENSIONS + 1) // 2


@dataclass(frozen=True)
class Rescaler:
    """Maps folded coordinates to the paper's theta_R = L^T (vartheta - mean).

    Without layers it stops at vartheta, for a flow that finds its own centres and widths.
    """

    preconditioner: Preconditioner
    layers: tuple[tuple[Array, Array], ...]  # Weights (outputs, inputs) and biases.

    def to_arrays(self) -> dict[str, Array]:
        arrays = with_prefix("preconditioner", asdict(self.preconditioner))
        for index, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight.{index}": weight, f"bias.{index}": bias}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        count = len(under_prefix("weight", arrays))
        return cls(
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
        rows, columns = np.tril_indices(DIMENSIONS, -1)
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
