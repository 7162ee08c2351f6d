"""The fixed steps that bring folded coordinates toward a standard normal (section III C a, b)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from labrador.arrays import Array
from labrador.neural.coordinates.transform import POLARIZATION

PERIOD = np.pi / 2  # Of the folded polarization.
PROBIT_MARGIN = 1e-15  # Keeps a point on a bound finite, at 7.9 standard deviations.
_INPUT_LIMIT = 10.0  # Standard deviations of a feature over the training set.


def log_normal_density(values: Array) -> Array:
    return -(values**2 + np.log(2 * np.pi)) / 2


@dataclass(frozen=True)
class Preconditioner:
    """Probit or logarithm to remove bounds, then an affine fit to the features is subtracted.

    vartheta = (unconstrained - intercept - standardized features @ slopes) / scale.

    The polarization is first centred on an angle that the caller gives, and gets no affine fit.
    Features have one row for each point, or a single row for all.
    """

    bounds: Array  # (11, 2)
    feature_mean: Array  # (features,)
    feature_scale: Array  # (features,): the standard deviation.
    intercept: Array  # (11,)
    slopes: Array  # (features, 11)
    scale: Array  # (11,): the scatter about the affine fit.

    @classmethod
    def fit(cls, bounds: Array, folded: Array, features: Array, weight: Array) -> Self:
        """By least squares. `folded` is (n, 11), `features` (n, features) and `weight` (n,)."""
        features = features.astype(np.float64)
        mean, spread = features.mean(axis=0), features.std(axis=0)
        spread[spread == 0] = 1
        design = np.column_stack([np.ones(len(features)), (features - mean) / spread])
        targets = _unconstrain(bounds, folded, np.zeros(1))
        root = np.sqrt(weight / weight.sum())[:, None]
        solution = np.linalg.lstsq(design * root, targets * root)[0]
        scale = np.linalg.norm((targets - design @ solution) * root, axis=0)
        solution[:, POLARIZATION], scale[POLARIZATION] = 0, 1
        return cls(bounds, mean, spread, solution[0], solution[1:], scale)

    def inputs(self, features: Array) -> Array:
        """What the networks read: standardized, and kept from straying far outside training."""
        standard = (features - self.feature_mean) / self.feature_scale
        return np.clip(standard, -_INPUT_LIMIT, _INPUT_LIMIT).astype(np.float32)

    def _trend(self, features: Array) -> Array:
        return self.intercept + (features - self.feature_mean) / self.feature_scale @ self.slopes

    def forward(self, folded: Array, features: Array, centre: Array) -> tuple[Array, Array]:
        """The paper's vartheta, and ln |d vartheta / d folded|."""
        free = _unconstrain(self.bounds, folded, centre)
        return (free - self._trend(features)) / self.scale, self._log_jacobian(free)

    def inverse(self, points: Array, features: Array, centre: Array) -> tuple[Array, Array]:
        """The folded coordinates, and the same log Jacobian as `forward` gives."""
        free = points * self.scale + self._trend(features)
        finite, positive = _kinds(self.bounds)
        low, high = self.bounds[finite].T
        folded = free.copy()
        folded[:, finite] = low + (high - low) * ndtr(free[:, finite])
        folded[:, positive] = np.exp(free[:, positive])
        folded[:, POLARIZATION] = (folded[:, POLARIZATION] + centre - PERIOD / 2) % PERIOD
        return folded, self._log_jacobian(free)

    def _log_jacobian(self, free: Array) -> Array:
        finite, positive = _kinds(self.bounds)
        constant = np.log(np.diff(self.bounds[finite])).sum() + np.log(self.scale).sum()
        probit = log_normal_density(free[:, finite]).sum(axis=1)
        return -probit - free[:, positive].sum(axis=1) - constant


def _kinds(bounds: Array) -> tuple[Array, Array]:
    """The columns with two bounds, and those that are only positive."""
    has_low, has_high = np.isfinite(bounds).T
    return has_high, has_low & ~has_high


def _unconstrain(bounds: Array, folded: Array, centre: Array) -> Array:
    """A probit makes a uniform coordinate normal; one that is only positive gets a logarithm."""
    finite, positive = _kinds(bounds)
    low, high = bounds[finite].T
    free = folded.copy()
    free[:, POLARIZATION] = (free[:, POLARIZATION] - centre + PERIOD / 2) % PERIOD
    uniform = (free[:, finite] - low) / (high - low)
    free[:, finite] = ndtri(np.clip(uniform, PROBIT_MARGIN, 1 - PROBIT_MARGIN))
    free[:, positive] = np.log(free[:, positive])
    return free
