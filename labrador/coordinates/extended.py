"""A chart with the parameters that only another library's model has."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from labrador.arrays import Array
from labrador.coordinates.chart import Chart
from labrador.model.marginal import Marginal
from labrador.model.source import Source, Viewed, make_binary

_EDGE = 1e-12  # Keeps the normal quantile of a level finite.


@dataclass(frozen=True)
class Extended(Chart):
    """The normal quantile of each one's level comes just before the inclination's, which must stay
    last. Without any `extras` it is the `Chart` itself."""

    extras: Mapping[str, Marginal]

    @property
    def _inner(self) -> Chart:
        return Chart(self.space, self.chirp_mass_range, self.blocks)

    @property
    def _own(self) -> slice:
        return slice(-len(self.extras) - 1, -1)

    @property
    def n_dimensions(self) -> int:
        return self.space.n_dimensions + len(self.extras)

    def joined(self, inner: Array, own: Array) -> Array:
        """Points from those of the `Chart` itself, and the columns of the `extras`."""
        return np.hstack([inner[:, :-1], own, inner[:, -1:]])

    def parameters(self, points: Array) -> Viewed:
        viewed = self._inner.parameters(np.delete(points, self._own, axis=1))
        levels = zip(self.extras.items(), ndtr(points[:, self._own]).T, strict=True)
        extras = {name: marginal.quantile(level) for (name, marginal), level in levels}
        return replace(viewed, binary=make_binary(**viewed.binary.columns(), **extras))

    def points(self, parameters: Viewed | Source) -> Array:
        values = parameters.binary.extras
        levels = [marginal.level(values[name]) for name, marginal in self.extras.items()]
        own = np.reshape(levels, (len(levels), len(parameters))).T
        return self.joined(self._inner.points(parameters), ndtri(np.clip(own, _EDGE, 1 - _EDGE)))

    def features(self, points: Array) -> Array:
        """An extra parameter may be an angle."""
        turns = 2 * np.pi * ndtr(points[:, self._own])
        inner = self._inner.features(np.delete(points, self._own, axis=1))
        return np.hstack([inner, np.cos(turns), np.sin(turns)])

    def evenly(self, count: int, rng: np.random.Generator) -> Array:
        own = rng.standard_normal((count, len(self.extras)))
        return self.joined(self._inner.evenly(count, rng), own)
