"""A proposal that is thinned before any costly integral is taken.

A draw of the mixture q is kept with the probability

    a(x) = s(x) / (c q(x)),  held between a floor and one,

where s is a `Surrogate` of the target. The kept draws have the density q a, which is known exactly,
so a wrong surrogate costs efficiency and biases nothing. The floor bounds that cost.

A surrogate knows nothing of a place that few draws have reached. So the part of q that explores is
*spared*: it keeps its share of the draws, whatever the guess.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.sampler.adaptive.mixture import Mixture
from labrador.sampler.adaptive.surrogate import Surrogate
from labrador.workers import by_rows

_POWER = 0.7  # Of s / q. Below one, an error of the surrogate costs less.
_TRIAL_DRAWS = 2048
# Of the mean of a. No place has much less than this of the draws that q alone would give it.
_FLOOR = 0.4
_DRAW_COST = 0.03  # Of a draw and its guess, over that of an integral.


@dataclass(frozen=True)
class Screened:
    """A `Spread`."""

    mixture: Mixture
    surrogate: Surrogate
    log_level: float
    floor: float
    spared: Mixture | None  # The least density of the kept draws.

    @classmethod
    def of(
        cls,
        mixture: Mixture,
        surrogate: Surrogate,
        rng: np.random.Generator,
        exploring: Mixture | None = None,
    ) -> Self:
        """With the c that would make an effective sample cheapest, if the surrogate were right."""
        points = mixture.draw(_TRIAL_DRAWS, rng)
        logs = _POWER * by_rows(
            lambda some: surrogate(some) - np.log(mixture.density(some)), _TRIAL_DRAWS // 2, points
        )
        levels = np.quantile(logs, 1 - np.geomspace(0.01, 0.9, 12))
        shares = np.exp(np.minimum(logs - levels[:, None], 0))
        floors = _FLOOR * shares.mean(axis=1)
        shares = np.maximum(shares, floors[:, None])
        squares = np.exp(2 * (np.minimum(logs, levels[0]) - levels[0]))
        best = np.argmin((shares.mean(axis=1) + _DRAW_COST) * np.mean(squares / shares, axis=1))
        spared = None if exploring is None else exploring.times(shares[best].mean())
        return cls(mixture, surrogate, float(levels[best]), float(floors[best]), spared)

    def _kept_share(self, points: Array, density: Array, features: Array | None = None) -> Array:
        logs = _POWER * (self.surrogate(points, features) - np.log(density + 1e-300))
        share = np.maximum(np.exp(np.minimum(logs - self.log_level, 0)), self.floor)
        if self.spared is None:
            return share
        return np.maximum(share, self.spared.density(points) / (density + 1e-300))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        points = self.mixture.draw(count, rng)
        points[rng.random(count) > self._kept_share(points, self.mixture.density(points))] = np.nan
        return points

    def density(self, points: Array, features: Array | None = None) -> Array:
        """See `Surrogate` for `features`."""
        density = self.mixture.density(points)
        return density * self._kept_share(points, density, features)
