"""Mixtures of Student distributions, fitted to weighted points by expectation maximization.

`mixture.c` has the density. Points have the shape (n, d).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from labrador.arrays import Array, Batch
from labrador.kernels import constant, kernel

FREEDOM: int = constant("FREEDOM")
_ITERATIONS = 16  # Of expectation maximization. A proposal need not be the best fit.

_student_terms, _fit_students = kernel("student_terms"), kernel("fit_students")
_nearest_centres, _coloured = kernel("nearest_centres"), kernel("coloured")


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
        return np.asarray(_coloured(self.centre, self.scale, rows, normal))

    def _terms(self, points: Array, count: int) -> Array:
        return np.asarray(
            _student_terms(self.share, self.centre, self.scale, points, n_terms=count)
        )

    def density(self, points: Array) -> Array:
        """With shares that do not add up to one, it is scaled as they are."""
        return np.asarray(self._terms(points, 1)[0])

    def memberships(self, points: Array) -> Array:
        """Each component's share of the density at each point, shape (components, points)."""
        terms = self._terms(points, len(self))
        return np.asarray(terms / (terms.sum(axis=0) + 1e-300))

    def moved_to(self, points: Array) -> Self:
        """A component on each point, with equal shares, shaped like the one that is nearest."""
        nearest = self._terms(points, len(self)).argmax(axis=0)
        return type(self)(np.full(len(points), 1 / len(points)), points, self.scale[nearest])

    @classmethod
    def fit(cls, points: Array, weight: Array, n_components: int, rng: np.random.Generator) -> Self:
        """`weight` adds up to one."""
        white, mean, factor = whitened(points, weight)
        labels = _nearest_centres(white, weight, rng.random(n_components))
        n_iterations = _ITERATIONS if n_components > 1 else 3
        share, centre, scale = _fit_students(
            white, weight, labels, n_iterations, count=n_components
        )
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
    labels = _nearest_centres(points, weight, rng.random(count))
    return np.asarray(labels == np.arange(count)[:, None])
