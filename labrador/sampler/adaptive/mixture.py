"""Mixtures of Student distributions, fitted to weighted points by expectation maximization.

`students` has the density. Points have the shape (n, d).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from labrador.arrays import Array, Batch
from labrador.sampler.adaptive import students
from labrador.sampler.adaptive.students import FREEDOM

_ITERATIONS = 16  # Of expectation maximization. A proposal need not be the best fit.


def _plain(array: Array) -> Array:
    """In the one layout for which the loops are compiled."""
    return np.require(array, np.float64, ["C", "W"])


@dataclass(frozen=True)
class Mixture(Batch):
    """One row for each component."""

    share: Array
    centre: Array  # (components, d)
    scale: Array  # (components, d, d): the lower triangular L.

    def times(self, factor: float | Array) -> Self:
        return replace(self, share=self.share * factor)

    def joined(self, other: Self, share: float) -> Self:
        """With this share for the other."""
        return self.concatenate([self.times(1 - share), other.times(share)])

    @classmethod
    def equal_shares(cls, parts: list[Self]) -> Self:
        return cls.concatenate(parts).times(1 / len(parts))

    def widened(self, factor: float) -> Self:
        return replace(self, scale=self.scale * factor)

    def stretched(self, factor: float) -> Self:
        """Along the first two axes only."""
        factors = np.where(np.arange(self.centre.shape[1]) < 2, factor, 1)
        return replace(self, scale=self.scale * factors[:, None])

    def mirrored(self) -> Self:
        """With the sign of the last coordinate changed."""
        signs = np.append(np.ones(self.centre.shape[1] - 1), -1)
        return replace(self, centre=self.centre * signs, scale=self.scale * np.outer(signs, signs))

    def extended(self, scales: Array) -> Self:
        """With further coordinates of these widths about zero."""
        size, added = self.centre.shape[1], ((0, 0), (0, len(scales)))
        scale = np.pad(self.scale, (*added, added[1]))
        scale[:, size:, size:] = np.diag(scales)
        return replace(self, centre=np.pad(self.centre, added), scale=scale)

    def with_inserted(self, count: int, width: float) -> Self:
        """With so many more coordinates about zero, before the last."""
        size = self.centre.shape[1]
        order = np.r_[: size - 1, size : size + count, size - 1]
        wider = self.extended(np.full(count, width))
        return replace(
            wider, centre=wider.centre[:, order], scale=wider.scale[:, order][..., order]
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        rows = rng.choice(len(self), count, p=self.share / self.share.sum())
        normal = rng.standard_normal((count, self.centre.shape[1]))
        normal *= np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (count, 1)))
        return self.centre[rows] + np.einsum("nij,nj->ni", self.scale[rows], normal)

    @cached_property
    def _described(self) -> tuple[Array, Array]:
        return students.describe(*map(_plain, (self.share, self.centre, self.scale)))

    def density(self, points: Array) -> Array:
        """With shares that do not add up to one, it is scaled as they are."""
        return students.density(*self._described, _plain(points))

    def memberships(self, points: Array) -> Array:
        """Each component's share of the density at each point, shape (components, points)."""
        terms = students.terms(*self._described, _plain(points))
        return np.asarray(terms / (terms.sum(axis=0) + 1e-300))

    def moved_to(self, points: Array) -> Self:
        """A component on each point, with equal shares, shaped like the one that is nearest."""
        nearest = students.terms(*self._described, _plain(points)).argmax(axis=0)
        return type(self)(np.full(len(points), 1 / len(points)), points, self.scale[nearest])

    @classmethod
    def fit(cls, points: Array, weight: Array, n_components: int, rng: np.random.Generator) -> Self:
        """`weight` adds up to one."""
        size, n_eff = points.shape[1], float(1 / (weight @ weight))
        (white, mean, factor), weight = whitened(points, weight), _plain(weight)
        members = neighbourhoods(white, weight, n_components, rng) * weight
        share, sums = members.sum(axis=1), students.sums_of(members, white)
        centre, scale = students.maximization(share, sums, size, n_eff)
        for _ in range((_ITERATIONS if n_components > 1 else 3) - 1):
            described = students.describe(share, centre, scale)
            share, sums = students.expectation(*described, white, weight)
            centre, scale = students.maximization(share, sums, size, n_eff)
        return cls(share, mean + centre @ factor.T, factor @ scale)[share > 0]


def whitened(points: Array, weight: Array) -> tuple[Array, Array, Array]:
    """The points with zero mean and unit covariance; the mean and Cholesky factor that they had."""
    mean = weight @ points
    spread = (points - mean).T * weight @ (points - mean)
    factor = np.linalg.cholesky(spread + np.diag(1e-9 * np.diag(spread) + 1e-12))
    return (points - mean) @ np.linalg.inv(factor).T, mean, factor


def neighbourhoods(points: Array, weight: Array, count: int, rng: np.random.Generator) -> Array:
    """Whether each of `count` centres is a point's nearest, shape (count, points).

    The centres are drawn apart as in k-means++, so a small group far from the rest gets its own.
    """
    squares, odds, least = np.empty((count, len(points))), weight, np.inf
    lengths = np.einsum("ni,ni->n", points, points)
    for index in range(count):
        cumulative = np.cumsum(odds)
        row = min(np.searchsorted(cumulative, rng.random() * cumulative[-1]), len(points) - 1)
        squares[index] = np.maximum(lengths + lengths[row] - 2 * points @ points[row], 0)
        odds = weight * (least := np.minimum(least, squares[index]))
    return squares.argmin(axis=0) == np.arange(count)[:, None]
