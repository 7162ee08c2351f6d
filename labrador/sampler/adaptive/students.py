"""The compiled loops of a `Mixture` of Student distributions.

In d dimensions a component has the density

    height (1 + r^2 / nu)^(-(nu + d) / 2),
    height = Gamma((nu + d) / 2) / (Gamma(nu / 2) (nu pi)^(d / 2) det L),

where r = |L^-1 (x - centre)| and nu is `FREEDOM`. The base of that power is linear in the
*monomials* of x, so one product of matrices gives it for many components and points. A component's
*form* is its row of coefficients.
"""

import math

import numpy as np

from labrador.arrays import Array
from labrador.runtime import compiled

FREEDOM = 8  # Tails heavy enough to bound the weights, at a small cost in a Gaussian's core.
_BLOCK = 128  # Points. So few stay in the cache.


@compiled
def _monomials(points: Array) -> Array:
    """All products of two of the coordinates and one, as rows."""
    count, size = points.shape
    padded, rows = np.ones((size + 1, count)), np.empty(((size + 1) * (size + 2) // 2, count))
    for j in range(count):
        for axis in range(size):
            padded[axis, j] = points[j, axis]
    index = 0
    for first in range(size + 1):
        for second in range(first, size + 1):
            for j in range(count):
                rows[index, j] = padded[first, j] * padded[second, j]
            index += 1
    return rows


@compiled
def describe(share: Array, centre: Array, scale: Array) -> tuple[Array, Array]:
    """The components' forms, and their heights times their shares."""
    count, size = centre.shape
    forms, heights = np.empty((count, (size + 1) * (size + 2) // 2)), share.copy()
    log_norm = math.lgamma((FREEDOM + size) / 2) - math.lgamma(FREEDOM / 2)
    affine = np.empty((size, size + 1))  # L^-1 (1, -centre), by forward substitution.
    for k in range(count):
        heights[k] *= np.exp(log_norm - size / 2 * np.log(FREEDOM * np.pi))
        for row in range(size):
            heights[k] /= scale[k, row, row]
            for column in range(size + 1):
                value = -centre[k, row] if column == size else 1.0 * (row == column)
                for before in range(row):
                    value -= scale[k, row, before] * affine[before, column]
                affine[row, column] = value / scale[k, row, row]
        index = 0
        for first in range(size + 1):
            for second in range(first, size + 1):
                value = 0.0
                for row in range(size):
                    value += affine[row, first] * affine[row, second]
                forms[k, index] = value * (1 + (first != second)) / FREEDOM + (first == size)
                index += 1
    return forms, heights


@compiled
def _terms(forms: Array, heights: Array, monomials: Array, size: int) -> tuple[Array, Array]:
    """Each component's part of the density, and the factor by which it discounts a point."""
    discounts = forms @ monomials
    terms, (whole, half) = np.empty_like(discounts), divmod(FREEDOM + size, 2)
    for k in range(len(forms)):
        discount, term, height = discounts[k], terms[k], heights[k]
        for j in range(len(term)):
            discount[j] = x = 1 / discount[j]
            # The power, by its binary digits. It is below 16 in up to 23 dimensions.
            value = height * (np.sqrt(x) if half else 1.0) * (x if whole & 1 else 1.0)
            square = x * x
            fourth = square * square
            value *= (square if whole & 2 else 1.0) * (fourth if whole & 4 else 1.0)
            term[j] = value * (fourth * fourth if whole & 8 else 1.0)
    return terms, discounts


@compiled
def _add_rows(terms: Array, total: Array) -> None:
    for term in terms:
        for j in range(len(total)):
            total[j] += term[j]


@compiled
def terms(forms: Array, heights: Array, points: Array) -> Array:
    """Each component's part of the density, shape (components, points)."""
    return _terms(forms, heights, _monomials(points), points.shape[1])[0]


@compiled
def density(forms: Array, heights: Array, points: Array) -> Array:
    total = np.zeros(len(points))
    for start in range(0, len(points), _BLOCK):
        rows = slice(start, start + _BLOCK)
        _add_rows(terms(forms, heights, points[rows]), total[rows])
    return total


@compiled
def expectation(forms: Array, heights: Array, points: Array, weight: Array) -> tuple[Array, Array]:
    """Each component's share of the weight; and its discounted sums of the monomials."""
    share, sums = np.zeros(len(forms)), np.zeros(forms.shape)
    for start in range(0, len(points), _BLOCK):
        monomials, own = _monomials(points[start : start + _BLOCK]), weight[start : start + _BLOCK]
        parts, discounts = _terms(forms, heights, monomials, points.shape[1])
        factors = np.full(len(own), 1e-300)
        _add_rows(parts, factors)
        for j in range(len(own)):
            factors[j] = own[j] / factors[j]
        for k in range(len(forms)):
            part, discount, total = parts[k], discounts[k], 0.0
            for j in range(len(own)):
                total += part[j] * factors[j]
                discount[j] *= part[j] * factors[j]
            share[k] += total
        _add_rows((discounts @ monomials.T).reshape(1, -1), sums.reshape(-1))
    return share, sums


@compiled
def sums_of(members: Array, points: Array) -> Array:
    """Those of `expectation`, for given weights of shape (components, points) and no discount."""
    return np.asarray(members @ _monomials(points).T)


@compiled
def maximization(share: Array, sums: Array, size: int, n_eff: float) -> tuple[Array, Array]:
    """The centres, and the lower triangular scales, from the results of `expectation`.

    A component with few points borrows the shape of the rest, so none can collapse.
    """
    count = len(share)
    moments, centre = np.empty((count, size + 1, size + 1)), np.empty((count, size))
    pooled, scale = np.zeros((size, size)), np.zeros((count, size, size))
    for k in range(count):
        index = 0
        for first in range(size + 1):
            for second in range(first, size + 1):
                moments[k, second, first] = sums[k, index] / (sums[k, -1] + 1e-300)
                index += 1
        for row in range(size):
            centre[k, row] = moments[k, size, row]
            for column in range(row + 1):
                moments[k, row, column] -= centre[k, row] * centre[k, column]
                pooled[row, column] += share[k] * moments[k, row, column]
    for k in range(count):
        own = share[k] * n_eff / (share[k] * n_eff + size + 2)
        for row in range(size):  # Cholesky's method.
            for column in range(row + 1):
                value = own * moments[k, row, column] + (1 - own) * pooled[row, column]
                for before in range(column):
                    value -= scale[k, row, before] * scale[k, column, before]
                if column < row:
                    scale[k, row, column] = value / scale[k, column, column]
                else:
                    scale[k, row, row] = np.sqrt(max(value, 0.0) + 1e-8 * (1 - own))
    return centre, scale
