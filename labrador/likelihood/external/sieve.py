"""Sparing a costly model the draws that its guide gives little weight.

With u the logarithm of a draw's weight under the guide, over the mean weight, the model is called
with the chance exp(power (u - level)), held between a floor and one. The weight is divided by that
chance, so a wrong guide biases nothing, and the floor keeps all that it would cut off.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array

_FLOOR = 0.1
_POWERS, _LEVELS = (0.0, 0.3, 0.5, 0.7), (0.5, 0.7, 0.85, 0.95)  # The second are quantiles of u.
_FAR = 50.0


@dataclass(frozen=True)
class Sieve:
    power: float = 0.0
    level: float = 0.0

    def chance(self, log_guided: Array) -> Array:
        above = np.clip(log_guided - self.level, -_FAR, 0)
        return np.maximum(np.exp(self.power * above), _FLOOR)

    @classmethod
    def fit(cls, log_guided: Array, weight: Array) -> Self:
        """The one with which draws of these weights would take the fewest calls for their
        effective size."""
        levels = np.quantile(np.maximum(log_guided, -_FAR), _LEVELS).tolist()

        def cost(sieve: Self) -> float:
            chance = sieve.chance(log_guided)
            return float(chance.sum() * np.sum(weight**2 / chance))

        return min((cls(power, level) for power in _POWERS for level in levels), key=cost)
