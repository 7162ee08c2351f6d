"""The prior of one parameter, whatever its shape."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from labrador.arrays import Array

# A fixed parameter is sampled as a uniform one of this half width, relative to its value or to one.
# No likelihood changes over it, and every coordinate still has an inverse.
_FIXED_WIDTH = 1e-9
_UNIFORM = 5e-4  # A CDF that is this near to a straight line is taken for one.


@dataclass(frozen=True, eq=False)
class Marginal:
    """A density that is constant in each of many cells. A *level* is a value of its CDF."""

    edges: Array  # Increasing.
    shares: Array  # The probability of each cell.

    @classmethod
    def of(cls, edges: Array, weight: Array) -> Self:
        """The edges may decrease. A cell of no width gives its weight to the next."""
        if edges[0] > edges[-1]:
            edges, weight = edges[::-1], weight[::-1]
        distinct, starts = np.unique(edges, return_index=True)
        return cls(distinct, np.add.reduceat(weight, starts[:-1]) / weight.sum())

    @classmethod
    def uniform(cls, low: float, high: float) -> Self:
        return cls(np.array([low, high]), np.ones(1))

    @classmethod
    def fixed(cls, value: float, limits: tuple[float, float] = (-np.inf, np.inf)) -> Self:
        width = _FIXED_WIDTH * max(abs(value), 1)
        return cls.uniform(max(value - width, limits[0]), min(value + width, limits[1]))

    @property
    def low(self) -> float:
        return float(self.edges[0])

    @property
    def high(self) -> float:
        return float(self.edges[-1])

    @property
    def is_fixed(self) -> bool:
        return self.high - self.low < 3 * _FIXED_WIDTH * max(abs(self.high), 1)

    @cached_property
    def _levels(self) -> Array:
        return np.append(0, np.cumsum(self.shares))

    @cached_property
    def _densities(self) -> Array:
        return np.pad(self.shares / np.diff(self.edges), 1)

    def density(self, values: Array) -> Array:
        return np.asarray(self._densities[np.searchsorted(self.edges, values)])

    def log_density(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.density(values))

    def level(self, values: Array | float) -> Array:
        return np.asarray(np.interp(values, self.edges, self._levels))

    def quantile(self, levels: Array | float) -> Array:
        return np.asarray(np.interp(levels, self._levels, self.edges))

    def mapped(self, function: Callable[[Array], Array]) -> Self:
        """That of a monotonic function of the parameter."""
        return self.of(function(self.edges), self.shares)

    def on_branch(self, angles: Array, period: float) -> Array:
        """The same angles, within half a period of the middle of the range."""
        return np.asarray(angles - period * np.rint((angles - (self.low + self.high) / 2) / period))

    def is_uniform(self, width: float) -> bool:
        """Whether it is so over a range of this width."""
        return bool(np.abs(self._levels - (self.edges - self.low) / width).max() < _UNIFORM)
