"""The noise curves that a model is trained on: one pair, or a smooth family around it.

The paper trains on one pair. A family lets one model serve other observing runs, because the
networks are told which member they see. Each detector's PSD is multiplied by

    exp(level) (1 + expm1(wall) (40 Hz / f)^4) (1 + (f / 200 Hz)^2)^tilt,

where the two levels are opposite, since the overall scale of the noise never matters. A *shape*
is the row (level of the first detector, two walls, two tilts).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from labrador.arrays import Array
from labrador.neural.config import NoiseSettings
from labrador.search.bins import Bins

# Hz. From one observing run to the next, the noise changes most in its steep rise toward low
# frequencies, which is the wall, and in the shot noise above the most sensitive part of the band.
_WALL_FREQUENCY = 40.0
_TILT_FREQUENCY = 200.0


@dataclass(frozen=True)
class NoiseFamily:
    settings: NoiseSettings
    bins: Bins
    base_weights: Array  # (2, bins): the squared SNR of f^(-7/6) with the configured curves.

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and the highest shape, each (5,)."""
        level, wall, tilt = (
            self.settings.level_spread / 2,
            self.settings.wall_spread,
            self.settings.tilt_spread,
        )
        return np.array([-level, 0, 0, 0, 0]), np.array([level, wall, wall, tilt, tilt])

    @cached_property
    def varied(self) -> Array:
        """Which entries of a shape vary, and so are features."""
        return self.bounds[1] > self.bounds[0]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Shapes in which the detectors are usually alike, and often the configured curves.

        The result is (count, 5). Both detectors share a draw of the wall and one of the tilt, and
        each departs from it by up to 80%. A draw below zero, 23% of them, is clipped to none.
        """
        level = rng.triangular(0, 0.5, 1, (count, 1))
        shared = np.repeat(rng.uniform(-0.3, 1, (count, 2)), 2, axis=1)
        own = shared * (1 + rng.uniform(-0.8, 0.8, (count, 4)))
        low, high = self.bounds
        return low + (high - low) * np.clip(np.hstack([level, own]), 0, 1)

    def weights(self, shapes: Array) -> Array:
        """`base_weights` for each of `shapes`: from (n, 5) to (n, 2, bins)."""
        frequencies = self.bins.centres
        level = (shapes[:, :1] * np.array([1, -1]))[..., None]
        wall = 1 + np.expm1(shapes[:, 1:3, None]) * (_WALL_FREQUENCY / frequencies) ** 4
        tilt = shapes[:, 3:, None] * np.log1p((frequencies / _TILT_FREQUENCY) ** 2)
        return self.base_weights * np.exp(-level - tilt) / wall

    def nearest(self, weights: Array) -> tuple[Array, Array]:
        """The shape nearest to an event's `weights`, and its weights at the event's own scale.

        Weights are (2, bins). The distance is Hellinger's, between their shares of the total.
        """
        target = np.sqrt(weights / weights.sum())
        shape = np.zeros(5)

        def distances(values: Array) -> Array:
            shape[self.varied] = values
            member = self.weights(shape[None])[0]
            return (np.sqrt(member / member.sum()) - target).ravel()

        if self.varied.any():
            low, high = (bound[self.varied] for bound in self.bounds)
            shape[self.varied] = least_squares(distances, (low + high) / 2, bounds=(low, high)).x
        member = self.weights(shape[None])[0]
        return shape, member * (weights.sum() / member.sum())
