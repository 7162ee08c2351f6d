"""Mixtures of Student distributions, fitted to weighted points by expectation maximization.

In d dimensions a component has the density

    Gamma((nu + d) / 2) / (Gamma(nu / 2) (nu pi)^(d / 2) det L) (1 + r^2 / nu)^(-(nu + d) / 2),

where r = |L^-1 (x - centre)| and nu is `FREEDOM`. Points have the shape (n, d).
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln

from labrador.arrays import Array, Batch

FREEDOM = 8  # Tails heavy enough to bound the weights, at a small cost in a Gaussian's core.
_ITERATIONS = 16  # Of expectation maximization. A proposal need not be the best fit.


@cache
def _pairs(dimensions: int) -> tuple[Array, ...]:
    return np.triu_indices(dimensions + 1)


def _monomials(points: Array) -> Array:
    """All products of two of the coordinates and one, as rows. A quadratic is linear in them."""
    padded = np.vstack([points.T, np.ones(len(points))])
    first, second = _pairs(points.shape[1])
    return padded[first] * padded[second]


def _half_power(values: Array, twice: int) -> Array:
    """values^(twice / 2), several times faster than a general power."""
    result = values * np.sqrt(values) if twice % 2 else values
    for _ in range(twice // 2 - 1):
        result = result * values
    return result


@dataclass(frozen=True)
class Mixture(Batch):
    """One row for each component."""

    share: Array
    centre: Array  # (components, d)
    scale: Array  # (components, d, d): the lower triangular L.

    def times(self, factor: float | Array) -> Self:
        return replace(self, share=self.share * factor)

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

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        rows = rng.choice(len(self), count, p=self.share / self.share.sum())
        normal = rng.standard_normal((count, self.centre.shape[1]))
        normal *= np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (count, 1)))
        return self.centre[rows] + np.einsum("nij,nj->ni", self.scale[rows], normal)

    @cached_property
    def _quadratics(self) -> Array:
        """Coefficients on `_monomials` of 1 + (the squared Mahalanobis distance) / FREEDOM."""
        inverse = np.linalg.inv(self.scale)
        affine = np.concatenate([inverse, -inverse @ self.centre[..., None]], axis=2)
        forms = affine.mT @ affine / FREEDOM
        forms[:, -1, -1] += 1
        first, second = _pairs(self.centre.shape[1])
        return forms[:, first, second] * np.where(first == second, 1, 2)

    def _terms(self, monomials: Array) -> tuple[Array, Array]:
        """Each component's part of the density, and the factor by which it discounts a point."""
        size = self.centre.shape[1]
        log_norm = gammaln((FREEDOM + size) / 2) - gammaln(FREEDOM / 2)
        log_norm -= size / 2 * np.log(FREEDOM * np.pi)
        heights = self.share * np.exp(log_norm) / np.prod(np.diagonal(self.scale, 0, 1, 2), axis=1)
        discount = 1 / (self._quadratics @ monomials)
        return heights[:, None] * _half_power(discount, FREEDOM + size), discount

    def density(self, points: Array) -> Array:
        """With shares that do not add up to one, it is scaled as they are."""
        return np.asarray(self._terms(_monomials(points))[0].sum(axis=0))

    def memberships(self, points: Array) -> Array:
        """Each component's share of the density at each point, shape (components, points)."""
        terms = self._terms(_monomials(points))[0]
        return np.asarray(terms / (terms.sum(axis=0) + 1e-300))

    def moved_to(self, points: Array) -> Self:
        """A component on each point, with equal shares, shaped like the one that is nearest."""
        nearest = self._terms(_monomials(points))[0].argmax(axis=0)
        return type(self)(np.full(len(points), 1 / len(points)), points, self.scale[nearest])

    @classmethod
    def fit(cls, points: Array, weight: Array, n_components: int, rng: np.random.Generator) -> Self:
        """`weight` adds up to one."""
        size, n_eff = points.shape[1], 1 / (weight @ weight)
        white, mean, factor = whitened(points, weight)
        monomials = _monomials(white)
        members = neighbourhoods(white, weight, n_components, rng) * weight
        discount = np.ones(1)
        first, second = _pairs(size)
        for _ in range(_ITERATIONS if n_components > 1 else 3):
            moments = np.empty((len(members), size + 1, size + 1))
            moments[:, first, second] = moments[:, second, first] = members * discount @ monomials.T
            moments /= moments[:, -1:, -1:] + 1e-300
            share, centre = members.sum(axis=1), moments[:, -1, :-1]
            covariance = moments[:, :-1, :-1] - centre[:, :, None] * centre[:, None]
            # A component with few points borrows the shape of the rest, so none can collapse.
            pooled = np.tensordot(share, covariance, 1) + 1e-8 * np.eye(size)
            own = (share * n_eff / (share * n_eff + size + 2))[:, None, None]
            mixture = cls(share, centre, np.linalg.cholesky(own * covariance + (1 - own) * pooled))
            members, discount = mixture._terms(monomials)
            members *= weight / (members.sum(axis=0) + 1e-300)
        fitted = cls(mixture.share, mean + mixture.centre @ factor.T, factor @ mixture.scale)
        return fitted[fitted.share > 0]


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
