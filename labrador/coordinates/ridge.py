"""Coordinates in which one event's intrinsic posterior is nearly a plain blob.

The poorly measured parameters are the prior's *levels* u: ln q, C_2z and any deformabilities, each
from 0 to 1. In those, ln(chirp mass) and chi_eff, the posterior of a light binary is a thin curved
sheet. Two polynomials P and Q are fitted to that sheet, and a point is

    x_0 = (ln(chirp mass) - P(u, chi_eff)) / mass_scale
    x_1 = (chi_eff - Q(u)) / spin_scale
    x_i = the normal quantile of each level.

Each line subtracts only a function of the lines below it. So the Jacobian does not depend on P and
Q, and a poor fit costs efficiency and nothing else.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from labrador.arrays import Array
from labrador.model.prior import Prior
from labrador.model.source import Binary, spins_from_mean
from labrador.runtime import compiled

_EDGE = 1e-12  # Keeps the normal quantile of a level finite.
_PENALTY = 1e-7  # Of the ridge regression. It only keeps the equations solvable.


@cache
def _products(n_variables: int) -> Array:
    """For each term but the constant: an earlier term, and the variable that multiplies it.

    Terms above the second degree need the first variable, the mass ratio.
    """
    terms = [
        term
        for degree in range(5)
        for term in combinations_with_replacement(range(n_variables), degree)
        if sum(index > 0 for index in term) <= 2
    ]
    return np.array([(terms.index(term[:-1]), term[-1]) for term in terms[1:]])


@compiled
def _multiply(products: Array, variables: Array) -> Array:
    rows = np.ones((len(products) + 1, variables.shape[1]))
    for index in range(len(products)):
        row, term = rows[index + 1], rows[products[index, 0]]
        factor = variables[products[index, 1]]
        for j in range(len(row)):
            row[j] = term[j] * factor[j]
    return rows


def _terms(variables: Array) -> Array:
    """Shape (terms, points), from variables as rows."""
    return _multiply(_products(len(variables)), np.ascontiguousarray(variables))


def _regress(terms: Array, values: Array, weight: Array) -> tuple[Array, float]:
    """Coefficients, and the scatter about them."""
    mean = weight @ values
    gram = terms * weight @ terms.T + _PENALTY * np.eye(len(terms))
    coefficients = np.linalg.solve(gram, terms @ (weight * (values - mean)))
    coefficients[0] += mean
    return coefficients, float(np.sqrt(weight @ (values - coefficients @ terms) ** 2)) + 1e-9


def _levels(prior: Prior, binaries: Binary) -> Array:
    """Shape (levels, binaries)."""
    return np.clip(prior.levels(binaries).T, _EDGE, 1 - _EDGE)


def _mass_terms(prior: Prior, levels: Array, chi_eff: Array) -> Array:
    """In chi_2 itself: the phase is smooth in that, and has kinks in C_2z."""
    mean_spin, variables = np.clip(chi_eff / prior.spin_max, -1, 1), 2 * levels - 1
    variables[1] = spins_from_mean(mean_spin, levels[1], prior.mass_ratio_min ** levels[0])[1]
    return _terms(np.vstack([variables, mean_spin]))


@dataclass(frozen=True)
class RidgeChart:
    """An `adaptive.target.Chart`."""

    prior: Prior
    chirp_mass_range: tuple[float, float]  # The part of the prior's that is sampled.
    spin_polynomial: Array  # The coefficients of Q.
    spin_scale: float
    mass_polynomial: Array  # The coefficients of P.
    mass_scale: float

    @classmethod
    def fit(cls, prior: Prior, span: tuple[float, float], binaries: Binary, weight: Array) -> Self:
        levels, chi_eff = _levels(prior, binaries), prior.mean_spin(binaries)
        return cls(
            prior,
            span,
            *_regress(_terms(2 * levels - 1), chi_eff, weight),
            *_regress(_mass_terms(prior, levels, chi_eff), np.log(binaries.chirp_mass), weight),
        )

    @property
    def n_dimensions(self) -> int:
        return self.prior.n_intrinsic

    @property
    def is_mirrored(self) -> bool:
        return False

    def log_reference(self, points: Array) -> Array:
        return np.zeros(len(points))

    def features(self, points: Array) -> Array:
        return np.asarray(ndtr(points[:, 2:]))

    def contains(self, parameters: Binary) -> Array:
        (low, high), mass = self.chirp_mass_range, parameters.chirp_mass
        return self.prior.contains_intrinsic(parameters) & (mass >= low) & (mass <= high)

    def _typical_mass(self, levels: Array, chi_eff: Array) -> Array:
        return np.asarray(self.mass_polynomial @ _mass_terms(self.prior, levels, chi_eff))

    def points(self, parameters: Binary) -> Array:
        levels, chi_eff = _levels(self.prior, parameters), self.prior.mean_spin(parameters)
        mass = np.log(parameters.chirp_mass) - self._typical_mass(levels, chi_eff)
        spin = chi_eff - self.spin_polynomial @ _terms(2 * levels - 1)
        return np.column_stack([mass / self.mass_scale, spin / self.spin_scale, *ndtri(levels)])

    def parameters(self, points: Array) -> Binary:
        levels = ndtr(points[:, 2:].T)
        chi_eff = points[:, 1] * self.spin_scale + self.spin_polynomial @ _terms(2 * levels - 1)
        log_mass = points[:, 0] * self.mass_scale + self._typical_mass(levels, chi_eff)
        return self.prior.binary_at(np.exp(np.minimum(log_mass, 100)), chi_eff, levels.T)

    def log_prior(self, points: Array, parameters: Binary) -> Array:
        log_normal = -np.sum(points[:, 2:] ** 2 + np.log(2 * np.pi), axis=1) / 2
        log_scales = np.log(self.mass_scale * self.spin_scale)
        return self.prior.log_level_density(parameters) + log_normal + log_scales
