"""A chart: coordinates without bounds or periods, in which one event's posterior is nearly a blob.

A `Space` gives a model's parameters from ln(chirp mass), the mean spin and *levels* from 0 to 1. A
chart's points have the normal quantiles of those levels, and reach them through a chain of `Block`s
that are fitted to the posterior. The Jacobian of a block is a constant, so a poor fit costs
efficiency and nothing else.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from labrador.arrays import Array, evenly_spread
from labrador.coordinates.aligned import Cube, Space

_EDGE = 1e-12  # Keeps the normal quantile of a level finite.
_STRATUM = 0.35  # In ln q.


class Block(Protocol):
    """An invertible step. Both directions change rows of shape (n, dimensions) in place."""

    @property
    def log_jacobian(self) -> float:
        """Of `forward`."""

    def forward(self, rows: Array) -> None:
        """Toward the space."""

    def inverse(self, rows: Array) -> None: ...


@dataclass(frozen=True)
class Chart:
    """An `adaptive.target.Chart`."""

    space: Space
    chirp_mass_range: tuple[float, float]  # The part of the prior's that is sampled.
    blocks: tuple[Block, ...]

    @property
    def n_dimensions(self) -> int:
        return self.space.n_dimensions

    @property
    def is_mirrored(self) -> bool:
        return self.space.is_mirrored

    def _in_space(self, points: Array) -> Array:
        rows = np.hstack([points[:, :2], ndtr(points[:, 2:])])
        for block in self.blocks:
            block.forward(rows)
        return rows

    def _from_space(self, rows: Array) -> Array:
        rows[:, 2:] = np.clip(rows[:, 2:], _EDGE, 1 - _EDGE)
        for block in reversed(self.blocks):
            block.inverse(rows)
        return np.hstack([rows[:, :2], ndtri(np.clip(rows[:, 2:], _EDGE, 1 - _EDGE))])

    def parameters(self, points: Array) -> Any:
        return self.space.parameters(self._in_space(points))

    def points(self, parameters: Any) -> Array:
        return self._from_space(self.space.rows(parameters))

    def features(self, points: Array) -> Array:
        return self.space.features(self._in_space(points))

    def strata(self, points: Array) -> Array:
        """In the mass ratio, whose level no block changes."""
        count = np.ceil(-np.log(self.space.prior.mass_ratio_min) / _STRATUM)
        return np.asarray(np.floor(count * np.minimum(ndtr(points[:, 2]), 1 - _EDGE)), int)

    def contains(self, parameters: Any) -> Array:
        (low, high), binary = self.chirp_mass_range, self.space.binary_of(parameters)
        is_sampled = (binary.chirp_mass >= low) & (binary.chirp_mass <= high)
        return self.space.prior.contains_intrinsic(binary) & is_sampled

    def log_reference(self, points: Array) -> Array:
        return np.asarray(-np.sum(points[:, 2:] ** 2 + np.log(2 * np.pi), axis=1) / 2)

    def log_prior(self, points: Array, parameters: Any) -> Array:
        log_jacobian = self.log_reference(points) + sum(block.log_jacobian for block in self.blocks)
        return np.asarray(self.space.log_prior(self.space.binary_of(parameters)) + log_jacobian)

    def evenly(self, count: int, rng: np.random.Generator) -> Array:
        """Points of a randomly shifted lattice in the `Cube` that it samples."""
        cube = (evenly_spread(count, self.n_dimensions) + rng.random(self.n_dimensions)) % 1
        return self._from_space(Cube(self.space, self.chirp_mass_range).rows(cube))
