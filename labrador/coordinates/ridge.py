"""The block of a chart that flattens the degeneracy of the masses and aligned spins.

In ln(chirp mass), the mean spin chi and the levels u, the posterior of a light binary is a thin
curved sheet. Two polynomials P and Q are fitted to that sheet, and the first two coordinates are

    x_0 = (ln(chirp mass) - P(u, chi)) / mass_scale
    x_1 = (chi - Q(u)) / spin_scale.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from labrador.arrays import Array
from labrador.coordinates.aligned import Space
from labrador.kernels import kernel
from labrador.model.source import spins_from_mean

_PENALTY = 1e-7  # Of the regression. It only keeps the equations solvable.

_monomials = kernel("monomials")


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


def monomials(variables: Array) -> Array:
    """Shape (terms, points), from variables as rows."""
    return np.asarray(_monomials(_products(len(variables)), variables))


def _regress(terms: Array, values: Array, weight: Array) -> tuple[Array, float]:
    """Coefficients, and the scatter about them."""
    mean = weight @ values
    gram = terms * weight @ terms.T + _PENALTY * np.eye(len(terms))
    coefficients = np.linalg.solve(gram, terms @ (weight * (values - mean)))
    coefficients[0] += mean
    return coefficients, float(np.sqrt(weight @ (values - coefficients @ terms) ** 2)) + 1e-9


def _spin_terms(space: Space, rows: Array) -> Array:
    return monomials(2 * rows[:, 2 : space.n_aligned].T - 1)


def smooth_levels(space: Space, rows: Array) -> Array:
    """From -1 to 1, as rows. The phase is smooth in chi_2, which replaces C_2z and its kinks."""
    levels, mean_spin = rows[:, 2 : space.n_aligned].T, np.clip(rows[:, 1], -1, 1)
    variables = 2 * levels - 1
    variables[1] = spins_from_mean(mean_spin, levels[1], space.prior.mass_ratio_min ** levels[0])[1]
    return np.asarray(variables)


def _mass_terms(space: Space, rows: Array) -> Array:
    return monomials(np.vstack([smooth_levels(space, rows), np.clip(rows[:, 1], -1, 1)]))


@dataclass(frozen=True)
class Ridge:
    space: Space
    spin_polynomial: Array  # The coefficients of Q.
    spin_scale: float
    mass_polynomial: Array  # The coefficients of P.
    mass_scale: float

    @classmethod
    def fit(cls, space: Space, rows: Array, weight: Array) -> Self:
        return cls(
            space,
            *_regress(_spin_terms(space, rows), rows[:, 1], weight),
            *_regress(_mass_terms(space, rows), rows[:, 0], weight),
        )

    @property
    def log_jacobian(self) -> float:
        return float(np.log(self.mass_scale * self.spin_scale))

    def forward(self, rows: Array) -> None:
        rows[:, 1] *= self.spin_scale
        rows[:, 1] += self.spin_polynomial @ _spin_terms(self.space, rows)
        rows[:, 0] *= self.mass_scale
        rows[:, 0] += self.mass_polynomial @ _mass_terms(self.space, rows)

    def inverse(self, rows: Array) -> None:
        rows[:, 0] -= self.mass_polynomial @ _mass_terms(self.space, rows)
        rows[:, 0] /= self.mass_scale
        rows[:, 1] -= self.spin_polynomial @ _spin_terms(self.space, rows)
        rows[:, 1] /= self.spin_scale
