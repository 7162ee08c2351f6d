"""Coordinates in which one event's intrinsic posterior is nearly a plain blob.

They are ln(chirp mass), chi_eff, and the normal quantiles of ln q, C_2z and any deformabilities
within their ranges. The posterior of a light binary is a thin curved sheet in those. So chi_eff is
taken relative to a polynomial in the poorly measured parameters, and the mass relative to a
polynomial in all the others. Such shears keep volumes, whatever the polynomials.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from labrador.arrays import Array
from labrador.physics.prior import Prior
from labrador.physics.source import (
    effective_spin,
    log_spin_jacobian,
    secondary_spin_range,
    spins_from_mean,
)

_EDGE = 1e-12
_PENALTY = 1e-7


@cache
def _products(n_variables: int) -> list[tuple[int, ...]]:
    """The variables in each term. Terms above the second degree need the first, the mass ratio."""
    terms = [
        term
        for degree in range(5)
        for term in combinations_with_replacement(range(n_variables), degree)
    ]
    return [term for term in terms if sum(index > 0 for index in term) <= 2]


def _terms(variables: Array) -> Array:
    """Shape (terms, points), from variables as rows."""
    products = _products(len(variables))
    rows = np.ones((len(products), variables.shape[1]))
    for index, term in enumerate(products[1:], start=1):
        np.multiply(rows[products.index(term[:-1])], variables[term[-1]], out=rows[index])
    return rows


def _regress(terms: Array, values: Array, weight: Array) -> tuple[Array, float]:
    """Coefficients, and the scatter about them."""
    mean = weight @ values
    gram = terms * weight @ terms.T + _PENALTY * np.eye(len(terms))
    coefficients = np.linalg.solve(gram, terms @ (weight * (values - mean)))
    coefficients[0] += mean
    return coefficients, float(np.sqrt(weight @ (values - coefficients @ terms) ** 2)) + 1e-9


def _levels(prior: Prior, binaries: Array) -> Array:
    """The poorly measured parameters as rows, each from 0 to 1."""
    mean_spin = effective_spin(*binaries[:, 1:4].T) / prior.spin_max
    lowest, length = secondary_spin_range(mean_spin, binaries[:, 1])
    levels = [
        np.log(binaries[:, 1]) / np.log(prior.mass_ratio_min),
        (binaries[:, 3] / prior.spin_max - lowest) / length,
        *binaries[:, 4:].T / (prior.deformability_max or 1),
    ]
    return np.clip(levels, _EDGE, 1 - _EDGE)


def _mass_terms(prior: Prior, levels: Array, spin: Array) -> Array:
    """In chi_2 itself: the phase is smooth in that, and has kinks in C_2z."""
    mean_spin, variables = np.clip(spin / prior.spin_max, -1, 1), 2 * levels - 1
    variables[1] = spins_from_mean(mean_spin, levels[1], prior.mass_ratio_min ** levels[0])[1]
    return _terms(np.vstack([variables, mean_spin]))


@dataclass(frozen=True)
class Chart:
    prior: Prior
    chirp_mass_range: tuple[float, float]  # The part of the prior's that is sampled.
    spin_polynomial: Array
    spin_scale: float
    mass_polynomial: Array
    mass_scale: float

    @classmethod
    def fit(cls, prior: Prior, span: tuple[float, float], binaries: Array, weight: Array) -> Self:
        levels = _levels(prior, binaries)
        spin = effective_spin(*binaries[:, 1:4].T)
        return cls(
            prior,
            span,
            *_regress(_terms(2 * levels - 1), spin, weight),
            *_regress(_mass_terms(prior, levels, spin), np.log(binaries[:, 0]), weight),
        )

    def contains(self, binaries: Array) -> Array:
        (low, high), chirp_mass = self.chirp_mass_range, binaries[:, 0]
        return self.prior.contains_intrinsic(binaries) & (chirp_mass >= low) & (chirp_mass <= high)

    def _typical_mass(self, levels: Array, spin: Array) -> Array:
        return np.asarray(self.mass_polynomial @ _mass_terms(self.prior, levels, spin))

    def points(self, binaries: Array) -> Array:
        levels, spin = _levels(self.prior, binaries), effective_spin(*binaries[:, 1:4].T)
        mass = (np.log(binaries[:, 0]) - self._typical_mass(levels, spin)) / self.mass_scale
        spin = (spin - self.spin_polynomial @ _terms(2 * levels - 1)) / self.spin_scale
        return np.column_stack([mass, spin, *ndtri(levels)])

    def binaries(self, points: Array) -> Array:
        """Some may lie outside the prior."""
        prior, levels = self.prior, ndtr(points[:, 2:].T)
        spin = points[:, 1] * self.spin_scale + self.spin_polynomial @ _terms(2 * levels - 1)
        log_mass = points[:, 0] * self.mass_scale + self._typical_mass(levels, spin)
        mass_ratio = prior.mass_ratio_min ** levels[0]
        spins = prior.spin_max * np.array(
            spins_from_mean(spin / prior.spin_max, levels[1], mass_ratio)
        )
        deformabilities = levels[2:] * (prior.deformability_max or 0)
        chirp_mass = np.exp(np.minimum(log_mass, 100))
        return np.column_stack([chirp_mass, mass_ratio, *spins, *deformabilities])

    def log_prior(self, points: Array, binaries: Array) -> Array:
        """The prior's density in these coordinates, for `points` within it and their binaries."""
        prior, n_bounded = self.prior, points.shape[1] - 2
        ranges = -np.log(prior.mass_ratio_min) * prior.spin_max
        ranges *= (prior.deformability_max or 1) ** 2 / (2 * np.pi) ** (n_bounded / 2)
        volume = binaries[:, 0] * binaries[:, 1]
        volume *= self.mass_scale * self.spin_scale * ranges
        log_normal = -np.sum(points[:, 2:] ** 2, axis=1) / 2
        mean_spin = effective_spin(*binaries[:, 1:4].T) / prior.spin_max
        log_volume = np.log(volume) + log_normal - log_spin_jacobian(mean_spin, binaries[:, 1])
        return prior.log_intrinsic_density(binaries) + log_volume
