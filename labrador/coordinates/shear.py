"""The blocks of a chart for a richer model than the one that its `Ridge` was fitted to.

Precession and higher modes add to the phase, which the chirp mass and chi_eff must then take back.
So those two are sheared by a polynomial in that phase. It has the ridge's own terms too: the ridge
was fitted to all that a faint signal allows, and can be off by many widths of a loud one's
posterior. And each azimuth is counted from where the posterior has the least weight, so that no
mode lies across the seam.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d

from labrador.arrays import Array
from labrador.coordinates.aligned import Space
from labrador.coordinates.chart import Block, Chart
from labrador.coordinates.ridge import monomials, smooth_levels
from labrador.model.source import Source

_AZIMUTH_BINS, _AZIMUTH_BLUR = 64, 7  # The blur is in bins.
_SHEAR_PRIOR = 30.0  # The size that a coefficient of the shear is expected to have.


@dataclass(frozen=True)
class Seam:
    """Where one azimuth is counted from."""

    column: int
    turns: float
    log_jacobian = 0.0

    @classmethod
    def fit(cls, column: int, rows: Array, weight: Array) -> Self:
        histogram = np.histogram(rows[:, column], _AZIMUTH_BINS, (0, 1), weights=weight)[0]
        blurred = gaussian_filter1d(histogram, _AZIMUTH_BLUR, mode="wrap", truncate=5)
        return cls(column, float((blurred.argmin() + 0.5) / _AZIMUTH_BINS))

    def forward(self, rows: Array) -> None:
        rows[:, self.column] = (rows[:, self.column] + self.turns) % 1

    def inverse(self, rows: Array) -> None:
        rows[:, self.column] = (rows[:, self.column] - self.turns) % 1


def _regress(terms: Array, values: Array, weight: Array) -> Array:
    """With a Gaussian prior on the coefficients, so that few draws give a shear of nearly zero."""
    variance = weight @ (values - weight @ values) ** 2
    penalty = variance * (weight @ weight) / _SHEAR_PRIOR**2 + 1e-12
    gram = terms * weight @ terms.T + penalty * np.eye(len(terms))
    return np.asarray(np.linalg.solve(gram, terms @ (weight * values)))


def _spin_terms(space: Space, ridge: Block, rows: Array) -> Array:
    """Of shape (terms, n). They are taken on the ridge, so depend on neither sheared column."""
    central = np.pad(rows[:, 2:], ((0, 0), (2, 0)))
    ridge.forward(central)
    steps, levels = space.added_phase(central), smooth_levels(space, central)
    phase = np.arcsinh(steps.sum(axis=0))
    mixed = [phase * levels, [phase, phase**2, phase**2 * levels[0], phase * levels[0] ** 2]]
    return np.vstack([monomials(levels), *mixed, steps, steps.sum(axis=0) * levels])


def _mass_terms(spin_terms: Array, sheared_spin: Array) -> Array:
    """The first two spin terms are a constant, and the level of the mass ratio."""
    return np.vstack([spin_terms, spin_terms[:2] * sheared_spin / 4])


@dataclass(frozen=True)
class Shear:
    """Of the first two columns, as the `ridge` takes them."""

    space: Space
    ridge: Block
    spin_polynomial: Array
    mass_polynomial: Array
    log_jacobian = 0.0

    @classmethod
    def fit(cls, space: Space, ridge: Block, rows: Array, weight: Array) -> Self:
        terms = _spin_terms(space, ridge, rows)
        spin = _regress(terms, rows[:, 1], weight)
        mass = _regress(_mass_terms(terms, rows[:, 1] - spin @ terms), rows[:, 0], weight)
        return cls(space, ridge, spin, mass)

    def forward(self, rows: Array) -> None:
        terms = _spin_terms(self.space, self.ridge, rows)
        rows[:, 0] += self.mass_polynomial @ _mass_terms(terms, rows[:, 1])
        rows[:, 1] += self.spin_polynomial @ terms

    def inverse(self, rows: Array) -> None:
        terms = _spin_terms(self.space, self.ridge, rows)
        rows[:, 1] -= self.spin_polynomial @ terms
        rows[:, 0] -= self.mass_polynomial @ _mass_terms(terms, rows[:, 1])


def refitted(chart: Chart, source: Source, weight: Array) -> Chart:
    """To draws whose weights add up to one. It keeps the last block, which is the ridge."""
    kept = np.flatnonzero(weight > 1e-6 / len(weight))
    space, ridge, weight = chart.space, chart.blocks[-1], weight[kept]
    ridge.inverse(rows := space.rows(source[kept]))
    seams = [Seam.fit(column, rows, weight) for column in space.azimuths]
    return replace(chart, blocks=(*seams, Shear.fit(space, ridge, rows, weight), ridge))
